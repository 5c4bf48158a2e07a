"""The framing of JSON with arrays, for HTTP and for the local engine. docs/api.md describes it."""

import json
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_PREFIX = struct.Struct("<4sHHI")
_SHAPE = struct.Struct("<II")
_ENTRY = struct.Struct("<22s2sII")
_TYPES = {np.dtype("<" + name): name.encode() for name in ("f4", "f8", "i4")}
_encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode


def as_json(document: Mapping[str, Any]) -> bytes:
    return _encode(document).encode()


def matrix_frame(document: Mapping[str, Any], matrix: NDArray[Any]) -> list[bytes]:
    """Return the parts of a frame of version 1, which every release of the server reads."""
    text = as_json(document)
    header = _PREFIX.pack(b"OTNA", 1, matrix.itemsize, len(text)) + _SHAPE.pack(*matrix.shape)
    return [header + text, matrix.tobytes()]


def arrays_frame(document: Mapping[str, Any],
                 arrays: Mapping[str, ArrayLike | None]) -> list[memoryview]:
    """Return the parts of a frame of version 2. They share the memory of contiguous arrays."""
    blocks = [(name, _block(values)) for name, values in arrays.items() if values is not None]
    # Wide numbers go first, after JSON that spaces have padded, so that every array is aligned.
    blocks.sort(key=lambda named: -named[1].itemsize)
    text = as_json(document)
    text += b" " * (-(_PREFIX.size + len(text)) % 8)
    header = [_PREFIX.pack(b"OTNA", 2, len(blocks), len(text))]
    for name, block in blocks:
        columns = block.shape[-1] if block.ndim > 1 else 1
        rows = block.size // max(columns, 1)
        header.append(_ENTRY.pack(name.encode(), _TYPES[block.dtype], rows, columns))
    return [memoryview(b"".join(header) + text),
            *(block.data.cast("B") for _, block in blocks if block.size)]


def _block(values: ArrayLike) -> NDArray[Any]:
    array = np.asarray(values)
    return np.ascontiguousarray(array, array.dtype if array.dtype in _TYPES else "<f8")


def read_frame(data: bytearray) -> tuple[Any, dict[str, NDArray[Any]]]:
    """Return the JSON of a frame of version 2, and its arrays as flat views of `data`."""
    _, _, count, length = _PREFIX.unpack_from(data)
    start = _PREFIX.size + count * _ENTRY.size
    offset = start + length
    arrays = {}
    for name, kind, rows, columns in _ENTRY.iter_unpack(data[_PREFIX.size:start]):
        array = np.frombuffer(data, "<" + kind.decode(), rows * columns, offset)
        arrays[name.rstrip(b"\0").decode()] = array
        offset += array.nbytes
    return json.loads(data[start:start + length]), arrays
