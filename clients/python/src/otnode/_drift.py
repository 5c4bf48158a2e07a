"""The verdict on two tables, with no server."""

import os
from collections.abc import Iterable
from operator import index
from typing import Any

import numpy as np

from ._arrays import IDs, id_list, per_point
from ._engine import borrow
from ._local import test_options
from ._problem import Problem, axis_of
from ._records import Cells, Records, cell, records
from ._verdict import Drift, as_drift

# The uses of a column, as internal/drift numbers them.
_AUTO, _CHOSEN, _ASIDE = range(3)


def drift(reference: Any, current: Any, *, permutations: int = 99, level: float = 0.05,
          seed: int = 1, test: str = "table", sample: int | None = None,
          standardize: bool = False, top: int = 10, report: str | os.PathLike[str] | None = None,
          source_weights: Any = None, target_weights: Any = None, source_ids: IDs | None = None,
          target_ids: IDs | None = None, columns: Iterable[str] | None = None,
          **options: Any) -> Drift:
    """Say whether `current` has drifted from `reference`, and where, as `otnode drift` does.

    A table is a DataFrame, a Series, a list of dicts, a dict of columns or an array. It may
    hold numbers in any units, categories, booleans, empty cells and vectors. Columns of IDs,
    times or free text are ignored, and listed.

    test: "cost" goes by the cost of the numeric columns alone.
    sample: how many rows of each table to test, or 0 for all. By default a table of over
        5,000 rows is sampled.
    standardize: gives the columns one spread in the cost.
    report: names an HTML file to write.

    The weights, IDs, `columns` and other options are as for `solve`, and the reference is
    the sources.
    """
    settings = Problem([], [], **options).fields
    request = {
        "op": "drift", "problem": settings, "test": test_options(permutations, level, seed),
        "method": test, "sample": None if sample is None else index(sample), "top": index(top),
        "standardize": bool(standardize), "report": report is not None}
    names = None if columns is None else id_list("columns", columns)
    arrays: dict[str, Any] = {}
    for name, side, given, weights, ids in (
            ("reference", "source", reference, source_weights, source_ids),
            ("current", "target", current, target_weights, target_ids)):
        table = records(name, given)
        if ids is not None:
            table = table._replace(ids=id_list(f"{side}_ids", ids))
        if table.ids is not None and len(table.ids) != table.length:
            raise ValueError(f"{side}_ids has {len(table.ids)} IDs for {table.length} points")
        arrays[f"{name} weights"] = per_point(f"{side}_weights", weights, table.length, table.ids)
        headings = []
        chosen = _choose(name, table, names, settings["metric"])
        for place, (label, use, cells) in enumerate(chosen):
            heading, arrays[f"{name} {place}"] = _pack(cells)
            headings.append({"name": label, "use": use, **heading})
        request[name] = {"count": table.length, "ids": table.ids or [], "columns": headings,
                         "by_place": not table.named and names is None}
    with borrow() as engine:
        answer, _ = engine.call(request, arrays)
    if report is not None:
        with open(report, "w", encoding="utf-8") as file:
            file.write(answer["report"])
    return as_drift(answer)


def _choose(name: str, table: Records, names: list[str] | None,
            metric: str) -> list[tuple[str, int, Cells]]:
    """Return each column's name, use and cells, in the order of the cost's coordinates."""
    columns = table.columns
    if names is not None:
        if not table.named and len(names) == len(columns):
            columns = dict(zip(names, columns.values()))
        if set(names) != set(columns):
            raise ValueError(f"{name} has the columns {list(columns)}, and not {names}")
        return [(label, _CHOSEN, columns[label]) for label in names]
    position = [label for axis in ("latitude", "longitude") for label in columns
                if axis_of(label) == axis]
    if metric == "haversine" and len(position) == 2:
        return ([(label, _CHOSEN, columns[label]) for label in position]
                + [(label, _ASIDE, cells) for label, cells in columns.items()
                   if label not in position])
    return [(label, _AUTO if table.named else _CHOSEN, cells) for label, cells in columns.items()]


def _pack(cells: Cells) -> tuple[dict[str, Any], Cells]:
    """Return a column as internal/cli/pipe takes it: a part of its heading, and an array."""
    if cells.dtype.kind in "iuf":
        return {"width": cells.shape[1] if cells.ndim == 2 else 0}, cells
    values = [value if isinstance(value, str) else cell(value) for value in cells]
    filled = [value for value in values if value is not None]
    if all(isinstance(value, float) for value in filled):
        return {}, np.array(values, dtype="f8")
    widths = {len(value) if isinstance(value, list) else 0 for value in filled}
    if len(widths) == 1 and 0 not in widths:
        empty = [np.nan] * min(widths)
        return {"width": len(empty)}, np.array([value or empty for value in values])
    # Each different cell is sent once. Its type is part of the key, since True equals 1.
    places: dict[tuple[type, Any], int] = {}
    keys = ((type(value), tuple(value) if isinstance(value, list) else value) for value in values)
    array = np.array([places.setdefault(key, len(places)) for key in keys])
    return {"values": [value for _, value in places]}, array
