"""Each row of the table in docs/python.md, and updates, against POT."""

from typing import Any

import numpy as np
import ot
import pytest

import otnode

random = np.random.default_rng(1)
X, Y = random.normal(size=(40, 5)), random.normal(size=(30, 5))
A, B = random.dirichlet(np.ones(40)), random.dirichlet(np.ones(30))


def close(want: Any) -> Any:
    return pytest.approx(want, rel=1e-9, abs=1e-12)


def test_emd(client: otnode.Client) -> None:
    costs = ot.dist(X, Y)
    plan, log = ot.emd(A, B, costs, log=True)
    for got in client.solve(X, Y, A, B), client.solve(None, None, A, B, costs=costs):
        assert got.cost == close(log["cost"])
        assert got.plan.nnz == 69 and got.plan.toarray() == close(plan)
        assert got.u[:, None] + got.v == pytest.approx(log["u"][:, None] + log["v"], abs=1e-9)
    assert client.instances() == []


@pytest.mark.parametrize("ours, theirs", [
    ("euclidean", "euclidean"), ("manhattan", "cityblock"), ("cosine", "cosine")])
def test_metrics(client: otnode.Client, ours: str, theirs: str) -> None:
    assert client.solve(X, Y, metric=ours).cost == close(ot.emd2([], [], ot.dist(X, Y, theirs)))


def test_weights_as_given(client: otnode.Client) -> None:
    got = client.solve(X, Y, 7 * A, 7 * B, mass="balanced")
    assert got.cost == close(ot.emd2(7 * A, 7 * B, ot.dist(X, Y)))


def test_one_dimension(client: otnode.Client) -> None:
    assert client.solve(X[:, :1], Y[:, :1]).cost == close(ot.emd2_1d(X[:, 0], Y[:, 0]))


def test_partial(client: otnode.Client) -> None:
    want = ot.partial.partial_wasserstein2(A, B / 2, ot.dist(X, Y), m=(B / 2).sum() * (1 - 1e-13))
    assert client.solve(X, Y, A, B / 2, mass="partial").cost == close(want)


def test_partial_with_pots_default_weights() -> None:
    a, b = ot.unif(len(X)), ot.unif(len(Y))
    want = ot.partial.partial_wasserstein2(a, b, ot.dist(X, Y), m=0.6)
    got = otnode.solve(X, Y, 1 / len(X), 1 / len(Y), mass="partial", ship=0.6)
    assert got.cost == close(want)


@pytest.mark.parametrize("dtype", ["?", "u1", ">i2", "i4", "i8", "f2", "f4", ">f4", ">f8"])
def test_every_dtype_and_layout(client: otnode.Client, dtype: str) -> None:
    x = np.asfortranarray((100 * abs(X) * (X > 0)).astype(dtype))[::-2]
    for y in Y, Y.astype("f4"):
        want = ot.emd2([], [], ot.dist(x.astype("f8"), y.astype("f8")))
        assert client.solve(x, y).cost == close(want)


def test_integers_are_not_rounded_to_single_precision(client: otnode.Client) -> None:
    x, y = np.array([[2**30 + 1]], "i4"), np.array([[2**30]], "f4")
    assert client.solve(x, y).cost == 1


def test_every_kind_of_update(client: otnode.Client) -> None:
    client.create("x", X[:30], Y, source_ids=np.arange(100, 130))
    buffer = X[30:32].copy()
    batch = otnode.Batch().move("source", [100, "101"], buffer)
    buffer[:] = 0
    batch.delete("source", range(102, 110)).insert("source", list("abcdefgh"), X[32:], 2)
    batch.reweight("target", [0, 1], [3, 0]).transfer("target", 2, 1, 0.25)
    result = client.update("x", batch, if_version=1)

    a, b = np.array([1] * 22 + [2] * 8), np.array([3, 0.25, 0.75] + [1] * 27)
    costs = ot.dist(np.vstack([X[30:32], X[10:30], X[32:]]), Y)
    want = ot.emd(a / a.sum(), b / b.sum(), costs)
    assert (result.version, result.cost) == (2, close((want * costs).sum()))
    assert client.cost("x") == result
    ids: list[str | int] = [100, 101, *range(110, 130), *"abcdefgh"]
    assert client.plan("x").to_sparse(ids, range(30)).toarray() == close(want)
    assert client.plan("x", target=0).mass.sum() == close(b[0] / b.sum())
    with pytest.raises(ValueError, match="source_ids lacks '100'"):
        client.plan("x").to_sparse(ids[1:], range(30))
