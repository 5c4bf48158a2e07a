"""Many problems at once, and one problem whose numbers are all replaced."""

import inspect
from typing import Any

import numpy as np
import ot
import pandas as pd
import pytest
from scipy import sparse

import otnode
from otnode import Batch

random = np.random.default_rng(6)


def cloud(points: int, dimensions: int = 2) -> Any:
    return random.normal(size=(points, dimensions))


def assert_same(got: otnode.Solution, want: otnode.Solution) -> None:
    assert got.cost == pytest.approx(want.cost, rel=1e-9)
    assert abs(got.plan - want.plan).max() < 1e-12


def test_solve_many() -> None:
    problems = [(cloud(9), cloud(4)), (cloud(3, 6), cloud(8, 6), random.random(3), None),
                (cloud(600).astype("f4"), cloud(500), [], random.random(500)), ([1, 2], [4])]
    solutions = otnode.solve_many(iter(problems), metric="euclidean")
    assert len(solutions) == 4 and otnode.solve_many([]) == []
    for problem, got in zip(problems, solutions):
        want = otnode.solve(*problem, metric="euclidean")
        assert_same(got, want)
        assert np.array_equal(got.u, want.u) and np.array_equal(got.v, want.v)
        assert np.array_equal(got.map(), want.map())
    assert solutions[0].cost == pytest.approx(ot.emd2([], [], ot.dist(*problems[0], "euclidean")))


@pytest.mark.parametrize("bad, message", [
    (([np.nan], [1]), "problem 1: .*NaN"), (([], [1]), "problem 1: a side has no mass"),
    (([1], [1], [1]), "problem 1 must be"), (([1], [1], [1, 2], None), "problem 1: source_w")])
def test_a_bad_problem_among_many_is_named(bad: Any, message: str) -> None:
    with pytest.raises((otnode.Error, ValueError), match=message):
        otnode.solve_many([([0], [1]), bad])


# With an adjustment, `set` updates the instance, and otherwise it solves afresh.
@pytest.mark.parametrize("size, options", [
    (12, {}), (600, {}), (12, {"adjustments": [(0, 0, -9)]}),
    (12, {"mass": "penalized", "penalty": 0.3, "source_penalties": 0.5})])
def test_set_positions(size: int, options: Any) -> None:
    X, Y, a = cloud(size), cloud(size - 3), random.random(size)
    with otnode.Instance(X, Y, a, **options) as live:
        for change in ["sources"], ["targets"], ["sources", "targets"]:
            X = cloud(size) if "sources" in change else X
            Y = cloud(size - 3) if "targets" in change else Y
            got = live.set(**{side: {"sources": X, "targets": Y}[side] for side in change})
            want = otnode.solve(X, Y, a, **options)
            assert_same(got, want)
            assert got.gradient()[1] == pytest.approx(want.gradient()[1])
        assert live.cost().cost == pytest.approx(want.cost)

        live.update(Batch().delete("target", [1]).insert("target", ["new"], [[0, 0]]))
        X, Y = cloud(size), np.vstack([Y[:1], Y[2:], [[0, 0]]])
        got = live.set(sources=X)
        assert_same(got, otnode.solve(X, Y, a, **options))
        assert got.target_ids == ["0", *map(str, range(2, size - 3)), "new"]


def test_set_updates_a_large_instance_if_few_points_move() -> None:
    X, Y = cloud(600), cloud(600)
    with otnode.Instance(X, Y) as live:
        for row in range(3):
            X[row] += 1
            assert_same(live.set(sources=X), otnode.solve(X, Y))
        assert live.cost().version == 4


@pytest.mark.parametrize("options", [{}, {"mass": "partial"}, {"adjustments": [(0, 0, -9)]}])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_set_costs(form: Any, options: Any) -> None:
    def costs() -> Any:
        return form(random.random((9, 9)) * ((random.random((9, 9)) < 0.5) | np.eye(9, dtype=bool)
                                             | (form is np.array)))

    with otnode.Instance(costs=costs(), **options) as live:
        for _ in range(2):
            live.set(costs=costs())
            M = costs()
            want = otnode.solve(costs=M, **options)
            assert_same(live.set(costs=M), want)
            assert live.cost().cost == pytest.approx(want.cost)
            assert abs(live.plan().to_sparse(range(9), range(9)) - want.plan).max() < 1e-12


def test_the_last_costs_that_were_set_outlast_later_requests() -> None:
    with otnode.Instance(costs=np.ones((9, 9))) as live:
        for sets in 1, 2, 3:
            for _ in range(sets):
                M = random.random((9, 9))
                live.set(costs=M)
            live.update(Batch().configure(threshold=1), dry_run=True)
            assert live.cost().cost == pytest.approx(ot.emd2([], [], M))


def test_new_rows_for_a_whole_matrix(make: Any) -> None:
    live = make(costs=np.ones((20, 30)), target_ids=range(29, -1, -1))
    M, N = random.random((2, 20, 30))
    halves = Batch().move("source", range(9), costs=M[:9])
    halves.move("source", range(9, 20), costs=M[9:])
    assert live.update(halves).cost == pytest.approx(ot.emd2([], [], M))
    mixed = Batch().move("source", range(20), costs=N).move("target", [0], costs=[N[:, 1]])
    N[:, 0] = N[:, 1]
    assert live.update(mixed).cost == pytest.approx(ot.emd2([], [], N))


def test_a_refused_set_changes_nothing() -> None:
    points = otnode.Instance(pd.DataFrame({"x": [0, 2]}, ["a", "b"]), [1])
    matrix = otnode.Instance(costs=[[1, 2]])
    assert points.set(targets=[2]).cost == 2 and matrix.set(costs=[[3, 5]]).cost == 4
    for live, change, message in [
            (points, {}, "give sources"), (points, {"costs": [[1]]}, "has positions"),
            (points, {"sources": [1]}, r"must have \(2, 1\)"),
            (points, {"sources": [0, np.nan]}, "NaN"),
            (points, {"sources": pd.DataFrame({"x": [0, 2]}, ["b", "a"])}, "must be the IDs"),
            (matrix, {"sources": [1]}, "has costs"), (matrix, {"costs": [[1], [2]]}, "must have"),
            (matrix, {"costs": [[1, 1e305]]}, "keep it within"),
            (matrix, {"costs": sparse.csr_array([[1, 2]])}, "the form that")]:
        with pytest.raises((otnode.Error, ValueError), match=message):
            live.set(**change)
    assert points.cost().cost == 2 and matrix.cost().cost == 4
    with pytest.raises(otnode.Error, match="infeasible"):
        matrix.set(costs=[[1, np.inf]])
    assert matrix.cost().status == "infeasible"


def test_potentials_come_in_the_order_of_the_rows(make: Any) -> None:
    found = make(cloud(12), cloud(11)).potentials()
    assert list(found.sources) == [str(row) for row in range(12)]
    live = make(cloud(3), cloud(2), source_ids=["z", "5", '<"a'])
    assert list(live.potentials().sources) == ["z", "5", '<"a']
    live.update(Batch().delete("source", ["z"]))
    assert list(live.potentials().sources) == ["5", '<"a']
    live.update(Batch().insert("source", ["z"], cloud(1)))
    assert list(live.potentials().sources) == ["5", '<"a', "z"]


def test_results_are_shown_briefly() -> None:
    assert repr(otnode.solve(range(5), range(1, 6))) == (
        "Solution(cost=1, plan=<5x5 with 5 flows>, u=<5 values>, v=<5 values>, shipped=1)")
    with otnode.Instance(cloud(300), cloud(300)) as live:
        for result in live.cost(), live.plan(), live.potentials(), live.explain():
            assert len(repr(result)) < 500 and "None" not in repr(result)


def test_every_call_that_takes_a_problem_names_the_same_options() -> None:
    def options(call: Any) -> list[inspect.Parameter]:
        return [one for one in inspect.signature(call).parameters.values()
                if one.name not in ("self", "name", "key")]

    assert all(one.kind != one.VAR_KEYWORD for one in options(otnode.solve))
    assert options(otnode.Client.solve) == options(otnode.solve)
    assert options(otnode.Client.create) == options(otnode.Instance)
    # Only an instance lives long enough for its points to expire.
    lasting = [one for one in options(otnode.Instance) if not one.name.endswith("_lifetimes")]
    assert lasting == options(otnode.solve)
