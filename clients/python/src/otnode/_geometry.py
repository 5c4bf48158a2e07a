"""What a plan says of its points' positions: the gradient of its cost, and where it sends them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._arrays import Floats, Layout

Array = NDArray[np.float64]

_KILOMETRES_PER_DEGREE = 6371.0088 * np.pi / 180


class Geometry(NamedTuple):
    """A problem's positions, as they were solved.

    `layouts` has, for each side, where the columns that the caller gave are among these.
    """

    metric: str
    sources: Floats
    targets: Floats
    layouts: tuple[Layout, ...] = (slice(None), slice(None))

    def gradient(self, plan: Any) -> tuple[Array, Array]:
        x, y = self.sources[plan.row].astype("f8"), self.targets[plan.col].astype("f8")
        slope, mass = _SLOPES[self.metric], plan.data[:, None]
        return (_sum_by(plan.row, mass * slope(x, y), plan.shape[0])[:, self.layouts[0]],
                _sum_by(plan.col, mass * slope(y, x), plan.shape[1])[:, self.layouts[1]])

    def map(self, plan: Any) -> Array:
        ends, mass = self.targets[plan.col].astype("f8"), plan.data[:, None]
        on_sphere = self.metric == "haversine"
        sums = _sum_by(plan.row, mass * (_in_space(ends) if on_sphere else ends), plan.shape[0])
        shipped = _sum_by(plan.row, mass, plan.shape[0])
        means = sums / np.where(shipped > 0, shipped, np.nan)
        ordered: Array = (_in_degrees(means) if on_sphere else means)[:, self.layouts[0]]
        return ordered


def _sum_by(rows: NDArray[np.integer[Any]], values: Array, count: int) -> Array:
    """Add each row of `values` to the row of the result that `rows` gives for it."""
    width = values.shape[1]
    places = rows.astype(np.intp)[:, None] * width + np.arange(width)
    sums = np.bincount(places.ravel(), values.ravel(), count * width)
    return sums.astype(np.float64, copy=False).reshape(count, width)


def _in_space(degrees: Array) -> Array:
    latitude, longitude = np.radians(degrees).T
    radius = np.cos(latitude)
    return np.column_stack(
        [radius * np.cos(longitude), radius * np.sin(longitude), np.sin(latitude)])


def _in_degrees(vectors: Array) -> Array:
    x, y, z = vectors.T
    return np.column_stack([np.degrees(np.arctan2(z, np.hypot(x, y))),
                            np.degrees(np.arctan2(y, x))])


def _direction(vectors: Array) -> Array:
    """Scale each row to length 1, and leave a row of zeros as it is."""
    largest = abs(vectors).max(axis=1, keepdims=True)
    # Dividing first keeps the squares from vanishing, and makes any length but zero at least 1.
    scaled = vectors / np.where(largest > 0, largest, 1)
    direction: Array = scaled / np.maximum(np.linalg.norm(scaled, axis=1, keepdims=True), 1)
    return direction


def _cosine(x: Array, y: Array) -> Array:
    along, other = _direction(x), _direction(y)
    cosine = (along * other).sum(axis=1, keepdims=True)
    slope: Array = (cosine * along - other) / (along * x).sum(axis=1, keepdims=True)
    return slope


def _haversine(x: Array, y: Array) -> Array:
    here, there = np.radians(x[:, 0]), np.radians(y[:, 0])
    up, across = np.radians(y - x).T
    # The distance falls fastest along the bearing from x to y.
    north = np.sin(up) + 2 * np.sin(here) * np.cos(there) * np.sin(across / 2) ** 2
    east = np.cos(there) * np.sin(across)
    slope = _direction(np.column_stack([north, east]))
    slope[:, 0] *= -_KILOMETRES_PER_DEGREE
    slope[:, 1] *= -_KILOMETRES_PER_DEGREE * np.cos(here)
    return slope


# Each gives the derivative of the cost from x to y with respect to x. All the metrics are
# symmetric. Where a cost has a corner, as a distance has at zero, the slope is zero.
_SLOPES: dict[str, Callable[[Array, Array], Any]] = {
    "sqeuclidean": lambda x, y: 2 * (x - y),
    "euclidean": lambda x, y: _direction(x - y),
    "manhattan": lambda x, y: np.sign(x - y),
    "cosine": _cosine,
    "haversine": _haversine,
}
