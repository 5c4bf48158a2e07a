"""Solving with no server."""
# SciPy has no type annotations.
# mypy: disable-error-code="import"

from operator import index
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._answers import (
    Explanation, PermutationTest, Plan, Potentials, Result, Solution, as_explanation,
    as_plan, as_potentials, as_result, as_test, optimal_cost)
from ._arrays import number, one_id
from ._batch import Batch
from ._engine import Arrays, Engine, borrow
from ._problem import Problem


def _send(engine: Engine, request: dict[str, Any], problem: Problem) -> tuple[Any, Arrays]:
    arrays: dict[str, Any] = {"matrix": problem.matrix}
    request["problem"] = problem.fields
    for points in problem.sides:
        request[f"{points.side}s"] = {"count": points.count, "ids": points.ids or []}
        arrays[f"{points.side}_weights"] = points.weights
        arrays[f"{points.side}_penalties"] = points.penalties
    if problem.pairs is not None:
        arrays.update(zip(("pair_sources", "pair_targets", "pair_costs"), problem.pairs))
    return engine.call(request, arrays)


def solve_once(problem: Problem, *, plan: bool, potentials: bool) -> tuple[float, Arrays]:
    """Return the cost, with the arrays "rows", "columns" and "mass", and "u" and "v", if asked."""
    labels = problem.number_rows()
    with borrow() as engine:
        answer, arrays = _send(
            engine, {"op": "solve", "plan": plan, "potentials": potentials}, problem)
    return optimal_cost(as_result(answer), labels), arrays


def sparse_plan(problem: Problem, arrays: Arrays) -> Any:
    from scipy.sparse import coo_array  # slow to import, and often not needed

    places = arrays["rows"].astype(np.intp), arrays["columns"].astype(np.intp)
    return coo_array((arrays["mass"], places), shape=[points.count for points in problem.sides])


def solve(sources: ArrayLike | None = None, targets: ArrayLike | None = None,
          source_weights: ArrayLike | None = None, target_weights: ArrayLike | None = None,
          **options: Any) -> Solution:
    """Solve once. With no optimum, raise an Error whose code is "empty" or "infeasible".

    `sources` and `targets` have a row per point. A DataFrame's index gives the IDs,
    and its columns are matched by name. Weights default to 1. The options are:

    costs: in place of the points, a matrix with a row per source. Infinity forbids
        a pair, as does a missing entry of a SciPy sparse matrix.
    pairs: in place of the points, a list of (source, target, cost).
    source_ids, target_ids: in place of the row numbers or the index.
    metric: "sqeuclidean" (the default), "euclidean", "manhattan", "cosine" or "haversine".
    mass: "normalize" (the default), "balanced", "partial", "maximal" or "penalized".
    max_cost: a pair that costs more is forbidden.
    penalty, source_penalties, target_penalties: under "penalized", the cost of
        leaving a unit of mass behind.
    ship: under "partial", the mass to move.
    adjustments: a list of (source, target, by), as for `Batch.adjust`.
    retain: an instance's window, such as {"targets": {"points": 5000}}.
    threshold: a cost above which an instance's results have `above`.
    columns: the coordinates' names.
    seed: picks among equally good plans.
    """
    problem = Problem(sources, targets, source_weights, target_weights, **options)
    labels = [points.ids for points in problem.sides]
    cost, arrays = solve_once(problem, plan=True, potentials=True)
    return Solution(cost, sparse_plan(problem, arrays), arrays["u"], arrays["v"],
                    float(arrays["mass"].sum()), *labels)


def test_options(permutations: int, level: float, seed: int) -> dict[str, Any]:
    return {"permutations": index(permutations), "level": number("level", level),
            "seed": index(seed)}


class Instance:
    """A problem that stays solved, in a child process. Arguments are as for `solve`.

    Its methods are those of `Client`, without the name. The child ends with `close`,
    with the last reference to the instance, or with the interpreter.
    """

    def __init__(self, sources: ArrayLike | None = None, targets: ArrayLike | None = None,
                 source_weights: ArrayLike | None = None, target_weights: ArrayLike | None = None,
                 **options: Any) -> None:
        problem = Problem(sources, targets, source_weights, target_weights, **options)
        for points in problem.sides:
            points.check_unique()
        self._fields = problem.fields
        self._engine = Engine()
        try:
            _send(self._engine, {"op": "create"}, problem)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> "Instance":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Free the instance."""
        self._engine.close()

    def update(self, batch: Batch, *, if_version: int | None = None, changes: bool = False,
               dry_run: bool = False) -> Result:
        """Apply a batch, and return the new optimum.

        With `changes`, the result lists the flows that differ since the last update.
        With `dry_run`, it is what the batch would give, and nothing is applied.
        """
        document, placed, positions = batch._prepare(if_version, lambda: self._fields)
        answer, _ = self._engine.call(
            {"op": "update", "batch": document, "changes": bool(changes), "dry_run": bool(dry_run)},
            {"placed": placed, "matrix": positions})
        return as_result(answer, changes)

    def cost(self) -> Result:
        """Return the result of the latest version."""
        return as_result(self._read("cost"))

    def plan(self, *, source: str | int | None = None, target: str | int | None = None) -> Plan:
        """Return all flows, or those of one source or target."""
        if source is not None and target is not None:
            raise ValueError("give a source or a target, and not both")
        side, id = ("source", source) if target is None else ("target", target)
        point = {} if id is None else {"side": side, "id": one_id(side, id)}
        return as_plan(self._read("plan", **point))

    def potentials(self) -> Potentials:
        """Return the dual solution."""
        return as_potentials(self._read("potentials"))

    def test(self, *, permutations: int = 99, level: float = 0.05,
             seed: int = 1) -> PermutationTest:
        """Test whether both sides come from one distribution."""
        return as_test(self._read("test", test=test_options(permutations, level, seed)))

    def explain(self, *, top: int = 10) -> Explanation:
        """Return each coordinate's part of the cost, and each side's `top` dearest points."""
        return as_explanation(self._read("explain", top=index(top)))

    def _read(self, op: str, **request: Any) -> Any:
        return self._engine.call({"op": op, **request}, {})[0]
