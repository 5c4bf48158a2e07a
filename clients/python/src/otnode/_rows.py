"""The rows of a local instance, which `Instance.set` replaces."""

from typing import Any

from ._arrays import Floats, Table, floats, is_pandas, is_sparse, sparse_pairs, table
from ._engine import Arrays
from ._geometry import Geometry
from ._problem import column_order


class Rows:
    """An instance's IDs and positions, from the oldest point of each side."""

    def __init__(self, fields: dict[str, Any], described: Any, arrays: Arrays) -> None:
        self._fields = fields
        self.ids: dict[str, list[str]] = {side: described[side] for side in ("sources", "targets")}
        self.geometry = None
        if fields["metric"] != "matrix":
            dimensions = described["shape"]["dimensions"]
            sources, targets = (arrays[f"{side[:-1]}_positions"].reshape(len(ids), dimensions)
                                for side, ids in self.ids.items())
            self.geometry = Geometry(fields["metric"], sources, targets)

    def read_positions(self, sources: Any, targets: Any) -> tuple[dict[str, Any], Geometry]:
        """Return the arrays to send, and the geometry that they lead to."""
        if self.geometry is None:
            raise ValueError("this instance has costs, and no positions; give costs")
        arrays: dict[str, Any] = {}
        positions = [self.geometry.sources, self.geometry.targets]
        layouts = list(self.geometry.layouts)
        for k, (side, given) in enumerate(zip(self.ids, (sources, targets))):
            if given is None:
                continue
            rows = table(side, given)
            self._check_shape(side, rows.values, positions[k].shape)
            self._check_labels(f"the index of {side}", rows.ids, side)
            columns = column_order(self._fields, [rows])
            # The caller may change its array before it asks for the gradient.
            positions[k] = rows.in_order(side, columns).copy()
            layouts[k] = rows.layout(columns)
            arrays[f"{side[:-1]}_positions"] = positions[k]
        return arrays, Geometry(self.geometry.metric, positions[0], positions[1], tuple(layouts))

    def read_costs(self, costs: Any) -> dict[str, Any]:
        """Return the arrays to send."""
        if self.geometry is not None:
            raise ValueError("this instance has positions; give sources or targets")
        shape = tuple(len(ids) for ids in self.ids.values())
        if is_sparse(costs):
            self._check_shape("costs", costs, shape)
            return sparse_pairs("costs", costs).as_arrays()
        rows = table("costs", costs) if is_pandas(costs) else Table(floats("costs", costs))
        self._check_shape("costs", rows.values, shape)
        self._check_labels("the index of costs", rows.ids, "sources")
        self._check_labels("the columns of costs", rows.columns, "targets")
        return {"costs": rows.values}

    def _check_shape(self, name: str, values: Floats, shape: tuple[int, ...]) -> None:
        if values.shape != shape:
            raise ValueError(f"{name} has shape {values.shape} and must have {shape}; "
                             "to add or remove points, use update")

    def _check_labels(self, name: str, labels: list[str] | None, side: str) -> None:
        if labels is None or labels == self.ids[side]:
            return
        if labels != [str(row) for row in range(len(labels))]:
            raise ValueError(f"{name} must be the IDs of the {side}, from the oldest; "
                             "reorder it, or pass its .to_numpy() to go by row")
