"""Collocation's own system, by conjugate gradients that a finite covariance preconditions.

A finite function alone has too little of the long waves and too much of the short, and needs hundreds of
iterations. So a few full columns carry the long waves, and Ks cuts off the covariance of what they leave.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geoflow.covariance.finite.assembly import Places, SparseColumns
from geoflow.covariance.finite.functions import sanso_schuh
from geoflow.covariance.finite.kernel import chord, tabulate
from geoflow.covariance.kernel.kernel import Kernel
from geoflow.covariance.noise import JITTER
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.sites import Sites
from geoflow.linalg import lapack
from geoflow.linalg.compiling import compiled
from geoflow.solvers.calibrated.calibration import in_batches
from geoflow.solvers.finite.system import SparseSystem

_MOST_ITERATIONS, _TOLERANCE, _BLOCK, _KEPT_ELEMENTS = 500, 1e-6, 1024, 32_000_000
_ROWS_TO_A_COLUMN, _COLUMN_ELEMENTS, _COLUMNS_AT_ONCE = 8, 20_000_000, 32
# Keeps the errors of the kernel's tables from growing along the columns.
_PIVOT_JITTER = 1e-4


class Converged(NamedTuple):
    weights: Floats
    iterations: int


class ExactSystem:
    """The full matrix C + D + A A', of which 256 MB at most are kept. The rest is computed for each product."""

    def __init__(self, kernel: Kernel, sites: Sites, noise: Floats, design: Floats, support: float) -> None:
        self._kernel, self._design = kernel, design
        parts = [slice(start, start + _BLOCK) for start in range(0, len(sites), _BLOCK)]
        self._parts = [(part, kernel.operators(sites[part])) for part in parts]
        variance = np.concatenate([kernel.variances(each) for _, each in self._parts])
        self._diagonal = noise + JITTER * variance
        self.preconditioner = self._approximate(sites, variance, min(support / kernel.radius, np.pi))

    def solve(self, values: Floats) -> Converged | None:
        """None if the iterations do not converge."""
        from scipy.sparse.linalg import LinearOperator, cg

        kept: dict[tuple[int, int], Floats] = {}
        steps: list[None] = []

        def multiply(vector: Floats) -> Floats:
            product = self._diagonal * vector + self._design @ (vector @ self._design)
            for rows, columns, block in self._blocks(kept):
                product[rows] += block @ vector[columns]
                if rows != columns:
                    product[columns] += vector[rows] @ block
            return product

        matrix, inverse = (
            LinearOperator((len(values),) * 2, each, dtype=np.float64)
            for each in (multiply, self.preconditioner.solve)
        )
        weights, failed = cg(
            matrix,
            values,
            rtol=_TOLERANCE,
            maxiter=_MOST_ITERATIONS,
            M=inverse,
            callback=lambda _: steps.append(None),
        )
        return None if failed else Converged(weights, len(steps))

    def predict(self, sites: Sites, design: Floats, weights: Floats) -> Floats:
        """Any quantity at the sites, which have those rows of the design."""

        def batch(rows: slice) -> Floats:
            operators = self._kernel.operators(sites[rows])
            return np.sum(
                [self._kernel.cross(operators, each) @ weights[at] for at, each in self._parts], axis=0
            )

        return in_batches(batch, len(sites), 2 * _BLOCK) + design @ (weights @ self._design)

    def _blocks(self, kept: dict[tuple[int, int], Floats]) -> Iterator[tuple[slice, slice, Floats]]:
        for i, (rows, left) in enumerate(self._parts):
            for j, (columns, right) in enumerate(self._parts[: i + 1]):
                block = kept[i, j] if (i, j) in kept else self._kernel.cross(left, right)
                if len(kept) * _BLOCK**2 < _KEPT_ELEMENTS:
                    kept[i, j] = block
                yield rows, columns, block

    def _approximate(self, sites: Sites, variance: Floats, angle: float) -> SparseSystem:
        places = Places(sites.points.up(), np.zeros(len(sites)))
        taper = tabulate(lambda each: sanso_schuh(angle / 2, each), angle)[:, None, None]
        matrix = SparseColumns(places, taper, float(chord(angle))).matrix(places)
        long_waves, everything = self._long_waves(sites, variance), self._kernel.operators(sites)
        size = max(_BLOCK**2 // len(sites), 1)
        for start in range(0, len(sites), size):
            whole = self._kernel.cross(self._kernel.operators(sites[start : start + size]), everything)
            _taper_remainder(matrix.data, matrix.indptr, matrix.indices, start, whole, long_waves)
        return SparseSystem(matrix, self._diagonal, np.hstack([long_waves, self._design]), places.up)

    def _long_waves(self, sites: Sites, variance: Floats) -> Floats:
        """The first columns of a Cholesky factor, with pivots drawn where most variance is left."""
        count = min(len(sites) // _ROWS_TO_A_COLUMN, _COLUMN_ELEMENTS // len(sites))
        columns, everything = np.zeros((len(sites), count)), self._kernel.operators(sites)
        chance, left = np.random.default_rng(0), variance.copy()
        for done in range(0, count, _COLUMNS_AT_ONCE):
            size = min(_COLUMNS_AT_ONCE, count - done)
            weight = np.maximum(left, JITTER * variance)
            pivots = chance.choice(len(sites), size, replace=False, p=weight / weight.sum())
            block = self._kernel.cross(everything, self._kernel.operators(sites[pivots]))
            block -= columns[:, :done] @ columns[pivots, :done].T
            corner = block[pivots] + np.diag(_PIVOT_JITTER * variance[pivots])
            if not lapack.factorise(corner):
                return np.ascontiguousarray(columns[:, :done])
            columns[:, done : done + size] = lapack.whiten(corner, block)
            left -= np.sum(block**2, axis=1)
        return columns


@compiled(fastmath=True)
def _taper_remainder(
    taper: Floats, starts: Integers, columns: Integers, first: int, whole: Floats, long_waves: Floats
) -> None:
    """Multiply the rows from ``first`` on by the ``whole`` covariance less that of the long waves."""
    for row in range(first, first + len(whole)):
        for at in range(starts[row], starts[row + 1]):
            ours, theirs, carried = long_waves[row], long_waves[columns[at]], 0.0
            for k in range(len(ours)):
                carried += ours[k] * theirs[k]
            taper[at] *= whole[row - first, columns[at]] - carried
