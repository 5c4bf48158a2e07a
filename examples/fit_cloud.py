"""Fit a cloud of points to a spiral by gradient descent, and draw it.

    python examples/fit_cloud.py [PICTURE.png]

The loss is the exact transport cost. This needs Matplotlib, and no server.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import otnode

POINTS, STEPS, DRAWN = 300, 30, (0, 2, 6, 29)
# Each point has a mass of 1/POINTS, so this rate takes it a fifth of the way in a step.
RATE = 0.1 * POINTS


def main() -> None:
    picture = sys.argv[1] if len(sys.argv) > 1 else "fit_cloud.png"
    random = np.random.default_rng(0)
    angle = 4 * np.pi * np.sqrt(random.random(3 * POINTS))
    spiral = angle[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]) / 12
    cloud = random.normal([-1, 1], 0.15, size=(POINTS, 2))

    figure = Figure(figsize=(3 * len(DRAWN), 3.3), layout="constrained")
    panels = dict(zip(DRAWN, figure.subplots(1, len(DRAWN), sharex=True, sharey=True)))
    costs = []
    with otnode.Instance(cloud, spiral) as live:
        for step in range(STEPS):
            solution = live.set(sources=cloud)
            costs.append(solution.cost)
            if panel := panels.get(step):
                panel.scatter(*spiral.T, s=4, color="silver")
                panel.scatter(*cloud.T, s=6, color="tab:blue")
                panel.set(title=f"step {step}: cost {solution.cost:.2g}", aspect="equal")
            slope, _ = solution.gradient()
            cloud -= RATE * slope
    figure.savefig(picture)

    if np.diff(costs).max() >= 0 or costs[-1] > costs[0] / 1000:
        sys.exit(f"the cost should fall at every step, and to a thousandth: {costs}")
    print(f"ok: the cost fell from {costs[0]:.3g} to {costs[-1]:.3g}; see {picture}")


if __name__ == "__main__":
    main()
