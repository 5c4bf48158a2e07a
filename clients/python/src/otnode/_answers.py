"""What a call returns or raises."""
# SciPy has no type annotations.
# mypy: disable-error-code="import"

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import IDs, id_list


class Error(Exception):
    """A refusal or a failure. `code` is stable; `detail` is for people.

    After "unavailable", nothing was applied. After "outcome_unknown", repeat the
    write with `key` to learn its result without applying it twice.
    """

    def __init__(self, code: str, detail: str, key: str | None = None) -> None:
        super().__init__(code, detail, key)
        self.code = code
        self.detail = detail
        self.key = key

    def __str__(self) -> str:
        return f"{self.detail} ({self.code})"


@dataclass(frozen=True)
class Result:
    """One version. `cost` is None if `status` is "empty" or "infeasible"."""

    version: int
    status: str
    cost: float | None
    pivots: int


@dataclass(frozen=True, eq=False)
class Plan:
    """The positive flows: `mass[k]` goes from `sources[k]` to `targets[k]`."""

    version: int
    cost: float | None
    sources: list[str]
    targets: list[str]
    mass: NDArray[np.float64]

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


@dataclass(frozen=True)
class Potentials:
    """The dual solution, by ID. It is empty unless the version is optimal."""

    version: int
    sources: dict[str, float]
    targets: dict[str, float]


@dataclass(frozen=True, eq=False)
class Solution:
    """An optimum, in the order of the rows that were given.

    `plan` is a scipy.sparse.coo_array; `u` and `v` are the potentials of the
    sources and of the targets.
    """

    cost: float
    plan: Any
    u: NDArray[np.float64]
    v: NDArray[np.float64]


def as_result(answer: dict[str, Any]) -> Result:
    # By name, because a newer server may send more fields.
    return Result(answer["version"], answer["status"], _cost(answer), answer["pivots"])


def as_plan(answer: dict[str, Any]) -> Plan:
    flows = answer["flows"]
    return Plan(
        answer["version"], _cost(answer), [f["source"] for f in flows],
        [f["target"] for f in flows], np.array([f["mass"] for f in flows], dtype=np.float64))


def as_potentials(answer: dict[str, Any]) -> Potentials:
    u, v = ({id: float(x) for id, x in answer[side].items()} for side in ("sources", "targets"))
    return Potentials(answer["version"], u, v)


def _cost(answer: dict[str, Any]) -> float | None:
    return None if answer["cost"] is None else float(answer["cost"])
