"""Watch a stream drift away from a reference set.

The sources are the reference and the targets a sliding window of the stream.
Each step is one batch, and its answer is the exact squared 2-Wasserstein
distance between them. Run `otnode serve` first, or set OTNODE_SERVER.
"""

import math
import secrets
import sys

import numpy as np
import ot

import otnode

WINDOW, STEP, STEPS, DIMENSIONS = 200, 20, 40, 8
# The stream's mean shifts at this step. The first ones show what is normal.
SHIFT_AT, CALIBRATION = 25, 15


def main() -> None:
    random = np.random.default_rng(1)
    reference = random.normal(size=(300, DIMENSIONS))
    stream = random.normal(size=(WINDOW + STEPS * STEP, DIMENSIONS))
    stream[WINDOW + SHIFT_AT * STEP:] += 0.8

    client, name = otnode.Client(), "drift-" + secrets.token_hex(4)
    # A target's ID is its row in the stream.
    client.create(name, reference, stream[:WINDOW])
    costs: list[float] = []
    alarms = []
    try:
        for step in range(STEPS):
            oldest = range(step * STEP, (step + 1) * STEP)
            newest = range(oldest.start + WINDOW, oldest.stop + WINDOW)
            batch = otnode.Batch().delete("target", oldest).insert("target", newest, stream[newest])
            cost = client.update(name, batch).cost

            want = ot.emd2([], [], ot.dist(reference, stream[oldest.stop:newest.stop]))
            if cost is None or not math.isclose(cost, want, rel_tol=1e-9):
                sys.exit(f"step {step}: the cost is {cost}, and POT finds {want}")
            drifted = step >= CALIBRATION and cost > 1.15 * max(costs[:CALIBRATION])
            costs.append(cost)
            if drifted:
                alarms.append(step)
            print(f"{step:4} {cost:7.3f} {'#' * round(4 * cost)}{'  drift' if drifted else ''}")
    finally:
        client.delete(name)

    if not alarms or not SHIFT_AT <= alarms[0] < SHIFT_AT + WINDOW // STEP:
        sys.exit(f"the stream shifted at step {SHIFT_AT}, but the alarms were at {alarms}")
    print(f"ok: shifted at step {SHIFT_AT}, noticed at step {alarms[0]}; every cost matches POT's")


if __name__ == "__main__":
    main()
