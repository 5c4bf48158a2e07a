"""Checks of what the caller holds: lists, arrays, DataFrames, tensors and sparse matrices.

pandas and PyTorch are no dependencies, and SciPy is slow to import, so their types are told by
their methods.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

IDs = Iterable[str | int | np.integer[Any]]
Floats = NDArray[np.floating[Any]]
Layout = list[int] | slice | int


class Table(NamedTuple):
    """Rows of numbers, with a DataFrame's labels if they came from one.

    `flat` is set if they were given with one axis, as points on a line may be.
    """

    values: Floats
    ids: list[str] | None = None
    columns: list[str] | None = None
    flat: bool = False

    def in_order(self, name: str, columns: Sequence[str] | None) -> Floats:
        """Return the values with their columns matched by name, if both sides have names."""
        if not columns or not self.columns or self.columns == columns:
            return self.values
        place, wanted = {column: k for k, column in enumerate(self.columns)}, set(columns)
        faults = [f"lacks the column {c!r}" for c in columns if c not in place]
        faults += [f"has the extra column {c!r}" for c in self.columns if c not in wanted]
        if faults:
            raise ValueError(f"{name} {' and '.join(faults[:4])}; columns are matched by name")
        return self.values[:, [place[column] for column in columns]]

    def layout(self, columns: Sequence[str] | None) -> Layout:
        """Return the index of columns that gives values the form in which these were given."""
        if self.flat:
            return 0
        if not columns or not self.columns:
            return slice(None)
        place = {column: k for k, column in enumerate(columns)}
        return [place[column] for column in self.columns]


class Pairs(NamedTuple):
    """Sparse costs: `costs[k]` is from the source in row `sources[k]` to that in `targets[k]`."""

    sources: NDArray[np.integer[Any]]
    targets: NDArray[np.integer[Any]]
    costs: Floats

    def as_arrays(self) -> dict[str, Any]:
        """Name the arrays as a frame does."""
        return dict(zip(("pair_sources", "pair_targets", "pair_costs"), self))


def is_pandas(values: object) -> bool:
    return hasattr(values, "iloc")


def is_sparse(values: object) -> bool:
    return hasattr(values, "tocoo") and not is_pandas(values)


def is_tensor(values: object) -> bool:
    return hasattr(values, "requires_grad") and not is_pandas(values)


def one_id(name: str, id: object) -> str:
    """An integer stands for its digits, as a row number does."""
    if isinstance(id, bool) or not isinstance(id, (str, int, np.integer)):
        raise TypeError(f"{name} holds {id!r}; an ID is a string or an integer")
    if id == "":
        raise ValueError(f"{name} holds an empty ID")
    return str(id)


def id_list(name: str, ids: IDs) -> list[str]:
    if isinstance(ids, (str, bytes, int, np.integer)):
        raise TypeError(f"{name} must be a list of IDs; write [{ids!r}]")
    if hasattr(ids, "is_unique") and not is_pandas(ids):
        # A pandas index, whose labels may also be times or tuples.
        return [one_id(name, str(label)) for label in ids]
    return [id if type(id) is str and id else one_id(name, id) for id in ids]


def repeated(labels: Iterable[str]) -> str | None:
    """Return the first label that occurs twice."""
    seen: set[str] = set()
    for label in labels:
        if label in seen:
            return label
        seen.add(label)
    return None


def floats(name: str, values: Any) -> Floats:
    """Return the values in the narrowest float that holds their type."""
    if type(values) is np.ndarray and values.dtype.str == "<f8":
        return values
    if isinstance(values, np.ma.MaskedArray) and values.mask.any():
        raise ValueError(f"{name} has masked values; fill or drop them")
    if is_pandas(values) and values.ndim == 1:
        return _series(name, values)
    if is_tensor(values):
        # NumPy lacks some of the narrow floats.
        narrow = values.is_floating_point() and values.element_size() < 4
        values = (values.float() if narrow else values).detach().cpu()
    array = np.asarray(values.toarray() if is_sparse(values) else values)
    if array.dtype.kind not in "biuf":
        if array.size:
            raise TypeError(f"{name} must be an array of real numbers, not of {array.dtype}")
        return np.empty(array.shape)
    return array.astype("<f4" if np.can_cast(array.dtype, "<f4") else "<f8", copy=False)


def _series(name: str, series: Any) -> Floats:
    missing = series.isna().to_numpy()
    if missing.any():
        raise ValueError(
            f"{name} has no value in row {series.index[missing.argmax()]!r}; fill or drop it")
    # A nullable type with nothing missing, or numbers held as objects, becomes a plain one.
    series = series.infer_objects()
    if series.dtype.kind in "biuf" and not isinstance(series.dtype, np.dtype):
        return floats(name, series.to_numpy(dtype="f8"))
    if series.dtype.kind not in "biuf" and len(series):
        raise TypeError(f"{name} holds {series.dtype}, not real numbers; drop or encode it")
    return floats(name, series.to_numpy())


def table(name: str, values: Any) -> Table:
    """Read rows. One dimension means points on a line."""
    ids = [str(label) for label in values.index] if is_pandas(values) else None
    if not is_pandas(values) or values.ndim == 1:
        array, columns = floats(name, values), None
    else:
        columns = [str(label) for label in values.columns]
        if (twice := repeated(columns)) is not None:
            raise ValueError(f"{name} has two columns named {twice!r}")
        array = _frame(name, values)
    flat = array.ndim == 1 and array.size > 0
    if array.ndim == 1:
        array = array.reshape(len(array), min(len(array), 1))
    if array.ndim != 2:
        raise ValueError(f"{name} has shape {array.shape} and must have a row per point")
    return Table(array, ids, columns, flat)


def _frame(name: str, frame: Any) -> Floats:
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in frame.dtypes):
        array = floats(name, frame.to_numpy())
        if not np.isnan(array).any():
            return array
    return np.column_stack([_series(f"{name}[{label!r}]", one) for label, one in frame.items()])


def sparse_pairs(name: str, matrix: Any) -> Pairs:
    """A stored zero is a pair that costs nothing. Entries stored twice add up, as in SciPy."""
    rows = matrix.tocsr(copy=True)
    rows.sum_duplicates()
    entries = rows.tocoo()
    return allowed(Pairs(entries.row, entries.col, floats(name, entries.data)), name)


def allowed(pairs: Pairs, name: str) -> Pairs:
    """Return the pairs without those that an infinite cost forbids."""
    if (bad := ~(pairs.costs > -np.inf)).any():
        k = bad.argmax()
        raise ValueError(f"{name}[{pairs.sources[k]}, {pairs.targets[k]}] is {pairs.costs[k]}; "
                         "give a number, or infinity to forbid the pair")
    keep = pairs.costs < np.inf
    return Pairs(pairs.sources[keep], pairs.targets[keep], pairs.costs[keep])


def per_point(name: str, values: Any, count: int, ids: list[str] | None = None) -> Floats | None:
    """Return a number for each point, or None for the default, which `[]` also asks for.

    One number stands for itself at every point. A Series is matched to `ids` by its index,
    unless that is the plain row numbers and the IDs are others.
    """
    if values is None:
        return None
    array = floats(name, values)
    if array.shape == (0,):
        return None
    if array.shape not in ((), (count,)):
        raise ValueError(f"{name} has shape {array.shape} for {count} points")
    if not np.isfinite(array).all():
        raise ValueError(f"{name}[{np.argmin(np.isfinite(array))}] is not a finite number")
    if ids is not None and is_pandas(values) and (labels := list(map(str, values.index))) != ids:
        place = {label: k for k, label in enumerate(labels)}
        if len(place) == count and place.keys() == set(ids):
            return array[[place[id] for id in ids]]
        if list(values.index) != list(range(count)):
            raise ValueError(f"the index of {name} is not the points' IDs; make it so, "
                             "or pass its .to_numpy() to go by row")
    return np.broadcast_to(array, count)


def number(name: str, value: ArrayLike) -> float:
    array = floats(name, value)
    if array.size != 1 or not np.isfinite(array).all():
        raise ValueError(f"{name} is {value!r}, and must be one finite number")
    return float(array.item())


def stack(blocks: Sequence[Floats]) -> Floats:
    """Return blocks of positions as one matrix."""
    blocks = [b for b in blocks if len(b)] or blocks[:1] or [np.empty((0, 0))]
    widths = sorted({b.shape[1] for b in blocks})
    if len(widths) > 1:
        raise ValueError(f"some points have {widths[0]} coordinates and some {widths[-1]}")
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
