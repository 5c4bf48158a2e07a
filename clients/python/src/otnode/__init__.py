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

from importlib import import_module
from typing import TYPE_CHECKING

from ._answers import (
    Blocked, Change, Contribution, Coordinate, Error, Expired, Explanation, PermutationTest, Plan,
    Potentials, Result, Solution)
from ._batch import Batch
from ._client import Client
from ._drift import drift
from ._drop_in import emd, emd2, linear_sum_assignment
from ._local import Instance, solve, solve_many
from ._verdict import Bar, Column, Drift, Ignored, Joint, RowsResult, Verdict

__version__ = "0.1.0"

__all__ = [
    "Batch", "Blocked", "Change", "Client", "Contribution", "Coordinate", "Drift", "Error",
    "Explanation", "Instance", "PermutationTest", "Plan", "Potentials", "Result", "Solution",
    "drift", "emd", "emd2", "linear_sum_assignment", "solve", "solve_many",
    "Expired",
    "Bar", "Column", "Ignored", "Joint", "RowsResult", "Verdict",
]

if TYPE_CHECKING:
    from . import torch as torch  # noqa: F401
else:
    def __getattr__(name: str) -> object:
        """Import `otnode.torch`, and with it PyTorch, only when it is first used."""
        if name == "torch":
            return import_module(".torch", __name__)
        raise AttributeError(f"module 'otnode' has no attribute {name!r}")
