"""Keep riders matched with drivers, at the least total distance.

There are more drivers than riders, so the mass is partial: each rider gets one
driver and the rest stay free. Positions are latitude and longitude, and costs
are kilometres. Run `otnode serve` first, or set OTNODE_SERVER.
"""

import math
import secrets
import sys

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

import otnode

Places = dict[str, NDArray[np.float64]]


def check(plan: otnode.Plan, drivers: Places, riders: Places) -> None:
    """Compare the plan with an assignment that SciPy finds from scratch."""
    d, r = np.radians(list(drivers.values()))[:, None], np.radians(list(riders.values()))
    half = np.sin((d - r) / 2) ** 2
    km = 2 * 6371.0088 * np.arcsin(
        np.sqrt(half[..., 0] + np.cos(d[..., 0]) * np.cos(r[..., 0]) * half[..., 1]))
    best = km[linear_sum_assignment(km)].sum()
    driven = (plan.to_sparse(drivers, riders).toarray() * km).sum()
    if sorted(plan.targets) != sorted(riders) or len(set(plan.sources)) != len(riders):
        sys.exit(f"version {plan.version} does not give each rider a driver of their own")
    if not all(math.isclose(total or 0, best, rel_tol=1e-9) for total in (plan.cost, driven)):
        sys.exit(f"version {plan.version} claims {plan.cost} km and drives {driven}, not {best}")


def main() -> None:
    random = np.random.default_rng(1)

    def somewhere() -> NDArray[np.float64]:
        return random.normal([52.52, 13.40], [0.04, 0.07])

    drivers = {f"driver-{i}": somewhere() for i in range(60)}
    riders = {f"rider-{i}": somewhere() for i in range(25)}
    client, name = otnode.Client(), "dispatch-" + secrets.token_hex(4)
    client.create(name, list(drivers.values()), list(riders.values()), source_ids=drivers,
                  target_ids=riders, metric="haversine", mass="partial")
    try:
        for minute in range(20):
            # The rider who has waited longest is picked up, and another calls.
            rider, caller = next(iter(riders)), f"rider-{25 + minute}"
            driver = client.plan(name, target=rider).sources[0]
            del drivers[driver], riders[rider]
            riders[caller] = somewhere()
            for id in drivers:
                drivers[id] += random.normal(0, 0.002, 2)

            batch = otnode.Batch().delete("source", [driver]).delete("target", [rider])
            batch.insert("target", [caller], [riders[caller]])
            batch.move("source", drivers, list(drivers.values()))
            result = client.update(name, batch)
            print(f"{driver:>9} takes {rider:<8}  {result.cost:5.1f} km to reach those who wait")
            check(client.plan(name), drivers, riders)
    finally:
        client.delete(name)
    print("ok: every plan gave each rider one driver, and was as short as SciPy's")


if __name__ == "__main__":
    main()
