"""Gradients against finite differences, and the PyTorch loss against POT's."""

import subprocess
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import ot
import pandas as pd
import pytest
import torch

import otnode

METRICS = ["sqeuclidean", "euclidean", "manhattan", "cosine", "haversine"]
random = np.random.default_rng(5)
X, Y = random.uniform(-80, 80, size=(7, 2)), random.uniform(-80, 80, size=(5, 2))
A, B = random.uniform(1, 2, 7), random.uniform(1, 2, 5)


def differences(cost: Callable[[Any], float], at: Any, step: float = 1e-5) -> Any:
    slopes = [(cost(at + nudge) - cost(at - nudge)) / (2 * step)
              for nudge in step * np.eye(at.size).reshape(-1, *at.shape)]
    return pytest.approx(np.reshape(slopes, at.shape), rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("mass", ["normalize", "partial"])
@pytest.mark.parametrize("metric", METRICS)
def test_gradient(metric: Any, mass: Any) -> None:
    def solve(x: Any, y: Any) -> otnode.Solution:
        return otnode.solve(x, y, A, B, metric=metric, mass=mass)

    dX, dY = solve(X, Y).gradient()
    assert dX == differences(lambda x: solve(x, Y).cost, X)
    assert dY == differences(lambda y: solve(X, y).cost, Y)


@pytest.mark.parametrize("metric", METRICS)
def test_points_that_have_met_have_no_slope(metric: Any) -> None:
    assert np.allclose(otnode.solve(X, X, metric=metric).gradient(), 0)


def test_a_gradient_is_of_the_columns_and_values_that_were_given(solve: Any) -> None:
    dX, dY = otnode.solve(X, Y, metric="haversine").gradient()
    sources = pd.DataFrame(X[:, ::-1].copy(), columns=["lon", "lat"])
    found = solve(sources, pd.DataFrame(Y, columns=["lat", "lon"]), metric="haversine")
    sources -= 1
    assert found.gradient()[0] == pytest.approx(dX[:, ::-1])
    assert found.gradient()[1] == pytest.approx(dY)
    with pytest.raises(ValueError, match="needs positions"):
        solve(costs=[[1]]).gradient()


def test_points_on_a_line_keep_their_shape() -> None:
    dx, dy = otnode.solve([0, 4], [[1]]).gradient()
    assert (dx.tolist(), dy.tolist()) == ([-1, 3], [[-2]])


def test_map() -> None:
    a, b = A / A.sum(), B / B.sum()
    want = ot.emd(a, b, ot.dist(X, Y)) @ Y / a[:, None]
    assert otnode.solve(X, Y, A, B).map() == pytest.approx(want)
    assert otnode.solve([0, 9], [1], mass="partial").map() == pytest.approx(
        np.array([1, np.nan]), nan_ok=True)
    across_the_date_line = otnode.solve([[0, 170]], [[0, 178], [0, -176]], metric="haversine")
    assert across_the_date_line.map() == pytest.approx(np.array([[0, -179]]))


def leaves(*arrays: Any, dtype: Any = torch.float64) -> list[Any]:
    return [torch.tensor(array, dtype=dtype, requires_grad=True) for array in arrays]


@pytest.mark.parametrize("metric", METRICS)
def test_the_loss_is_differentiable_in_all_four(metric: Any) -> None:
    assert torch.autograd.gradcheck(
        lambda *inputs: otnode.torch.wasserstein(*inputs, metric=metric), leaves(X, Y, A, B))


def test_a_stack_of_losses_may_share_weights() -> None:
    inputs = leaves(np.array([X, X[::-1] / 2]), np.array([Y, Y + 9]), A, np.array([B, B**2]))
    assert torch.autograd.gradcheck(otnode.torch.wasserstein, inputs)
    assert otnode.torch.wasserstein(*inputs).tolist() == pytest.approx(
        [otnode.solve(X, Y, A, B).cost, otnode.solve(X[::-1] / 2, Y + 9, A, B**2).cost])


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("ours", [
    otnode.torch.wasserstein,
    lambda x, y, a, b: otnode.emd2(a / a.sum(), b / b.sum(), ot.dist(x, y))])
def test_the_loss_is_pots(ours: Any, dtype: Any) -> None:
    x, y, a, b = theirs = leaves(X, Y, A, B)
    want = ot.emd2(a / a.sum(), b / b.sum(), ot.dist(x, y))
    want.backward()
    inputs = leaves(X, Y, A, B, dtype=dtype)
    got = ours(*inputs)
    got.backward()
    close = 1e-9 if dtype == torch.float64 else 1e-4
    assert got.dtype == dtype and got.item() == pytest.approx(want.item(), rel=close)
    for mine, other in zip(inputs, theirs):
        assert mine.grad.numpy() == pytest.approx(other.grad.numpy(), rel=close, abs=close)


def test_sparse_costs_may_be_a_tensor() -> None:
    allowed = torch.arange(35).reshape(7, 5) % 4 > 0
    a, b, M = ours = leaves(A / A.sum(), B / B.sum(), ot.dist(X, Y))
    got, log = otnode.emd2(a, b, (M * allowed).to_sparse(), return_matrix=True)
    a, b, M = theirs = leaves(A / A.sum(), B / B.sum(), ot.dist(X, Y))
    want = ot.emd2(a, b, M + 1e6 * ~allowed)
    (got + want).backward()
    assert got.item() == pytest.approx(want.item(), rel=1e-9)
    assert log["G"].to_dense().numpy() == pytest.approx(M.grad.numpy())
    for mine, other in zip(ours, theirs):
        assert mine.grad.numpy() == pytest.approx(other.grad.numpy())


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float32, torch.float64])
def test_coordinates_may_be_a_tensor(solve: Any, dtype: Any) -> None:
    x, = leaves(X, dtype=dtype)
    assert solve(x, Y).cost == solve(x.detach().double().numpy(), Y).cost


def test_pytorch_is_imported_only_when_it_is_used() -> None:
    program = "import otnode, sys; otnode.solve([0], [1]); sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)
