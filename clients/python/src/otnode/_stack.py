"""Problems that go to the local engine in one request, and the solutions that come back."""
# SciPy has no type annotations.
# mypy: disable-error-code="import"

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._answers import Error, Solution, no_plan
from ._engine import Arrays, borrow
from ._geometry import Geometry
from ._problem import Problem

# The IDs of a problem's sources and of its targets, where it has any.
Labels = Sequence[list[str] | None]


class Stack(NamedTuple):
    """Problems with the same `fields`. internal/cli/pipe says what the arrays hold.

    `shapes` has the sources, targets and dimensions of each. `single` is set if the caller
    gave one problem, and not a stack of one. `sides` then has the IDs and tags of its points.
    """

    fields: dict[str, Any]
    shapes: NDArray[np.int32]
    arrays: dict[str, Any]
    single: bool = False
    sides: Mapping[str, Any] = {}

    def solve(self, *, plan: bool, potentials: bool, labels: Sequence[Labels] = ()) -> Arrays:
        """Return the solutions, end to end, or raise the error of the first that has none."""
        request = {"op": "solve", "problem": self.fields, "plan": plan, "potentials": potentials,
                   **self.sides}
        try:
            with borrow() as engine:
                outcome, found = engine.call(request, {"shapes": self.shapes, **self.arrays})
        except Error as error:
            raise self._locate(error, error.index) from None
        if outcome["status"] != "optimal":
            place = outcome["index"]
            error_of_one = no_plan(outcome["status"], outcome["blocked_side"], outcome["blocked"],
                                   labels[place] if labels else (None, None))
            raise self._locate(error_of_one, place)
        return found

    def _locate(self, error: Error, place: int | None) -> Error:
        """Say which of several problems an error is about."""
        if self.single or place is None:
            return Error(error.code, error.detail)
        return Error(error.code, f"problem {place}: {error.detail}", index=place)


def stack_of_one(problem: Problem) -> Stack:
    arrays: dict[str, Any] = {}
    dimensions = 0
    if problem.pairs is not None:
        arrays.update(problem.pairs.as_arrays())
    elif problem.geometry is None:
        arrays["costs"] = problem.matrix
    else:
        arrays["source_positions"] = problem.geometry.sources
        arrays["target_positions"] = problem.geometry.targets
        dimensions = problem.geometry.sources.shape[1]
    for points in problem.sides:
        arrays[f"{points.side}_weights"] = points.weights
        arrays[f"{points.side}_penalties"] = points.penalties
    shape = [*(points.count for points in problem.sides), dimensions]
    sides = {f"{points.side}s": {"ids": points.ids, "tags": points.tags,
                                 "requires": points.requires, "lifetimes": points.lifetimes}
             for points in problem.sides
             if points.ids or points.tags or points.requires or points.lifetimes}
    return Stack(problem.fields, np.array([shape], np.int32), arrays, single=True, sides=sides)


def stack_of_points(problems: Sequence[Problem]) -> Stack:
    """Join problems that have positions, and differ only in those and in their weights."""
    stacks = [stack_of_one(problem) for problem in problems]
    arrays = {}
    for name in "source_positions", "target_positions":
        arrays[name] = np.concatenate([one.arrays[name].ravel() for one in stacks])
    for side in zip(*(problem.sides for problem in problems)):
        if any(points.weights is not None for points in side):
            arrays[f"{side[0].side}_weights"] = np.concatenate(
                [np.ones(p.count) if p.weights is None else p.weights for p in side])
    return Stack(problems[0].fields, np.concatenate([one.shapes for one in stacks]), arrays)


def split(found: Arrays, shapes: NDArray[np.int32]) -> Iterator[Arrays]:
    """Yield each problem's part of an answer that has plans and potentials."""
    flows = found["flows"].astype(np.intp)
    lengths = {"costs": np.ones_like(flows), "rows": flows, "columns": flows, "mass": flows,
               "u": shapes[:, 0], "v": shapes[:, 1]}
    bounds = {name: [0, *length.cumsum().tolist()] for name, length in lengths.items()}
    for k in range(len(shapes)):
        yield {name: found[name][ends[k]:ends[k + 1]] for name, ends in bounds.items()}


def sparse_plan(found: Arrays, shape: Sequence[int]) -> Any:
    from scipy.sparse import coo_array  # slow to import, and often not needed

    places = found["rows"].astype(np.int32), found["columns"].astype(np.int32)
    return coo_array((found["mass"], places), shape=tuple(shape))


def as_solution(found: Arrays, labels: Labels, geometry: Geometry | None) -> Solution:
    u, v = found["u"], found["v"]
    return Solution(float(found["costs"][0]), sparse_plan(found, (len(u), len(v))), u, v,
                    float(found["mass"].sum()), labels[0], labels[1], geometry)
