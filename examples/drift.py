"""Watch a stream of orders drift away from a reference.

A monitor keeps the latest rows in a window, and says after each batch whether they
differ from the reference by more than chance. Run `otnode serve` first, or set
OTNODE_SERVER.
"""

import secrets
import sys
from typing import Any

import numpy as np

import otnode

WINDOW, STEP, STEPS = 200, 20, 40
# Deliveries become slower from this step.
SLOWER_AT = 25


def orders(random: np.random.Generator, count: int, slowness: float = 1) -> dict[str, Any]:
    """Return a table, as a dict of columns. A DataFrame or a list of dicts would do too."""
    return {
        "price": random.lognormal(3, 1, count),
        "delay": slowness * random.gamma(4, 5, count),
        "paid": random.choice(["card", "cash", "app"], count, p=[0.6, 0.3, 0.1]),
        "tip": np.where(random.random(count) < 0.3, np.nan, random.exponential(2, count)),
    }


def main() -> None:
    random = np.random.default_rng(1)
    client, name = otnode.Client(), "drift-" + secrets.token_hex(4)
    client.create_monitor(name, orders(random, 5 * WINDOW), window=WINDOW, level=0.002)
    alarms = []
    try:
        for step in range(STEPS):
            result = client.add_rows(name, orders(random, STEP, 1.5 if step >= SLOWER_AT else 1))
            print(f"{step:4}", {None: "filling", False: "calm", True: "drift"}[result.drift])
            if result.drift:
                alarms.append(step)
        cause = client.drift(name).columns[0].name
    finally:
        client.delete(name)

    if not alarms or not SLOWER_AT <= alarms[0] < SLOWER_AT + WINDOW // STEP or cause != "delay":
        sys.exit(f"delay rose at step {SLOWER_AT}, but {cause} raised alarms at {alarms}")
    print(f"ok: {cause} rose at step {SLOWER_AT}, noticed at step {alarms[0]}")


if __name__ == "__main__":
    main()
