"""Digests of what a piece of work reads. A result is kept under its digest, and reused while that holds."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoflow.fingerprint import numerics_digest


def digest(*parts: Any) -> str:
    """Of arrays and JSON values, and of the source of the numerics."""
    total = hashlib.sha256(numerics_digest().encode())
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        data = np.ascontiguousarray(part).tobytes() if is_array else json.dumps(part, sort_keys=True).encode()
        total.update(len(data).to_bytes(8, "little"))
        total.update(data)
    return total.hexdigest()[:40]


def short_digest(*parts: Any) -> int:
    """A number of 56 bits for JSON values, the same in every release."""
    return int(hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:14], 16)


def row_digests(columns: Iterable[NDArray[Any]]) -> NDArray[np.uint64]:
    """A well-mixed number for each row of 8-byte columns. A set of rows is known by the sum of theirs."""
    state: Any = np.uint64(0)
    for column in columns:
        state = state + (column + 0).view(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return state
