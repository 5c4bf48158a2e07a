"""Tests and explanations, with and without a server, against POT and the command."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import ot
import pandas as pd
import pytest

import otnode
from harness import Maker

random = np.random.default_rng(6)
NAMES = ["age", "<b>income</b>", "visits"]
X = pd.DataFrame(random.normal(size=(60, 3)), [f"r{i}" for i in range(60)], NAMES)
Y = pd.DataFrame(random.normal([0, 2, 0], size=(40, 3)), [f"c{i}" for i in range(40)], NAMES)


def test_an_instance_is_tested_and_explained(make: Maker) -> None:
    live = make(X, Y[NAMES[::-1]])
    plan = ot.emd([], [], ot.dist(X.to_numpy(), Y.to_numpy()))
    paid = plan[..., None] * (X.to_numpy()[:, None] - Y.to_numpy()) ** 2
    test, why = live.test(permutations=39, seed=3), live.explain(top=2)
    assert test.cost == pytest.approx(paid.sum()) and test.threshold < test.cost
    assert test.p_value == 1 / 40 and test.drift
    assert test.threshold == pytest.approx(otnode.drift(X, Y, permutations=39, seed=3).threshold)
    assert {c.name: c.cost for c in why.coordinates} == pytest.approx(
        dict(zip(NAMES, paid.sum((0, 1)))))
    assert why.coordinates[0].shift == pytest.approx((Y.mean() - X.mean())[NAMES[1]])
    assert [p.id for p in why.targets] == list(Y.index[np.argsort(-paid.sum((0, 2)))[:2]])
    assert make(X, []).explain().cost is None


@pytest.mark.parametrize("standardize", [False, True])
def test_drift_is_the_commands(tmp_path: Path, standardize: bool) -> None:
    X.to_csv(tmp_path / "x.csv", index_label="id")
    Y.to_csv(tmp_path / "y.csv", index_label="id")
    want = json.loads(subprocess.check_output([
        os.environ["OTNODE_BINARY"], "drift", "x.csv", "y.csv", "--json", "--seed", "7",
        *["--standardize"] * standardize], cwd=tmp_path))
    got = otnode.drift(X, Y[NAMES[::-1]], seed=7, standardize=standardize,
                       report=tmp_path / "report.html")
    assert got.drift and all(
        getattr(got, key) == want[key] for key in ("cost", "p_value", "threshold", "drift"))
    for key in "coordinates", "sources", "targets":
        assert [one._asdict() for one in getattr(got, key)] == want[key]
    assert [(c.name, c.p_value) for c in got.columns] == [
        (c["name"], c["p_value"]) for c in want["columns"]]
    assert "&lt;b&gt;income" in (tmp_path / "report.html").read_text()


def test_no_drift_and_refusals() -> None:
    assert otnode.drift(X, X[NAMES[::-1]]).p_value == 1
    assert not otnode.drift(X.age[:30], X.age[30:]).drift
    with pytest.raises(otnode.Error, match="level"):
        otnode.drift(X, Y, level=5)
    with pytest.raises(otnode.Error):
        otnode.drift(X, [])
    for misspelt in "metrc", "permutation":
        with pytest.raises(TypeError, match=f"no argument or setting named '{misspelt}'"):
            otnode.drift(X, Y, **{misspelt: None})


def orders(rows: int, cash: float = 0.2) -> pd.DataFrame:
    return pd.DataFrame({
        "id": random.permutation(10**6)[:rows], "price": random.lognormal(size=rows),
        "paid": pd.Categorical(np.where(random.random(rows) < cash, "cash", "card")),
        "member": pd.array([True, False, None] * rows, dtype="boolean")[:rows],
        "visits": pd.array([1, None, 3, 4] * rows, dtype="Int64")[:rows],
        "look": list(random.normal(size=(rows, 3))), "coupon": None,
        "placed": pd.date_range("2026-01-01", periods=rows, freq="h")})


def test_a_table_is_taken_as_it_is() -> None:
    before, after = orders(120), orders(120, cash=0.7)
    assert not otnode.drift(before, before)
    found = otnode.drift(before, after)
    assert found and found.columns[0].name == "paid" and not found.columns[1].drift
    assert {c.name: (c.kind, c.missing[1]) for c in found.columns} == {
        "price": ("number", 0), "paid": ("category", 0), "member": ("category", 1 / 3),
        "visits": ("number", 0.25), "look": ("vector", 0)}
    assert dict(found.ignored) == {"id": "IDs", "placed": "times", "coupon": "empty"}
    assert otnode.drift(before.to_dict("records"), after.to_dict("list")) == found
    assert not otnode.drift(before, after, test="cost")
    assert otnode.drift(before[["paid"]], after[["paid"]]).cost is None
    assert otnode.drift(before, after, sample=50).sampled == (50, 50)
    assert not otnode.drift([1, 2, 3], [7, 8, 9]).enough_rows


def test_vectors_weights_and_places_have_the_cost_of_solve() -> None:
    assert otnode.drift(pd.Series(list(X.to_numpy())), Y.to_numpy()).cost == pytest.approx(
        ot.emd2([], [], ot.dist(X.to_numpy(), Y.to_numpy())))
    a, b = (table.set_axis(["lon", "lat", "fare"], axis=1) for table in (X, Y))
    options = {"metric": "haversine", "source_weights": random.random(len(a))}
    assert otnode.drift(a, b, **options).cost == pytest.approx(
        otnode.solve(a[["lon", "lat"]], b[["lon", "lat"]], **options).cost)


def test_a_monitor(client: otnode.Client) -> None:
    with pytest.raises(otnode.Error, match="at least 200 rows"):
        client.create_monitor("orders", orders(150), window=100)
    client.create_monitor("orders", orders(500), window=100)
    assert client.add_rows("orders", orders(99)).drift is None
    assert client.add_rows("orders", orders(1).to_dict("records")).drift is False
    assert client.add_rows("orders", orders(100, cash=0.7)).drift
    verdict = client.drift("orders")
    assert verdict and verdict.version == 4 and verdict.columns[0].name == "paid"
    with pytest.raises(otnode.Error, match="no column"):
        client.add_rows("orders", [{"prize": 3}])
