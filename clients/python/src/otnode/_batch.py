"""Updates, built a whole array at a time."""

from collections.abc import Mapping, Sequence
from math import inf, isfinite
from operator import index
from typing import Any, Literal

from numpy.typing import ArrayLike

from ._arrays import Floats, IDs, encode, id_list, matrix, one_id, weight_list

Side = Literal["source", "target"]
CostRows = Sequence[Mapping[Any, float | None]]


class Batch:
    """Updates that apply in order, whole or not at all. Each method returns the batch.

    Under the metric "matrix", `costs` takes the place of `positions`: for each
    point, a mapping from IDs on the other side to costs. None or infinity
    forbids a pair.
    """

    def __init__(self) -> None:
        self._updates: list[dict[str, Any]] = []
        self._positions: list[Floats] = []

    def move(self, side: Side, ids: IDs, positions: ArrayLike | None = None, *,
             costs: CostRows | None = None) -> "Batch":
        """Give points new positions, or change the costs that are named."""
        return self._place(_updates("move", side, ids), positions, costs)

    def insert(self, side: Side, ids: IDs, positions: ArrayLike | None = None,
               weights: ArrayLike | None = None, *, costs: CostRows | None = None) -> "Batch":
        """Add points, of weight 1 unless given. Pairs that `costs` leaves out are forbidden."""
        updates = _updates("insert", side, ids)
        if weights is not None:
            _weigh(updates, weights)
        return self._place(updates, positions, costs)

    def reweight(self, side: Side, ids: IDs, weights: ArrayLike) -> "Batch":
        """Give points new weights."""
        self._updates += _weigh(_updates("reweight", side, ids), weights)
        return self

    def transfer(self, side: Side, from_id: str | int, to_id: str | int, amount: float) -> "Batch":
        """Move weight from one point to another on the same side."""
        self._updates.append({
            "op": "transfer", "side": side, "from": one_id("from_id", from_id),
            "to": one_id("to_id", to_id), "amount": weight_list("amount", amount, 1)[0]})
        return self

    def delete(self, side: Side, ids: IDs) -> "Batch":
        """Remove points."""
        self._updates += _updates("delete", side, ids)
        return self

    def _place(self, updates: list[dict[str, Any]], positions: ArrayLike | None,
               costs: CostRows | None) -> "Batch":
        if positions is not None and costs is None:
            rows = matrix("positions", positions)
            _same_length("positions", len(rows), updates)
            # The caller may reuse its array before the batch is sent.
            self._positions.append(rows.copy())
        elif costs is not None and positions is None:
            _same_length("costs", len(costs), updates)
            for update, row in zip(updates, costs):
                update["costs"] = {one_id("costs", id): _cost(id, c) for id, c in row.items()}
        else:
            raise ValueError("give positions or costs, and not both")
        self._updates += updates
        return self

    def _encode(self, if_version: int | None) -> list[bytes]:
        condition = {} if if_version is None else {"if_version": index(if_version)}
        return encode({"updates": self._updates, **condition}, self._positions)


def _updates(op: str, side: Side, ids: IDs) -> list[dict[str, Any]]:
    return [{"op": op, "side": side, "id": id} for id in id_list("ids", ids)]


def _weigh(updates: list[dict[str, Any]], weights: ArrayLike) -> list[dict[str, Any]]:
    for update, weight in zip(updates, weight_list("weights", weights, len(updates))):
        update["weight"] = weight
    return updates


def _same_length(name: str, rows: int, updates: list[dict[str, Any]]) -> None:
    if rows != len(updates):
        raise ValueError(f"{name} has {rows} rows for {len(updates)} IDs")


def _cost(id: object, cost: float | None) -> float | None:
    if cost is None or cost == inf:
        return None
    if not isfinite(cost):
        raise ValueError(f"the cost of {id!r} is {cost}; give a number, or None to forbid the pair")
    return float(cost)
