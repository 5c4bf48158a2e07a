"""What a call returns or raises."""
# SciPy has no type annotations.
# mypy: disable-error-code="import"

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._arrays import IDs, id_list, is_sparse
from ._geometry import Geometry


class Error(Exception):
    """A refusal or a failure. `code` is stable; `detail` is for people.

    After "unavailable", nothing was applied. After "outcome_unknown", repeat the
    write with `key` to learn its result without applying it twice. `index` is the
    place in its batch of the update that was refused, if one was.
    """

    def __init__(self, code: str, detail: str, key: str | None = None,
                 index: int | None = None) -> None:
        super().__init__(code, detail, key)
        self.index = index
        self.code = code
        self.detail = detail
        self.key = key

    def __str__(self) -> str:
        return f"{self.detail} ({self.code})"


class Change(NamedTuple):
    """A flow's new mass. Zero means that it is gone."""

    source: str
    target: str
    mass: float


class Blocked(NamedTuple):
    """Up to 100 points of a set whose allowed partners cannot take its mass."""

    side: str
    ids: list[str]


class Expired(NamedTuple):
    """The points that were deleted unasked, and the (source, target) of holds that ran out."""

    sources: list[str]
    targets: list[str]
    holds: list[tuple[str, str]]


class Brief:
    """Gives a dataclass a `repr` of one line, which counts long lists and leaves out defaults."""

    def __repr__(self: Any) -> str:
        shown = []
        for one in fields(self):
            value = getattr(self, one.name)
            if one.repr and value is not one.default:
                shown.append(f"{one.name}={_brief(value)}")
        return f"{type(self).__name__}({', '.join(shown)})"


def _brief(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, datetime):
        return value.isoformat()
    if is_sparse(value):
        plan: Any = value
        return f"<{plan.shape[0]}x{plan.shape[1]} with {plan.nnz} flows>"
    if isinstance(value, (list, dict, np.ndarray)) and (len(value) > 3 or len(repr(value)) > 60):
        return f"<{len(value)} values>"
    return repr(value)


@dataclass(frozen=True, repr=False)
class Result(Brief):
    """One version. `cost` is None if `status` is "empty" or "infeasible".

    `above` is None without a threshold, `time` without a server, and `changes`
    unless they were asked for. With `reset`, `changes` is the whole plan. `expired`
    comes with `changes`, and is None if nothing did. `skipped` has the places in the batch
    of the updates that `if_exists` skipped.
    """

    version: int
    status: str
    cost: float | None
    pivots: int
    shipped: float = 0
    blocked: Blocked | None = field(default=None, hash=False)
    above: bool | None = None
    time: datetime | None = None
    changes: list[Change] | None = field(default=None, compare=False)
    reset: bool = field(default=False, compare=False)
    skipped: Sequence[int] = field(default=(), compare=False)
    expired: Expired | None = field(default=None, compare=False)


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Brief):
    """The positive flows: `mass[k]` goes from `sources[k]` to `targets[k]`.

    One unit of that flow costs `unit_costs[k]`, and `held[k]` says whether a hold pins it.
    """

    version: int
    cost: float | None
    sources: list[str]
    targets: list[str]
    mass: NDArray[np.float64]
    unit_costs: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    held: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, bool), repr=False)

    def to_sparse(self, source_ids: IDs, target_ids: IDs) -> Any:
        """Return a scipy.sparse.coo_array whose rows and columns are the given IDs."""
        from scipy.sparse import coo_array  # slow to import, and often not needed

        rows, columns = id_list("source_ids", source_ids), id_list("target_ids", target_ids)
        i = _places("source_ids", rows, self.sources)
        j = _places("target_ids", columns, self.targets)
        return coo_array((self.mass, (i, j)), shape=(len(rows), len(columns)))


def _places(name: str, order: list[str], ids: list[str]) -> NDArray[np.intp]:
    place = {id: i for i, id in enumerate(order)}
    if len(place) != len(order):
        raise ValueError(f"{name} repeats an ID")
    try:
        return np.array([place[id] for id in ids], dtype=np.intp)
    except KeyError as missing:
        raise ValueError(f"{name} lacks {missing}, which has a flow") from None


@dataclass(frozen=True, repr=False)
class Potentials(Brief):
    """The dual solution, by ID. It is empty unless the version is optimal.

    Each side is in the order of its rows, from the oldest point.

    Under "maximal", `cover` lists "sources" and "targets" that weigh what is shipped, and
    among which every allowed pair has an end. That proves that no plan ships more.

    `discounted` lists the (source, target) that counted `switch_cost` cheaper.
    """

    version: int
    sources: dict[str, float]
    targets: dict[str, float]
    cover: dict[str, list[str]] | None = None
    discounted: Sequence[tuple[str, str]] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Brief):
    """An optimum, in the order of the rows that were given.

    `plan` is a scipy.sparse.coo_array; `u` and `v` are the potentials of the
    sources and of the targets. `source_ids` and `target_ids` name its rows and
    columns, if the input had names for them.
    """

    cost: float
    plan: Any
    u: NDArray[np.float64]
    v: NDArray[np.float64]
    shipped: float = 0
    source_ids: list[str] | None = None
    target_ids: list[str] | None = None
    _geometry: Geometry | None = field(default=None, repr=False)

    def gradient(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the gradient of the cost with respect to the sources' and the targets' positions.

        Each has the shape and the order of columns that its side was given with. Where several
        plans are optimal the cost has a corner, and this is the gradient along one of them.
        """
        return self._positions("gradient").gradient(self.plan)

    def map(self) -> NDArray[np.float64]:
        """Return, for each source, the mean of the positions that its mass goes to.

        A source that ships nothing gets NaN. Under "haversine" the mean is taken on the sphere.
        """
        return self._positions("map").map(self.plan)

    def _positions(self, method: str) -> Geometry:
        if self._geometry is None:
            raise ValueError(f"{method} needs positions, and this problem was given as costs; "
                             "its plan is the gradient with respect to those")
        return self._geometry


@dataclass(frozen=True, repr=False)
class PermutationTest(Brief):
    """A test of "both sides come from one distribution".

    `threshold` is the cost that a share `level` of the permutations exceed, and `drift` says
    whether the sides as they are do. It promises nothing of later points.
    """

    version: int
    cost: float
    p_value: float
    threshold: float
    drift: bool


class Coordinate(NamedTuple):
    """A coordinate's part of the cost, and the mean move along it."""

    name: str
    cost: float
    shift: float


class Contribution(NamedTuple):
    """A point that drives the cost."""

    id: str
    cost: float
    potential: float


@dataclass(frozen=True, repr=False)
class Explanation(Brief):
    """What the cost is made of. Each list has the costliest first. With no plan, it is empty."""

    version: int
    cost: float | None
    coordinates: list[Coordinate]
    sources: list[Contribution]
    targets: list[Contribution]


def as_result(answer: dict[str, Any], changes: bool = False) -> Result:
    # By name, because a newer server may send more fields, and an older one fewer.
    blocked, time, expired = answer.get("blocked"), answer.get("time"), answer.get("expired")
    return Result(
        answer["version"], answer["status"], _cost(answer), answer["pivots"],
        float(answer.get("shipped") or 0), blocked and Blocked(blocked["side"], blocked["ids"]),
        answer.get("above"), _time(time) if time else None,
        [Change(c["source"], c["target"], float(c["mass"])) for c in answer.get("changes") or ()]
        if changes else None, answer.get("reset", False), answer.get("skipped") or (),
        expired and Expired(expired["sources"] or [], expired["targets"] or [],
                            _pairs(expired["holds"])))


def _pairs(listed: list[dict[str, str]] | None) -> list[tuple[str, str]]:
    return [(pair["source"], pair["target"]) for pair in listed or ()]


def _time(text: str) -> datetime:
    # Python reads no more than six digits of a second.
    whole, fraction, zone = re.split(r"(?<=T\d\d:\d\d:\d\d)\.?(\d*)", text)
    return datetime.strptime(f"{whole}.{fraction[:6] or 0}{zone}", "%Y-%m-%dT%H:%M:%S.%f%z")


def as_plan(answer: dict[str, Any]) -> Plan:
    flows = answer["flows"]
    mass, costs = (np.array([f.get(key, np.nan) for f in flows], dtype=np.float64)
                   for key in ("mass", "cost"))
    return Plan(answer["version"], _cost(answer), [f["source"] for f in flows],
                [f["target"] for f in flows], mass, costs,
                np.array([f.get("held", False) for f in flows], dtype=bool))


def as_potentials(answer: dict[str, Any]) -> Potentials:
    u, v = ({id: float(value) for id, value in answer[side].items()}
            for side in ("sources", "targets"))
    return Potentials(answer["version"], u, v, answer.get("cover"),
                      discounted=_pairs(answer.get("discounted")) or ())


def as_test(answer: dict[str, Any]) -> PermutationTest:
    cost, p_value, threshold = (float(answer[key]) for key in ("cost", "p_value", "threshold"))
    return PermutationTest(answer["version"], cost, p_value, threshold, answer["drift"])


def as_explanation(answer: dict[str, Any]) -> Explanation:
    sources, targets = (
        [Contribution(p["id"], float(p["cost"]), float(p["potential"])) for p in answer[side] or ()]
        for side in ("sources", "targets"))
    coordinates = [Coordinate(c["name"], float(c["cost"]), float(c["shift"]))
                   for c in answer["coordinates"] or ()]
    return Explanation(answer["version"], _cost(answer), coordinates, sources, targets)


def no_plan(status: str, side: str, blocked: Sequence[int] | None,
            labels: Sequence[list[str] | None]) -> Error:
    """Say why a problem has no plan. `blocked` has rows of a side, and `labels` each side's IDs."""
    if status == "empty":
        return Error("empty", "a side has no mass")
    detail = "the forbidden pairs leave no plan"
    if blocked:
        ids = labels[side == "target"]
        names = [repr(ids[row]) if ids else str(row) for row in blocked[:10]]
        detail += (f": the partners of the {side}s {', '.join(names)}"
                   f"{' and more' if len(blocked) > 10 else ''} cannot take their mass")
    return Error(status, detail)


def _cost(answer: dict[str, Any]) -> float | None:
    return None if answer["cost"] is None else float(answer["cost"])
