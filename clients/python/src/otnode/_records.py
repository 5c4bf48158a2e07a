"""Tables as they are, for drift: a cell may be a number, a category, a vector or empty."""

import math
from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._arrays import is_pandas, is_sparse, repeated

Cells = NDArray[Any]


class Records(NamedTuple):
    """A table by columns. Each is an array of numbers, of rows of numbers, or of objects."""

    columns: dict[str, Cells]
    length: int
    ids: list[str] | None = None
    # False if the names are only the columns' numbers.
    named: bool = True

    def rows(self) -> list[dict[str, Any]]:
        """Return the rows as JSON holds them."""
        columns = [[cell(value) for value in cells] for cells in self.columns.values()]
        return [dict(zip(self.columns, row)) for row in zip(*columns)]


def records(name: str, table: Any) -> Records:
    """Read a DataFrame, a Series, a list of dicts, a dict of columns, or an array of rows."""
    if is_pandas(table):
        ids = [str(label) for label in table.index]
        if table.ndim == 1:
            return Records({"0": _series(table)}, len(table), ids, named=False)
        labels = [str(label) for label in table.columns]
        if (twice := repeated(labels)) is not None:
            raise ValueError(f"{name} has two columns named {twice!r}")
        return Records({str(label): _series(one) for label, one in table.items()}, len(table), ids)
    if getattr(getattr(table, "dtype", None), "names", None):
        table = {label: table[label] for label in table.dtype.names}
    if isinstance(table, (list, tuple)) and table and isinstance(table[0], Mapping):
        labels = list(dict.fromkeys(label for row in table for label in row))
        table = {label: [row.get(label) for row in table] for label in labels}
    if isinstance(table, Mapping):
        columns = {str(label): _column(name, cells) for label, cells in table.items()}
        lengths = {len(cells) for cells in columns.values()}
        if len(lengths) > 1:
            raise ValueError(f"the columns of {name} have different lengths")
        return Records(columns, max(lengths, default=0))
    array = _array(table)
    if array.ndim == 1:
        array = array.reshape(len(array), 1)
    if array.ndim != 2:
        raise ValueError(f"{name} has shape {array.shape} and must have a row per point")
    return Records({str(k): cells for k, cells in enumerate(array.T)}, len(array), named=False)


def _array(values: Any) -> Cells:
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), None, values.data)  # type: ignore
    array = np.asarray(values.toarray() if is_sparse(values) else values)
    # NumPy turns the numbers of a list into text if the list has any.
    return np.asarray(values, dtype=object) if array.dtype.kind == "U" else array


def _column(name: str, cells: Any) -> Cells:
    if is_pandas(cells):
        return _series(cells)
    if isinstance(cells, (list, tuple)):
        return np.fromiter(cells, dtype=object, count=len(cells))
    array = _array(cells)
    if array.ndim not in (1, 2):
        raise ValueError(f"a column of {name} has shape {array.shape}; give a cell for each row")
    return array


def _series(series: Any) -> Cells:
    if series.dtype.kind in "iuf":
        return np.asarray(series.to_numpy(dtype="f8", na_value=np.nan))
    if series.dtype.kind == "m":
        return np.asarray(series.dt.total_seconds().to_numpy())
    return np.where(series.isna().to_numpy(), None, series.to_numpy(dtype=object))  # type: ignore


def cell(value: Any) -> Any:
    """Return a value as None, a bool, a finite float, a string or a list of floats."""
    if value is None or isinstance(value, (str, bool)):
        return value
    if isinstance(value, np.bool_):
        return bool(value)
    if isinstance(value, (Real, Decimal)) and not isinstance(value, np.timedelta64):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, (list, tuple)) or hasattr(value, "__array__") and np.ndim(value):
        try:
            vector = np.asarray(value, dtype="f8").reshape(-1)
        except (TypeError, ValueError):
            return str(value)
        return vector.tolist() if np.isfinite(vector).all() else None
    # pandas has several objects for an empty cell.
    return None if str(value) in ("<NA>", "NaT") else str(value)
