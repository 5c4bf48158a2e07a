"""Holds, tags, lifetimes, late updates and rows of costs, against SciPy."""

from typing import Any

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array

import otnode
from harness import Cluster, wait_for
from otnode import Batch

SWITCH = 0.1


class Fleet:
    """A model of drivers and riders with listed travel times. It invents batches."""

    def __init__(self) -> None:
        self.random = np.random.default_rng(7)
        self.drivers, self.riders = [f"d{i}" for i in range(40)], [f"r{j}" for j in range(30)]
        self.vans, self.parties = self.random.random(40) < 0.3, self.random.random(30) < 0.2
        self.minutes = self.travel_times()
        # By (driver's row, rider's row): the last cost that the pair had.
        self.holds: dict[tuple[int, int], float] = {}
        self.standing: set[tuple[int, int]] = set()

    def travel_times(self) -> Any:
        return np.where(self.random.random((40, 30)) < 0.3, 1 + self.random.random((40, 30)), 0)

    def arguments(self) -> dict[str, Any]:
        return dict(
            costs=csr_array(self.minutes), source_ids=self.drivers, target_ids=self.riders,
            mass="maximal", switch_cost=SWITCH, source_tags=[["van"] * int(v) for v in self.vans],
            target_requires=[["van"] * int(party) for party in self.parties])

    def batch(self) -> Batch:
        """The first update is always skipped."""
        batch = Batch().move("source", ["gone"], costs=[{}], if_exists=True)
        for i, j in sorted(self.standing):
            if self.random.random() > 0.2:
                continue
            if self.holds.pop((i, j), None) is None:
                self.holds[i, j] = self.minutes[i, j]
                batch.hold(self.drivers[i], self.riders[j])
            else:
                batch.release(self.drivers[i], self.riders[j])
        renewed = self.random.random(30) < 0.3
        self.minutes[:, renewed] = self.travel_times()[:, renewed]
        self.holds = {pair: self.minutes[pair] or last for pair, last in self.holds.items()}
        return batch.move("target", self.riders, costs=csr_array(self.minutes.T),
                          partners=self.drivers, replace_costs=True)

    def check(self, result: otnode.Result, plan: otnode.Plan) -> None:
        allowed = (self.minutes > 0) & (self.vans[:, None] | ~self.parties)
        for i, j in self.holds:
            allowed[i, :] = allowed[:, j] = False
        costs = self.minutes.copy()
        for pair in self.standing:
            costs[pair] -= SWITCH
        best = {pair for pair in zip(*linear_sum_assignment(np.where(allowed, costs, 1e4)))
                if allowed[pair]}
        flows = [(self.drivers.index(s), self.riders.index(t))
                 for s, t in zip(plan.sources, plan.targets)]
        assert {pair for pair, held in zip(flows, plan.held) if held} == self.holds.keys()
        assert set(flows) == best | self.holds.keys()
        assert result.cost == pytest.approx(
            sum(self.minutes[pair] for pair in best) + sum(self.holds.values()), rel=1e-12)
        self.standing = set(flows)

    def step(self, update: Any, plan: Any) -> None:
        batch = self.batch()
        quote, result = update(batch, dry_run=True, changes=True), update(batch, changes=True)
        assert (quote.cost, quote.changes) == (result.cost, result.changes)
        assert quote.skipped == result.skipped == [0]
        self.check(result, plan())


def test_a_stream_matches_scipy(make: Any) -> None:
    fleet = Fleet()
    live = make(**fleet.arguments())
    fleet.check(live.cost(), live.plan())
    for _ in range(15):
        fleet.step(live.update, live.plan)
    assert live.potentials().discounted


def test_a_stream_matches_scipy_through_a_failover(cluster: Cluster) -> None:
    fleet = Fleet()
    with otnode.Client(cluster.servers) as client:
        fleet.check(client.create("x", **fleet.arguments()), client.plan("x"))
        for step in range(40):
            if step == 20:
                cluster.kill(client.describe("x")["leader"])
            fleet.step(lambda *batch, **how: client.update("x", *batch, **how),
                       lambda: client.plan("x"))


def test_one_solve_takes_tags_and_holds(solve: Any) -> None:
    points = [[0.0], [1.0], [5.0]]
    found = solve(points, points, mass="maximal", source_ids=["a", "b", "c"], holds=[("a", 1)],
                  source_tags=[[], [], ["van"]], target_requires=[["van"], [], []])
    assert found.plan.toarray().argmax(axis=1).tolist() == [1, 2, 0]


def test_time_limits_run_out(make: Any) -> None:
    live = make([[0.0]], [[1.0], [2.0]], mass="maximal", holds=[(0, 1, 0.05)],
                target_lifetimes=[0.05, 1e6])
    wait_for("both have run out", lambda: list(live.potentials().targets) == ["1"])
    assert live.plan().held.tolist() == [False]


def test_a_local_update_reports_what_has_expired_since_the_last() -> None:
    with otnode.Instance([[0.0]], [[1.0]], target_lifetimes=0.01) as live:
        wait_for("the target is gone", lambda: live.cost().status == "empty")
        result = live.update(Batch().move("source", [0], [[2.0]]), changes=True)
    assert result.expired == otnode.Expired([], ["0"], [])
