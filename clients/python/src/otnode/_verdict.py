"""Verdicts on drift: of two tables, and of a monitor's window."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ._answers import (
    Brief, Contribution, Coordinate, PermutationTest, Result, as_explanation, as_result)


class Bar(NamedTuple):
    """A range of numbers or a category, with its share of each side's filled cells."""

    label: str
    reference: float
    current: float


class Column(NamedTuple):
    """The verdict on one column.

    `kind` is "number", "category" or "vector". `p_value` allows for the number of columns,
    and is None from a monitor. `missing` has the shares of empty cells, the reference's first.
    """

    name: str
    kind: str
    p_value: float | None
    drift: bool
    missing: tuple[float, float]
    histogram: list[Bar]


class Joint(NamedTuple):
    """The verdict on the columns taken together."""

    p_value: float | None
    drift: bool


class Ignored(NamedTuple):
    """A column that is not tested."""

    name: str
    reason: str


@dataclass(frozen=True, repr=False)
class Drift(PermutationTest):
    """The verdict on two tables. It is true if there is drift.

    `columns` has the most drifted first. `enough_rows` is false if no difference could
    have reached the level. `rows` counts each table's, `sampled` those that were tested,
    and `solved` those that entered the costs.

    `cost`, `threshold` and the three lists of an explanation are those of the numeric
    columns of the complete rows, with the reference as the sources. They are None or
    empty if there are no such rows.
    """

    cost: float | None  # type: ignore[assignment]
    threshold: float | None  # type: ignore[assignment]
    coordinates: list[Coordinate]
    sources: list[Contribution]
    targets: list[Contribution]
    columns: list[Column] = field(default_factory=list)
    joint: Joint = Joint(None, False)
    ignored: list[Ignored] = field(default_factory=list)
    enough_rows: bool = True
    rows: tuple[int, int] = (0, 0)
    sampled: tuple[int, int] = (0, 0)
    solved: tuple[int, int] = (0, 0)

    def __bool__(self) -> bool:
        return self.drift


@dataclass(frozen=True, repr=False)
class Verdict(Brief):
    """A monitor's verdict on its window, which holds `rows` of its `window` rows.

    `drift` is None until the window is full. The verdict is true if there is drift.
    """

    version: int
    drift: bool | None
    columns: list[Column]
    joint: Joint
    ignored: list[Ignored]
    rows: int
    window: int
    level: float

    def __bool__(self) -> bool:
        return bool(self.drift)


@dataclass(frozen=True, repr=False)
class RowsResult(Result):
    """A result with the verdict on the window, which is None until that is full."""

    drift: bool | None = None

    def __bool__(self) -> bool:
        return bool(self.drift)


def _verdicts(answer: dict[str, Any]) -> dict[str, Any]:
    """Return the fields that both kinds of verdict have."""
    columns = [
        Column(c["name"], c["kind"], c.get("p_value"), c["drift"],
               (c["missing"][0], c["missing"][1]),
               [Bar(b["label"], b["reference"], b["current"]) for b in c["histogram"]])
        for c in answer["columns"]]
    return {"drift": answer["drift"], "columns": columns,
            "joint": Joint(answer["joint"].get("p_value"), answer["joint"]["drift"]),
            "ignored": [Ignored(c["name"], c["reason"]) for c in answer["ignored"]]}


def as_drift(answer: dict[str, Any]) -> Drift:
    threshold = answer["threshold"]
    return Drift(
        **vars(as_explanation(answer)), **_verdicts(answer), p_value=float(answer["p_value"]),
        threshold=None if threshold is None else float(threshold),
        enough_rows=answer["enough_rows"], rows=_pair(answer["rows"]),
        sampled=_pair(answer["sampled"]), solved=_pair(answer["solved"]))


def _pair(counts: list[int]) -> tuple[int, int]:
    return counts[0], counts[1]


def as_verdict(answer: dict[str, Any]) -> Verdict:
    return Verdict(**_verdicts(answer),
                   **{key: answer[key] for key in ("version", "rows", "window", "level")})


def as_rows_result(answer: dict[str, Any]) -> RowsResult:
    return RowsResult(**vars(as_result(answer)), drift=answer["drift"])
