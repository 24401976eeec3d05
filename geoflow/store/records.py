"""Arrays and a little JSON in one checksummed file: the form of all work in progress.

A record is a marker, a CRC-32, the length of a JSON header, the header, and the arrays' bytes in its order.
"""

import json
import math
import struct
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoflow.store.storage import Storage

_MARKER = b"geoflow1"
_START = struct.Struct("<8sIQ")


class Record(NamedTuple):
    """What ``write_record`` was given."""

    arrays: dict[str, NDArray[Any]]
    meta: Any


def plain_value(value: Any) -> Any:
    """Let ``json.dumps`` write numpy's numbers and arrays."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot be written as JSON")


def write_record(storage: Storage, name: str, arrays: Mapping[str, ArrayLike], meta: Any = None) -> None:
    """Write arrays of numbers or text, and any JSON value, in one step."""
    contents = {key: np.asarray(array) for key, array in arrays.items()}
    if any(array.dtype.kind in "OV" for array in contents.values()):
        raise TypeError("A record cannot hold arrays of objects or structures")
    layout = [(key, array.dtype.str, array.shape) for key, array in contents.items()]
    header = json.dumps({"arrays": layout, "meta": meta}, default=plain_value).encode()
    parts: list[Any] = [header, *(array.ravel().view(np.uint8) for array in contents.values())]
    storage.write(name, b"".join([_START.pack(_MARKER, _checksum(name, parts), len(header)), *parts]))


def read_record(storage: Storage, name: str) -> Record | None:
    """The record of that name, or None if it is missing or damaged."""
    data = storage.read(name)
    if data is None or len(data) < _START.size:
        return None
    marker, checksum, header_size = _START.unpack_from(data)
    if marker != _MARKER or checksum != _checksum(name, [memoryview(data)[_START.size :]]):
        return None
    offset = _START.size + header_size
    try:
        header = json.loads(data[_START.size : offset])
    except ValueError:  # The header's length lies outside the checksum.
        return None
    arrays = {}
    for key, dtype, shape in header["arrays"]:
        # The copy is aligned and writable, as numba and LAPACK want.
        arrays[key] = np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape).copy()
        offset += arrays[key].nbytes
    return Record(arrays, header["meta"]) if offset == len(data) else None


def _checksum(name: str, parts: list[Any]) -> int:
    # The file's name is included, so that a sound record in the wrong place counts as damaged.
    checksum = zlib.crc32(name.rpartition("/")[2].encode())
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return checksum
