"""The calls that need no server, against POT and SciPy."""

from math import inf, nan
from typing import Any

import numpy as np
import ot
import pandas as pd
import pytest
from scipy import optimize, sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

import otnode

random = np.random.default_rng(2)
X, Y = random.normal(size=(40, 5)), random.normal(size=(30, 5))
A, B = random.dirichlet(np.ones(40)), random.dirichlet(np.ones(30))
M = ot.dist(X, Y)


def close(want: Any) -> Any:
    return pytest.approx(want, rel=1e-9, abs=1e-10)


@pytest.mark.parametrize("a, b", [(A, B), (3 * A, 3 * B), ([], B), (list(A), []), ([], [])])
def test_emd_and_emd2(a: Any, b: Any) -> None:
    cost = otnode.emd2(a, b, M)
    assert isinstance(cost, float) and cost == close(ot.emd2(a, b, M))
    assert otnode.emd(a, b, M) == close(ot.emd(a, b, M))


def test_logs() -> None:
    want_plan, want = ot.emd(A, B, M, log=True)
    plan, log = otnode.emd(A, B, M, 10, True)
    cost, second = otnode.emd2(A, B, M, return_matrix=True)
    assert log.keys() == want.keys()
    # POT 0.8.2 lacks "cost" here, and 0.9.7 has it.
    assert second.keys() == {"cost", *ot.emd2(A, B, M, return_matrix=True)[1]}
    assert otnode.emd2(A, B, M, log=True)[1].keys() == log.keys()
    assert plan == close(want_plan) and second["G"] == close(want_plan)
    assert [cost, log["cost"]] == close([want["cost"]] * 2)
    for got in log, second:
        assert got["u"] == close(want["u"]) and got["v"] == close(want["v"])


def test_every_argument_of_pot_0_9_7_in_its_place() -> None:
    start = np.zeros(40), np.zeros(30)
    assert otnode.emd(A, None, M, 10, False, True, 1, True, start) == close(ot.emd(A, [], M))
    assert otnode.emd2(None, B, M, 1, 10, False, False, True, "max", True, start) == close(
        ot.emd2([], B, M))


@pytest.mark.parametrize("weights, costs", [("f4", "f4"), ("f4", "f8"), ("f8", "f4")])
def test_results_have_the_type_of_the_weights(weights: str, costs: str) -> None:
    problem = A.astype(weights), B.astype(weights), M.astype(costs)
    (plan, log), (want_plan, want) = otnode.emd(*problem, log=True), ot.emd(*problem, log=True)
    assert (plan.dtype, log["u"].dtype) == (want_plan.dtype, want["u"].dtype)
    assert plan == pytest.approx(want_plan, abs=1e-7) and log["cost"] == close(want["cost"])


def test_weightless_points_get_feasible_potentials() -> None:
    a, b = (weights * (np.arange(len(weights)) % 3 > 0) for weights in (A, B))
    a, b = a / a.sum(), b / b.sum()
    cost, log = otnode.emd2(a, b, M, log=True)
    assert [cost, a @ log["u"] + b @ log["v"]] == close([ot.emd2(a, b, M)] * 2)
    assert (M - log["u"][:, None] - log["v"]).min() > -1e-12


@pytest.mark.parametrize("a", [[], A, random.dirichlet(np.ones(40), 3)])
@pytest.mark.parametrize("b", [[], B, random.dirichlet(np.ones(30), 3)])
def test_a_stack_gives_what_a_loop_does(a: Any, b: Any) -> None:
    stack = np.array([M, M**2, np.sqrt(M[::-1])])
    costs = otnode.emd2(a, b, stack)
    plans, log = otnode.emd(a, b, stack, log=True)
    assert costs.shape == (3,) and log["cost"] == close(costs)
    for k, matrix in enumerate(stack):
        weights = [side[k] if np.ndim(side) == 2 else side for side in (a, b)]
        plan, want = ot.emd(*weights, matrix, log=True)
        assert costs[k] == close(want["cost"]) and plans[k] == close(plan)
        if len(a) or len(b):
            assert log["u"][k] == close(want["u"]) and log["v"][k] == close(want["v"])


def test_a_stack_of_none() -> None:
    plans, log = otnode.emd(A, [], np.empty((0, 40, 30)), log=True)
    assert (plans.shape, log["cost"].shape, log["v"].shape) == ((0, 40, 30), (0,), (0, 30))


def test_a_bad_matrix_in_a_stack_is_named() -> None:
    with pytest.raises(otnode.Error, match=r"problem 1: costs\[0\]\[0\]") as refusal:
        otnode.emd2([], [], [[[1]], [[nan]]])
    assert refusal.value.index == 1
    with pytest.raises(ValueError, match="infeasible: problem 1"):
        otnode.linear_sum_assignment([[[1]], [[inf]]])
    with pytest.raises(ValueError, match=r"a has shape \(3, 1\)"):
        otnode.emd2(np.ones((3, 1)), [], np.ones((2, 1, 1)))


def test_many_histograms() -> None:
    histograms = random.dirichlet(np.ones(30), 3).T
    assert otnode.emd2(A, histograms, M) == close(ot.emd2(A, histograms, M))
    logged = otnode.emd2(A, histograms, M, log=True)
    assert [cost for cost, _ in logged] == close(ot.emd2(A, histograms, M))


def test_unequal_totals() -> None:
    with pytest.raises(otnode.Error, match="unbalanced"):
        otnode.emd2(A, 2 * B, M)
    assert otnode.emd2(A, 2 * B, M, check_marginals=False) == close(ot.emd2(A, B, M))
    assert otnode.emd2(A, B * (1 + 1.4e-6), M) == close(ot.emd2(A, B, M))


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("matrix", [
    M, M.T, M[:30], np.asfortranarray(M - 9), M.astype("u1"), M > 9, np.empty((0, 3)), [[]], [[7]],
    pd.DataFrame(M[:3, :3], ["a", "a", ""], ["x", "x", ""])])
def test_linear_sum_assignment(matrix: Any, maximize: bool) -> None:
    rows, columns = otnode.linear_sum_assignment(matrix, maximize)
    want = optimize.linear_sum_assignment(matrix, maximize)
    assert rows.dtype == columns.dtype == want[0].dtype
    assert np.array_equal((rows, columns), want)


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("values", [1, 2, 5, 10**6])
@pytest.mark.parametrize("shape", [(8, 8), (3, 2), (17, 30), (41, 23), (0, 4)])
def test_a_stack_of_assignments_is_scipys_ties_included(
        shape: tuple[int, int], values: int, maximize: bool) -> None:
    stack = np.random.default_rng(values).integers(values, size=(20, *shape)) / 10 + 1
    want = [optimize.linear_sum_assignment(matrix, maximize) for matrix in stack]
    assert np.array_equal(np.stack(otnode.linear_sum_assignment(stack, maximize), axis=1), want)


@pytest.mark.parametrize("huge", [np.finfo(float).max, 1e250, inf])
def test_a_huge_cost_may_stand_for_a_forbidden_pair(huge: float) -> None:
    matrix = np.array([[huge, 7, 9], [3, huge, 4], [8, 2, huge], [6, 5, 1]])
    want = optimize.linear_sum_assignment(matrix)
    for form in matrix, sparse.csr_array(matrix):
        assert np.array_equal(otnode.linear_sum_assignment(form), want)


@pytest.mark.parametrize("matrix, message", [
    ([[1, inf], [2, inf]], "infeasible"), ([[nan]], "invalid numeric"),
    ([[-inf]], "invalid numeric"), ([1, 2], "shape|matrix")])
def test_refusals_are_scipys(matrix: Any, message: str) -> None:
    for solver in otnode, optimize:
        with pytest.raises(ValueError, match=message):
            solver.linear_sum_assignment(matrix)


def test_one_dimension_is_no_matrix_to_maximize() -> None:
    with pytest.raises(ValueError, match="shape"):
        otnode.linear_sum_assignment([1, 2], maximize=True)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok"])
def test_a_missing_entry_is_forbidden(form: str) -> None:
    keep = (np.random.default_rng(3).random(M.shape) < 0.2) | np.eye(40, 30, dtype=bool)
    costs = sparse.csr_array(M * keep)
    want = M[min_weight_full_bipartite_matching(sparse.csr_matrix(costs))].sum()
    assert M[otnode.linear_sum_assignment(costs.asformat(form))].sum() == close(want)
    square = sparse.csr_array((M * keep)[:30]).asformat(form)
    assert otnode.emd([], [], square).toarray() == close(
        ot.emd([], [], np.where(keep, M, 1e4)[:30]))
