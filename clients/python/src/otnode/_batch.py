"""Updates, built a whole array at a time."""

from collections.abc import Callable
from operator import index
from types import EllipsisType
from typing import Any, Literal, NamedTuple

from numpy.typing import ArrayLike

from ._arrays import Floats, IDs, Table, id_list, is_pandas, number, one_id, per_point, stack, table
from ._cost_rows import CostRows, cost_rows, join
from ._problem import (
    Retain, Tags, column_order, cost_or_none, held_pair, read_settings, set_each, tag_lists)

Side = Literal["source", "target"]
# An ellipsis leaves a setting as it is.
Setting = float | None | EllipsisType


class Prepared(NamedTuple):
    """A batch to send. Row k of `positions` belongs to the update numbered `placed[k]`.

    Each item of `costs` has the number of an update, and the rows for those from it on. Such
    an update has an empty "row" in `document`.
    """

    document: dict[str, Any]
    placed: list[int]
    positions: Floats
    costs: list[tuple[int, CostRows]]

    def with_rows(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the document, and the arrays that hold its costs."""
        if not self.costs:
            return self.document, {}
        rows = join([part for _, part in self.costs])
        arrays = {"row_lengths": rows.lengths, "row_partners": rows.places, "row_costs": rows.costs}
        return {**self.document, "partners": rows.partners}, arrays

    def with_costs(self) -> dict[str, Any]:
        """Return the document with its costs inside."""
        updates = list(self.document["updates"])
        for first, rows in self.costs:
            for k, costs in enumerate(rows.mappings(), first):
                updates[k] = {**updates[k], "costs": costs}
                del updates[k]["row"]
        return {**self.document, "updates": updates}


class Batch:
    """Updates that apply in order, whole or not at all. Each method returns the batch.

    `positions` has a row per ID. A DataFrame may stand for both: its index gives
    the IDs, and its columns are matched to the instance's by name.

    Under the metric "matrix", `costs` takes the place of `positions`: for each
    point, a mapping from IDs on the other side to costs. It may also be a
    DataFrame whose columns are those IDs, or a dense or sparse matrix whose columns
    are `partners`, or else row numbers. None or infinity forbids a pair. With
    `replace_costs`, so does leaving it out.

    With `if_exists`, an update that names a point which is gone is skipped, and such
    a point is left out of `costs`.
    """

    def __init__(self) -> None:
        self._updates: list[dict[str, Any]] = []
        self._placed: list[int] = []
        self._positions: list[Table] = []
        self._costs: list[tuple[int, CostRows]] = []

    def __len__(self) -> int:
        """Return the number of updates, which is the place of the next."""
        return len(self._updates)

    def __bool__(self) -> bool:
        """Even an empty batch is true, as programs that test for None expect."""
        return True

    def move(self, side: Side, ids: IDs | None = None, positions: ArrayLike | None = None, *,
             costs: Any = None, partners: IDs | None = None, replace_costs: bool = False,
             if_exists: bool = False) -> "Batch":
        """Give points new positions, or change the costs that are named."""
        return self._add(_update("move", side=side, replace_costs=replace_costs,
                                 if_exists=if_exists), ids, positions, costs, partners)

    def insert(self, side: Side, ids: IDs | None = None, positions: ArrayLike | None = None,
               weights: ArrayLike | None = None, *, costs: Any = None, partners: IDs | None = None,
               penalties: ArrayLike | None = None, tags: Tags | None = None,
               requires: Tags | None = None, lifetimes: ArrayLike | None = None,
               if_exists: bool = False) -> "Batch":
        """Add points, of weight 1 unless given. Pairs that `costs` leaves out are forbidden.

        `tags` and `requires` are a list of strings for all the points, or one for each.
        `lifetimes` are the seconds until the points are deleted.
        """
        return self._add(_update("insert", side=side, if_exists=if_exists), ids, positions, costs,
                         partners, weights, penalties, tags, requires, lifetimes)

    def append(self, side: Side, positions: ArrayLike, weights: ArrayLike | None = None) -> "Batch":
        """Add rows to a side that has `retain`. Each gets a fresh ID, whatever its index."""
        return self._add(_update("insert", side=side), None, positions, weights=weights,
                         use_index=False)

    def upsert(self, side: Side, ids: IDs | None = None, positions: ArrayLike | None = None,
               weights: ArrayLike | None = None, *, costs: Any = None, partners: IDs | None = None,
               penalties: ArrayLike | None = None, tags: Tags | None = None,
               requires: Tags | None = None, lifetimes: ArrayLike | None = None,
               replace_costs: bool = False, if_exists: bool = False) -> "Batch":
        """Insert the points that are new. For the others, change what is given."""
        common = _update("upsert", side=side, replace_costs=replace_costs, if_exists=if_exists)
        return self._add(common, ids, positions, costs, partners, weights, penalties, tags,
                         requires, lifetimes)

    def reweight(self, side: Side, ids: IDs, weights: ArrayLike, *,
                 if_exists: bool = False) -> "Batch":
        """Give points new weights."""
        names = id_list("ids", ids)
        updates = [_update("reweight", side=side, id=id, if_exists=if_exists) for id in names]
        set_each(updates, weight=per_point("weights", weights, len(names), names))
        self._updates += updates
        return self

    def transfer(self, side: Side, from_id: str | int, to_id: str | int, amount: float, *,
                 if_exists: bool = False) -> "Batch":
        """Move weight from one point to another on the same side."""
        ends: dict[str, Any]
        ends = {"from": one_id("from_id", from_id), "to": one_id("to_id", to_id)}
        self._updates.append(_update("transfer", side=side, **ends,
                                     amount=number("amount", amount), if_exists=if_exists))
        return self

    def delete(self, side: Side, ids: IDs, *, if_exists: bool = False) -> "Batch":
        """Remove points, or a DataFrame's."""
        frame: Any = ids
        names = id_list("ids", frame.index if _is_frame(ids) else ids)
        self._updates += [_update("delete", side=side, id=id, if_exists=if_exists) for id in names]
        return self

    def adjust(self, source: str | int, target: str | int, by: float | None, *,
               if_exists: bool = False) -> "Batch":
        """Add to one pair's cost, in place of any earlier adjustment. None forbids the pair."""
        self._updates.append(_update("adjust", **held_pair(source, target),
                                     by=cost_or_none("by", by), if_exists=if_exists))
        return self

    def hold(self, source: str | int, target: str | int, seconds: float | None = None, *,
             if_exists: bool = False) -> "Batch":
        """Pin a pair until it is released, its seconds run out, or either point goes.

        The batch is refused, with "hold_conflict", if an end has nothing left beside its holds.
        """
        pair = held_pair(source, target, seconds)
        self._updates.append(_update("hold", **pair, if_exists=if_exists))
        return self

    def release(self, source: str | int, target: str | int, *, if_exists: bool = False) -> "Batch":
        """End a hold. If there is none, that is a "hold_conflict", unless `if_exists` is set."""
        self._updates.append(_update("release", **held_pair(source, target), if_exists=if_exists))
        return self

    def configure(self, *, max_cost: Setting = ..., penalty: Setting = ..., ship: Setting = ...,
                  switch_cost: Setting = ..., threshold: Setting = ...,
                  retain: Retain | None | EllipsisType = ...) -> "Batch":
        """Change the settings that are given. None clears one."""
        given = {"max_cost": max_cost, "penalty": penalty, "ship": ship,
                 "switch_cost": switch_cost, "threshold": threshold, "retain": retain}
        settings = {name: value for name, value in given.items() if value is not ...}
        self._updates.append({"op": "configure", **read_settings(settings)})
        return self

    def _add(self, common: dict[str, Any], ids: Any, positions: Any, costs: Any = None,
             partners: Any = None, weights: Any = None, penalties: Any = None, tags: Any = None,
             requires: Any = None, lifetimes: Any = None, use_index: bool = True) -> "Batch":
        """Add an update for each point, which starts as a copy of `common`."""
        op = common["op"]
        if _is_frame(ids) and positions is None and costs is None:
            ids, positions = None, ids
        given = (positions is not None) + (costs is not None)
        if given == 2 or given == 0 and (op != "upsert" or ids is None):
            raise ValueError("give positions or costs, and not both")
        rows = None if positions is None else table("positions", positions)
        lines = None if costs is None else cost_rows(costs, partners)
        source = costs if rows is None else positions
        if ids is None and use_index and is_pandas(source):
            ids = source.index
        if ids is None and op != "insert":
            raise ValueError(f"{op} needs IDs, or a DataFrame whose index gives them")
        names = None if ids is None else id_list("ids", ids)
        count = len(rows.values if rows else lines.lengths if lines else names or ())
        if lines:
            common["row"] = {}
        if names is None:
            updates = [common.copy() for _ in range(count)]
        elif len(names) == count:
            updates = [{**common, "id": id} for id in names]
        else:
            what = "positions" if rows else "costs"
            raise ValueError(f"{what} has {count} rows for {len(names)} IDs")

        # A Series goes with the DataFrame's rows if there is one, whatever IDs they are given.
        labels = rows.ids if rows and rows.ids else names
        set_each(updates, weight=per_point("weights", weights, count, labels),
                 penalty=per_point("penalties", penalties, count, labels),
                 lifetime=per_point("lifetimes", lifetimes, count, labels),
                 tags=tag_lists("tags", tags, count),
                 requires=tag_lists("requires", requires, count))
        if lines and count:
            self._costs.append((len(self._updates), lines))
        if rows and count:
            # The caller may reuse its array before the batch is sent.
            self._positions.append(Table(rows.values.copy(), None, rows.columns))
            self._placed += range(len(self._updates), len(self._updates) + count)
        self._updates += updates
        return self

    def _prepare(self, if_version: int | None, fields: Callable[[], dict[str, Any]]) -> Prepared:
        """`fields` gives the instance's metric and columns, if some positions have names."""
        named = any(rows.columns for rows in self._positions)
        columns = column_order(fields(), self._positions) if named else None
        condition = {} if if_version is None else {"if_version": index(if_version)}
        return Prepared({"updates": self._updates, **condition}, self._placed,
                        stack([rows.in_order("positions", columns) for rows in self._positions]),
                        self._costs)


def _update(op: str, *, if_exists: bool = False, replace_costs: bool = False,
            **fields: Any) -> dict[str, Any]:
    """A switch that is off is left out, since an older server may not know it."""
    switches = {"if_exists": if_exists, "replace_costs": replace_costs}
    return {"op": op, **fields, **{name: True for name, on in switches.items() if on}}


def _is_frame(value: object) -> bool:
    return is_pandas(value) and hasattr(value, "columns")
