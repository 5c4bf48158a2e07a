"""Solving with no server."""

import threading
from collections.abc import Iterable, Sequence
from operator import index
from typing import Any

from numpy.typing import ArrayLike

from ._answers import (
    Error, Explanation, PermutationTest, Plan, Potentials, Result, Solution,
    as_explanation, as_plan, as_potentials, as_result, as_test, no_plan)
from ._arrays import IDs, number, one_id
from ._batch import Batch
from ._engine import Engine
from ._problem import Mass, Metric, Problem, Retain, Tags, Triples
from ._rows import Rows
from ._stack import as_solution, split, stack_of_one, stack_of_points


def solve(
    sources: ArrayLike | None = None, targets: ArrayLike | None = None,
    source_weights: ArrayLike | None = None, target_weights: ArrayLike | None = None, *,
    costs: Any = None, pairs: Triples | None = None, adjustments: Triples | None = None,
    source_ids: IDs | None = None, target_ids: IDs | None = None, metric: Metric | None = None,
    mass: Mass = "normalize", max_cost: float | None = None, ship: float | None = None,
    penalty: float | None = None, source_penalties: ArrayLike | None = None,
    target_penalties: ArrayLike | None = None, retain: Retain | None = None,
    threshold: float | None = None, columns: Iterable[str] | None = None, seed: int = 0,
    switch_cost: float | None = None, holds: Iterable[Any] | None = None,
    source_tags: Tags | None = None, target_tags: Tags | None = None,
    source_requires: Tags | None = None, target_requires: Tags | None = None,
) -> Solution:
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
    source_tags, target_tags, source_requires, target_requires: a list of strings for all
        points, or one for each. Each end of a pair must have the tags that the other requires.
    holds: a list of (source, target), or of those and seconds, as for `Batch.hold`.
    switch_cost: how much cheaper each pair of an instance's plan counts for the next plan.
    source_lifetimes, target_lifetimes: the seconds until an instance deletes each point.
    retain: an instance's window, such as {"targets": {"points": 5000}}.
    threshold: a cost above which an instance's results have `above`.
    columns: the coordinates' names.
    seed: picks among equally good plans.
    """
    problem = Problem.of(locals())
    labels = problem.number_rows()
    found = stack_of_one(problem).solve(plan=True, potentials=True, labels=[labels])
    return as_solution(found, labels, problem.geometry)


def solve_many(
    problems: Iterable[Sequence[Any]], *, metric: Metric = "sqeuclidean", mass: Mass = "normalize",
    max_cost: float | None = None, ship: float | None = None, penalty: float | None = None,
    seed: int = 0,
) -> list[Solution]:
    """Solve problems of any sizes, in one round trip and on all cores.

    Each is `(sources, targets)` or `(sources, targets, source_weights, target_weights)`. The
    options are as for `solve`, and hold for all. An Error's `index` is the problem at fault.
    """
    read = []
    for place, given in enumerate(problems):
        if not isinstance(given, (tuple, list)) or len(given) not in (2, 4):
            raise ValueError(f"problem {place} must be (sources, targets), "
                             "or those and the weights of each")
        try:
            read.append(Problem(*given, metric=metric, mass=mass, max_cost=max_cost, ship=ship,
                                penalty=penalty, seed=seed))
        except (TypeError, ValueError) as error:
            raise type(error)(f"problem {place}: {error}") from None
    if not read:
        return []
    labels = [problem.number_rows() for problem in read]
    stack = stack_of_points(read)
    found = split(stack.solve(plan=True, potentials=True, labels=labels), stack.shapes)
    return list(map(as_solution, found, labels, (problem.geometry for problem in read)))


def test_options(permutations: int, level: float, seed: int) -> dict[str, Any]:
    return {"permutations": index(permutations), "level": number("level", level),
            "seed": index(seed)}


class Instance:
    """A problem that stays solved, in a child process. Arguments are as for `solve`.

    Its methods are those of `Client`, without the name. The child ends with `close`,
    with the last reference to the instance, or with the interpreter.
    """

    def __init__(
        self,
        sources: ArrayLike | None = None, targets: ArrayLike | None = None,
        source_weights: ArrayLike | None = None, target_weights: ArrayLike | None = None, *,
        costs: Any = None, pairs: Triples | None = None, adjustments: Triples | None = None,
        source_ids: IDs | None = None, target_ids: IDs | None = None, metric: Metric | None = None,
        mass: Mass = "normalize", max_cost: float | None = None, ship: float | None = None,
        penalty: float | None = None, source_penalties: ArrayLike | None = None,
        target_penalties: ArrayLike | None = None, retain: Retain | None = None,
        threshold: float | None = None, columns: Iterable[str] | None = None, seed: int = 0,
        switch_cost: float | None = None, holds: Iterable[Any] | None = None,
        source_tags: Tags | None = None, target_tags: Tags | None = None,
        source_requires: Tags | None = None, target_requires: Tags | None = None,
        source_lifetimes: ArrayLike | None = None, target_lifetimes: ArrayLike | None = None,
    ) -> None:
        problem = Problem.of(locals())
        for points in problem.sides:
            points.check_unique()
        self._fields = problem.fields
        self._rows: Rows | None = None
        self._setting = threading.Lock()
        stack = stack_of_one(problem)
        request = {"op": "create", "problem": stack.fields, **stack.sides}
        self._engine = Engine()
        try:
            self._engine.call(request, {"shapes": stack.shapes, **stack.arrays})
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
        prepared = batch._prepare(if_version, lambda: self._fields)
        document, rows = prepared.with_rows()
        answer, _ = self._engine.call(
            {"op": "update", "batch": document, "changes": bool(changes), "dry_run": bool(dry_run)},
            {"placed": prepared.placed, "positions": prepared.positions, **rows})
        if not dry_run:
            self._rows = None
        return as_result(answer, changes)

    def set(self, *, sources: ArrayLike | None = None, targets: ArrayLike | None = None,
            costs: Any = None) -> Solution:
        """Replace all positions of one side or of both, or else all costs. Return the optimum.

        There is a row for each point, from the oldest, and the Solution has the same order.
        Weights and settings stay. With no optimum, the change is made and an Error is raised,
        as by `solve`. Several calls in a row may count as one version.
        """
        if (costs is None) == (sources is None and targets is None):
            raise ValueError("give sources, targets or both, or else costs")
        with self._setting:
            if (rows := self._rows) is not None:
                try:
                    return self._set(rows, sources, targets, costs)
                except (Error, ValueError) as error:
                    # Either may only mean that points have expired since the rows were read.
                    if isinstance(error, Error) and error.code != "version_conflict":
                        raise
            rows = self._rows = Rows(self._fields, *self._engine.call({"op": "rows"}, {}))
            return self._set(rows, sources, targets, costs)

    def _set(self, rows: Rows, sources: Any, targets: Any, costs: Any) -> Solution:
        if costs is None:
            arrays, geometry = rows.read_positions(sources, targets)
        else:
            arrays, geometry = rows.read_costs(costs), None
        request = {"op": "set", "plan": True, "potentials": True}
        try:
            outcome, found = self._engine.call(request, arrays)
            rows.geometry = geometry
        except KeyboardInterrupt:
            # The engine may have taken the new positions all the same.
            self._rows = None
            raise
        labels = [ids.copy() for ids in rows.ids.values()]
        if outcome["status"] != "optimal":
            raise no_plan(outcome["status"], outcome["blocked_side"], outcome["blocked"], labels)
        return as_solution(found, labels, geometry)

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
        """Return each coordinate's part of the cost, and each side's `top` costliest points."""
        return as_explanation(self._read("explain", top=index(top)))

    def _read(self, op: str, **request: Any) -> Any:
        return self._engine.call({"op": op, **request}, {})[0]
