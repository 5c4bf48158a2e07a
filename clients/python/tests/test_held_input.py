"""DataFrames, sparse matrices, lines and empty sides, with and without a server."""

from typing import Any

import numpy as np
import ot
import pandas as pd
import pytest
from scipy import sparse

import otnode
from harness import Maker
from otnode import Batch

random = np.random.default_rng(4)
X = pd.DataFrame(random.normal([0, 10, 50], size=(12, 3)), list("abcdefghijkl"), ["x", "y", "z"])
Y = pd.DataFrame(random.normal([1, 10, 50], size=(9, 3)), range(100, 109), ["x", "y", "z"])


def pot(x: Any, y: Any, a: Any = ()) -> Any:
    return pytest.approx(ot.emd2(list(a), [], ot.dist(np.array(x, float), np.array(y, float))))


def test_columns_are_matched_by_name(solve: Any) -> None:
    assert solve(X, X[["z", "x", "y"]]).cost == 0
    got = solve(X, Y[["y", "z", "x"]])
    assert got.cost == pot(X, Y) and got.source_ids == list(X.index)
    assert solve(X.to_numpy(), Y).cost == pot(X, Y)
    assert solve(pd.concat([X, X]), Y).cost == pot(X, Y)
    with pytest.raises(ValueError, match="lacks the column 'z' and has the extra column 'w'"):
        solve(X, Y.rename(columns={"z": "w"}))


def test_later_frames_are_matched_to_the_instance(make: Maker) -> None:
    live = make(X, Y[:4])
    assert live.update(Batch().insert("target", Y[4:][["z", "y", "x"]])).cost == pot(X, Y)
    assert set(live.plan().targets) == set(map(str, Y.index))
    batch = Batch().move("source", X[["y", "x", "z"]] + 1).delete("target", Y[:2])
    assert live.update(batch).cost == pot(X + 1, Y[2:])
    with pytest.raises(ValueError, match="lacks the column 'x'"):
        live.update(Batch().upsert("source", X[["y", "z"]]))
    with pytest.raises(ValueError, match="two sources have the ID 'a'"):
        make(pd.concat([X, X]), Y)


def test_a_name_that_is_used_again_has_its_new_columns(client: otnode.Client, server: str) -> None:
    for columns in ["x", "y", "z"], ["z", "x", "y"]:
        with otnode.Client(server) as other:
            other.create("x", X[columns], Y)
            assert client.update("x", Batch().move("source", X + 1)).cost == pot(X + 1, Y)
            other.delete("x")


def test_nullable_types(solve: Any) -> None:
    frame = pd.DataFrame({
        "n": pd.array([1, 2, 7], "Int64"), "f": pd.array([0.5, 1, 2], "Float32"),
        "b": pd.array([True, False, True], "boolean"), "o": np.array([1, 2, 3], object)})
    assert solve(frame, Y.to_numpy()[:, [0, 1, 2, 0]]).cost == pot(frame, Y[["x", "y", "z", "x"]])
    with pytest.raises(TypeError, match=r"sources\['s'\] holds"):
        solve(frame.assign(s="text"), frame)
    frame.loc[1, "n"] = pd.NA
    with pytest.raises(ValueError, match=r"sources\['n'\] has no value in row 1"):
        solve(frame, frame)


def test_a_series_of_weights_goes_by_its_index(solve: Any) -> None:
    weights = pd.Series(random.dirichlet(np.ones(12)), X.index)
    assert solve(X, Y, weights[::-1], []).cost == pot(X, Y, weights)
    with pytest.raises(ValueError, match="index of source_weights"):
        solve(X, Y, weights.rename(str.upper))


@pytest.mark.parametrize("longitude, latitude", [
    ("lon", "lat"), ("pickup_lon", "pickup_lat"), ("startLng", "startLat"), ("LONG1", "LAT1"),
    ("Longitude (deg)", "north"), ("along", "geo.lat")])
def test_longitude_may_come_first(solve: Any, longitude: str, latitude: str) -> None:
    frame = pd.DataFrame({longitude: [13.4], latitude: [52.5]})
    for columns in frame, frame[[latitude, longitude]]:
        assert solve(columns, [[52.5, 13.4]], metric="haversine").cost == 0


def test_longitude_may_come_first_in_an_instance_without_names(make: Maker) -> None:
    live = make([], [[52.5, 13.4]], metric="haversine")
    frame = pd.DataFrame({"lon": [13.4], "lat": [52.5]})
    assert live.update(Batch().upsert("source", frame)).cost == 0


def test_numbered_pairs_go_by_row(solve: Any) -> None:
    pairs = [(1, 1, 5), (1, 0, 7), (0, 0, 1)]
    got = solve(pairs=pairs, source_weights=[1, 3], target_weights=[2, 2], mass="balanced")
    assert got.cost == 18 and got.plan.toarray().tolist() == [[1, 0], [1, 2]]


def test_weights_may_have_a_point_that_is_in_no_pair(solve: Any) -> None:
    seats, riders = pd.Series({"bob": 1, "ann": 2}), pd.Series({"kim": 1, "lee": 1})
    got = solve(None, None, seats, riders, pairs=[("ann", "kim", 3), ("ann", "lee", 4)],
                mass="penalized", penalty=10)
    assert got.cost == 17 and got.source_ids == ["ann", "bob"]
    got = solve(source_weights=[1, 2], pairs=[(1, 0, 3), (1, 1, 4)], mass="penalized", penalty=10)
    assert got.cost == 17


def test_a_number_that_is_left_out_is_named() -> None:
    ends = [{"source": 0, "target": 0}]
    with pytest.raises(ValueError, match="pairs lacks 'cost'"):
        otnode.solve(pairs=ends)
    with pytest.raises(ValueError, match="adjustments lacks 'by'"):
        otnode.solve([0], [1], adjustments=ends)


def test_times_as_ids(make: Maker) -> None:
    live = make(X[:1].set_axis(pd.to_datetime(["2024-05-01"])), Y)
    assert set(live.plan().sources) == {"2024-05-01 00:00:00"}


def test_one_dimension(solve: Any, make: Maker) -> None:
    want = pytest.approx(ot.emd2_1d(X.x.to_numpy(), Y.y.to_numpy()))
    assert solve(X.x, Y.y).cost == want and solve(list(X.x), Y.y.to_numpy()).cost == want
    assert make(X.x, []).update(Batch().insert("target", range(9), list(Y.y))).cost == want


@pytest.mark.parametrize("nothing", [[], np.empty((0, 3)), Y[:0], pd.DataFrame(),
                                     pd.DataFrame(columns=["z", "y", "x"])])
def test_rows_go_to_an_empty_window_without_ids(make: Maker, nothing: Any) -> None:
    live = make(X, nothing, retain={"targets": {"points": 5}})
    assert live.cost().status == "empty"
    for start in 0, 3, 6:
        rows = Y[start:start + 3].reset_index(drop=True)[["z", "x", "y"]]
        result = live.update(Batch().append("target", rows))
    assert result.cost == pot(X, Y[4:])
    assert live.update(Batch().insert("target", positions=Y[:2].to_numpy())).cost == pot(
        X, pd.concat([Y[6:], Y[:2]]))


def test_sparse_costs(solve: Any, make: Maker) -> None:
    # The stored zero is a pair, and the two entries for (1, 1) add up.
    costs = sparse.coo_array(([0, 2, 3, 1], ([0, 1, 1, 1], [0, 1, 1, 0])), shape=(2, 2))
    assert solve(costs=costs, mass="balanced").cost == 5 and costs.nnz == 4
    with pytest.raises(otnode.Error, match="infeasible"):
        solve(costs=sparse.csr_array((2, 2)))
    live = make(costs=costs, mass="partial")
    batch = Batch().insert("source", ["new"], costs=sparse.csr_array([[0, 4]]))
    assert live.update(batch).cost == 4


def test_named_costs(solve: Any, make: Maker) -> None:
    costs = pd.DataFrame([[1, 9], [2, 4]], ["a", "b"], ["x", "y"])
    live = make(costs=costs, mass="balanced")
    assert live.update(Batch().move("source", costs=costs[["y", "x"]][:1] / 10)).cost == 2.9
    pairs = costs.stack().rename_axis(["source", "target"]).rename("cost").reset_index()
    for form in pairs, pairs.to_dict("records"), list(pairs.itertuples(index=False)):
        got = solve(pairs=form, mass="balanced", adjustments=[("b", "y", None)])
        assert (got.cost, got.source_ids, got.target_ids) == (11, ["a", "b"], ["x", "y"])
