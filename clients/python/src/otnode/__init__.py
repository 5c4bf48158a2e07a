"""Exact optimal transport, kept current as the points change.

With no server:

    otnode.solve(drivers, riders).cost
    live = otnode.Instance(drivers, riders)
    live.update(otnode.Batch().move("source", [0], [[1.0, 2.0]])).cost

On a cluster:

    client = otnode.Client("http://127.0.0.1:7400")
    client.create("fleet", drivers, riders)
    client.update("fleet", otnode.Batch().move("source", [0], [[1.0, 2.0]])).cost
"""

from ._answers import (
    Blocked, Change, Contribution, Coordinate, Error, Explanation, PermutationTest, Plan,
    Potentials, Result, Solution)
from ._batch import Batch
from ._client import Client
from ._drift import drift
from ._drop_in import emd, emd2, linear_sum_assignment
from ._local import Instance, solve
from ._verdict import Bar, Column, Drift, Ignored, Joint, RowsResult, Verdict

__all__ = [
    "Batch", "Blocked", "Change", "Client", "Contribution", "Coordinate", "Drift", "Error",
    "Explanation", "Instance", "PermutationTest", "Plan", "Potentials", "Result", "Solution",
    "drift", "emd", "emd2", "linear_sum_assignment", "solve",
    "Bar", "Column", "Ignored", "Joint", "RowsResult", "Verdict",
]
