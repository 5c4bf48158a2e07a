"""Checks of the caller's arrays, and the binary form in which they travel."""

import json
import struct
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

MEDIA_TYPE = "application/vnd.otnode.arrays"

IDs = Iterable[str | int | np.integer[Any]]
Floats = NDArray[np.floating[Any]]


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
    return [one_id(name, id) for id in ids]


def _floats(name: str, values: ArrayLike) -> Floats:
    """Return the values in the narrowest float that holds their type."""
    if isinstance(values, np.ma.MaskedArray) and values.mask.any():
        raise ValueError(f"{name} has masked values; fill or drop them")
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be a dense array of real numbers, not of {array.dtype}")
    return array.astype("<f4" if np.can_cast(array.dtype, "<f4") else "<f8", copy=False)


def matrix(name: str, values: ArrayLike) -> Floats:
    array = _floats(name, values)
    if array.shape == (0,):
        return array.reshape(0, 0)
    if array.ndim != 2:
        raise ValueError(
            f"{name} has shape {array.shape} and must have a row per point; use [x] for one "
            "point, or x.reshape(-1, 1) for points on a line")
    return array


def weight_list(name: str, values: ArrayLike, count: int) -> list[float]:
    """One number stands for that weight at every point."""
    array = _floats(name, values)
    if array.shape not in ((), (count,)):
        raise ValueError(f"{name} has shape {array.shape} for {count} points")
    if not np.isfinite(array).all():
        raise ValueError(f"{name}[{np.argmin(np.isfinite(array))}] is not a finite number")
    return [float(w) for w in np.broadcast_to(array, count)]


def encode(document: dict[str, Any], blocks: Sequence[Floats]) -> list[bytes]:
    """Return the parts of a body: the document, and the blocks as one matrix."""
    blocks = [b for b in blocks if len(b)] or blocks[:1]
    widths = sorted({b.shape[1] for b in blocks}) or [0]
    if len(widths) > 1:
        raise ValueError(f"some points have {widths[0]} coordinates and some {widths[-1]}")
    size = max((b.itemsize for b in blocks), default=8)
    text = json.dumps(document, allow_nan=False, separators=(",", ":")).encode()
    prefix = struct.pack("<4sHHIII", b"OTNA", 1, size, len(text), sum(map(len, blocks)), widths[0])
    return [prefix + text, *(b.astype(f"<f{size}", copy=False).tobytes() for b in blocks)]
