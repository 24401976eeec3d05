"""The Cholesky factor of a sparse covariance matrix, by nested dissection.

A strip as wide as the support cuts the stations into two halves that share no element. Each half is cut in
turn, and eliminated before the strip. All arithmetic is then on small full blocks, by LAPACK.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.linalg import lapack
from geoflow.linalg.compiling import compiled

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_UNCUT = 192


@dataclass(frozen=True, eq=False)
class _Front:
    """Rows that are eliminated together. ``border`` are the later rows that they then touch."""

    own: Integers
    border: Integers
    factor: Floats
    coupling: Floats
    children: list["_Front"]


class SparseCholesky:
    """``up`` places each row on the sphere. Raises LinAlgError unless matrix + diagonal is positive definite."""

    def __init__(self, matrix: "csr_array", diagonal: Floats, up: Floats) -> None:
        self._size = len(up)
        self._fronts: list[_Front] = []
        self._eliminate(matrix, diagonal, up, np.arange(len(up)))

    def solve(self, values: Floats) -> Floats:
        """The inverse times each row of the values."""
        rows = np.array(values, dtype=np.float64, ndmin=2)
        for front in self._fronts:
            whitened = lapack.whiten(front.factor, rows.take(front.own, axis=1))
            rows[:, front.own] = whitened
            rows[:, front.border] -= whitened @ front.coupling.T
        for front in reversed(self._fronts):
            rest = rows.take(front.own, axis=1) - rows.take(front.border, axis=1) @ front.coupling
            rows[:, front.own] = lapack.finish_solve(front.factor, rest)
        return rows.reshape(values.shape)

    def inverse_diagonal(self) -> Floats:
        """Exactly, from only those elements of the inverse that the factor has too."""
        diagonal, place = np.empty(self._size), np.empty(self._size, np.int64)
        waiting = [(self._fronts[-1], np.zeros((0, 0)))]
        while waiting:
            front, outer = waiting.pop()
            gain = lapack.finish_solve(front.factor, front.coupling.copy())
            cross = -(outer @ gain)
            inner = lapack.inverse(front.factor) - gain.T @ cross
            diagonal[front.own] = inner.diagonal()
            if front.children:
                whole = np.block([[inner, cross.T], [cross, outer]])
                place[np.r_[front.own, front.border]] = np.arange(len(whole))
                for child in front.children:
                    waiting.append((child, whole[np.ix_(place[child.border], place[child.border])]))
        return diagonal

    def _eliminate(self, matrix: "csr_array", diagonal: Floats, up: Floats, rows: Integers) -> Floats:
        """Append the fronts of those rows, and return what their elimination takes from the last one's border."""
        own, parts = _dissect(matrix, up, rows)
        children, updates = [], []
        for part in parts:
            updates.append(self._eliminate(matrix, diagonal, up, part))
            children.append(self._fronts[-1])
        touched = np.zeros(self._size, bool)
        touched[matrix[own].indices] = True
        for child in children:
            touched[child.border] = True
        touched[rows] = False
        border = np.flatnonzero(touched)

        place = np.full(self._size, -1)
        place[np.r_[own, border]] = np.arange(len(own) + len(border))
        panel = np.zeros((len(own) + len(border), len(own)))
        _scatter(panel, matrix.indptr, matrix.indices, matrix.data, own, place)
        factor, coupling = panel[: len(own)], panel[len(own) :]
        factor[np.diag_indices(len(own))] += diagonal[own]
        for child, update in zip(children, updates, strict=True):
            _add(panel, update, place[child.border], -1.0)
        if not lapack.factorise(factor):
            raise np.linalg.LinAlgError
        lapack.whiten(factor, coupling)
        taken = coupling @ coupling.T
        for child, update in zip(children, updates, strict=True):
            _add(taken, update, place[child.border] - len(own), 1.0)
        self._fronts.append(_Front(own, border, factor, coupling, children))
        return taken


def _dissect(matrix: "csr_array", up: Floats, rows: Integers) -> tuple[Integers, list[Integers]]:
    """A strip across the rows' longest axis, and the rows on either side of it."""
    if len(rows) <= _UNCUT:
        return rows, []
    centred = up[rows] - up[rows].mean(axis=0)
    rows = rows[np.argsort(centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1], kind="stable")]
    rank = np.full(len(up), -1)
    rank[rows] = np.arange(len(rows))
    furthest = _furthest(matrix.indptr, matrix.indices, rows, rank)
    # The cut leaves as many rows clear of it on the near side as lie beyond it.
    clear = np.cumsum(np.bincount(furthest, minlength=len(rows)))
    cut = min(int(np.searchsorted(clear + np.arange(1, len(rows) + 1), len(rows))) + 1, len(rows) - 1)
    before = furthest < cut
    if before.sum() < len(rows) // 16:
        return rows, []
    before[cut - 1] = False  # Keeps the strip from being empty.
    return rows[:cut][~before[:cut]], [rows[before], rows[cut:]]


@compiled()
def _furthest(starts: Integers, columns: Integers, rows: Integers, rank: Integers) -> Integers:
    furthest = np.empty(len(rows), np.int64)
    for i, row in enumerate(rows):
        highest = i
        for column in columns[starts[row] : starts[row + 1]]:
            highest = max(highest, rank[np.uint64(column)])
        furthest[i] = highest
    return furthest


@compiled()
def _scatter(
    panel: Floats, starts: Integers, columns: Integers, values: Floats, own: Integers, place: Integers
) -> None:
    for i, row in enumerate(own):
        for at in range(starts[row], starts[row + 1]):
            if place[columns[at]] >= 0:
                panel[place[columns[at]], i] = values[at]


@compiled()
def _add(target: Floats, update: Floats, place: Integers, sign: float) -> None:
    """Add those elements of the update whose places lie within the target."""
    inside = np.flatnonzero((place >= 0) & (place < target.shape[1])).astype(np.uint64)
    to = place[inside].astype(np.uint64)
    for i in range(len(place)):
        if place[i] >= 0:
            row, source = target[place[i]], update[i]
            for j in range(len(inside)):
                row[to[j]] += sign * source[inside[j]]
