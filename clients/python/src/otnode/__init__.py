"""Client of otnode, which keeps exact optimal transport solutions current.

    client = otnode.Client("http://127.0.0.1:7400")
    client.create("fleet", drivers, riders)
    client.update("fleet", otnode.Batch().move("source", [0], [[1.0, 2.0]])).cost
"""

from ._answers import Error, Plan, Potentials, Result, Solution
from ._batch import Batch
from ._client import Client

__all__ = ["Batch", "Client", "Error", "Plan", "Potentials", "Result", "Solution"]
