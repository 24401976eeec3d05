"""Sparse matrices of a function that ends at a distance, from a search of neighbouring cubes."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numba import njit

from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.linalg.compiling import compiled

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_KEY_BITS, _MOST_ELEMENTS = 21, 400_000_000


class Places(NamedTuple):
    """Unit vectors, and heights counted in a table's levels. Between levels the table is read linearly."""

    up: Floats
    level: Floats


class SparseColumns:
    """The places that are the columns of matrices.

    ``table[step, row's level, column's level]`` is the function at even steps from 0 to the chord ``reach``.
    """

    def __init__(self, places: Places, table: Floats, reach: float) -> None:
        self._table, self._reach = np.ascontiguousarray(table), reach
        keys = self._keys_of(places.up)
        self._order = np.argsort(keys, kind="stable").astype(np.int32)
        self._keys = keys[self._order]
        self._columns = np.ascontiguousarray(np.column_stack(places)[self._order])

    def matrix(self, places: Places) -> "csr_array":
        """A row for each place. Only the pairs within reach are computed, or take memory."""
        from scipy.sparse import csr_array

        steps = (np.arange(-1, 2)[:, None] << 2 * _KEY_BITS) + (np.arange(-1, 2) << _KEY_BITS)
        # Three cubes in a line have consecutive keys, so 9 ranges hold the 27 cubes around a place.
        cubes, which = np.unique(self._keys_of(places.up), return_inverse=True)
        ranges = np.searchsorted(self._keys, cubes[:, None, None] + steps.reshape(9, 1) + [-1, 2])
        search = np.column_stack(places), which, ranges, self._columns, self._reach
        starts = np.r_[0, np.cumsum(_count(*search))]
        if starts[-1] > _MOST_ELEMENTS:
            raise InputError(
                f"The sparse matrix would have {starts[-1]:,} elements. Set a smaller `support`, or solve "
                "the data in tiles, as a catalog does."
            )
        index, value = np.empty(starts[-1], np.int32), np.empty(starts[-1])
        _fill(*search, self._order, self._table, index, value)
        return csr_array((value, index, starts.astype(np.int32)), shape=(len(which), len(self._order)))

    def _keys_of(self, up: Floats) -> Integers:
        cube = ((up + 1.001) / max(self._reach, 2.0 ** (3 - _KEY_BITS))).astype(np.int64) + 1
        return (cube[:, 0] << 2 * _KEY_BITS) + (cube[:, 1] << _KEY_BITS) + cube[:, 2]


@njit(inline="always")
def _squared_chord(rows: Floats, i: int, columns: Floats, j: int) -> float:
    x, y, z = rows[i, 0] - columns[j, 0], rows[i, 1] - columns[j, 1], rows[i, 2] - columns[j, 2]
    return x * x + y * y + z * z


@compiled()
def _count(rows: Floats, which: Integers, ranges: Integers, columns: Floats, reach: float) -> Integers:
    counts = np.zeros(len(rows), np.int64)
    for i in range(len(rows)):
        count = 0
        for line in range(9):
            for j in range(np.uint64(ranges[which[i], line, 0]), np.uint64(ranges[which[i], line, 1])):
                count += _squared_chord(rows, i, columns, j) < reach * reach
        counts[i] = count
    return counts


@compiled(error_model="numpy")
def _fill(
    rows: Floats,
    which: Integers,
    ranges: Integers,
    columns: Floats,
    reach: float,
    order: np.ndarray,
    table: Floats,
    index: np.ndarray,
    value: Floats,
) -> None:
    found, squares = np.empty(len(columns) + 1, np.uint64), np.empty(len(columns) + 1)
    steps, at = table.shape[0] - 1, 0
    for i in range(len(rows)):
        count = 0
        for line in range(9):
            for j in range(np.uint64(ranges[which[i], line, 0]), np.uint64(ranges[which[i], line, 1])):
                found[count], squares[count] = j, _squared_chord(rows, i, columns, j)
                count += squares[count] < reach * reach
        a, above, u = _between(rows[i, 3], table.shape[1])
        for k in range(count):
            b, beside, v = _between(columns[found[k], 3], table.shape[2])
            step, further, w = _between(np.sqrt(squares[k]) * (steps / reach), steps + 1)
            total = 0.0
            for node, weight in ((step, 1 - w), (further, w)):
                lower = table[node, a, b] * (1 - v) + table[node, a, beside] * v
                upper = table[node, above, b] * (1 - v) + table[node, above, beside] * v
                total += weight * (lower * (1 - u) + upper * u)
            index[at], value[at] = order[found[k]], total
            at += 1


@njit(inline="always")
def _between(place: float, count: int) -> tuple[np.uint64, np.uint64, float]:
    """The nodes on either side of a place, or the last two, and the share of the second."""
    first = max(min(int(place), count - 2), 0)
    return np.uint64(first), np.uint64(min(first + 1, count - 1)), place - first
