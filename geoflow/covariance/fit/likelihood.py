"""The likelihood of a covariance on independent clusters of rows, with its gradient and curvature."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geoflow.covariance.kernel.kernel import Placement
from geoflow.covariance.observations import Observations
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.linalg import lapack
from geoflow.linalg.compiling import compiled


class Score(NamedTuple):
    """Minus the log likelihood, its gradient, and the average information, which stands in for its Hessian."""

    value: float
    gradient: Floats
    curvature: Floats


class Slope(NamedTuple):
    """The covariance's derivative is ``factor`` times ``matrices``, or a diagonal in their place.

    It is in the log of the unknown with that ``key``. With a key for each source, it ties no two sources.
    """

    key: str | Sequence[str]
    matrices: Floats
    factor: Floats | float = 1.0


class Likelihood:
    """Matrices are flat arrays that hold the upper triangle of each cluster's square in turn.

    ``nuisance`` has a column for each systematic effect, times its prior sigma. Each cluster has its own.
    ``doubt`` is the variance that each row has for being a likely blunder.
    """

    def __init__(self, observations: Observations, clusters: list[Integers], nuisance: Floats) -> None:
        self.clusters, self.rows = (
            [observations[each] for each in clusters],
            observations[np.concatenate(clusters)],
        )
        self.source = np.searchsorted(np.unique(observations.source), self.rows.source)
        self.doubt = np.zeros(len(self.rows))
        self._sizes = sizes = np.array([len(cluster) for cluster in clusters])
        size, start, offset = (
            np.repeat(each, sizes)
            for each in (sizes, np.cumsum(sizes) - sizes, np.cumsum(sizes**2) - sizes**2)
        )
        row = np.arange(len(self.rows))
        self.placement = Placement(
            offset + (row - start) * size - start, row, start + size, int(sizes @ sizes)
        )
        self.diagonal = self.placement.base + row
        self.fixed = self.zeros()
        for cluster, fixed in zip(clusters, self.squares(self.fixed) if nuisance.size else (), strict=False):
            fixed += nuisance[cluster] @ nuisance[cluster].T

    def zeros(self) -> Floats:
        return np.zeros(self.placement.size)

    def squares(self, flat: Floats) -> list[Floats]:
        parts = np.split(flat, np.cumsum(self._sizes**2)[:-1])
        return [part.reshape(size, size) for part, size in zip(parts, self._sizes, strict=True)]

    def add(self, total: Floats, matrices: Floats, factor: Floats | float = 1.0) -> None:
        """Add matrices or a diagonal, times a factor for each row."""
        if len(matrices) == len(self.rows):
            total[self.diagonal] += factor * matrices
        else:
            _add(total, matrices, np.broadcast_to(factor, len(self.rows)).copy(), *self.placement[:3])

    def score(self, total: Floats, slopes: Sequence[Slope], keys: Sequence[str]) -> Score | None:
        """In the unknowns with those keys. It overwrites ``total``, and is None if that is singular."""
        total[self.diagonal] += self.doubt
        if (value := lapack.invert_each(total, self._sizes)) is None:
            return None
        weights, precision = _multiply(total, total, self.rows.value, self._sizes)[0], total[self.diagonal]
        self._latest = weights, precision, self.doubt
        # A last row takes what belongs to no unknown.
        place, rows = {key: at for at, key in enumerate(keys)}, np.arange(len(weights))
        moved, gradient = np.zeros((len(keys) + 1, len(rows))), np.zeros(len(keys) + 1)
        for key, matrices, factor in slopes:
            names = [key] if isinstance(key, str) else key
            if not any(name in place for name in names):
                continue
            which = np.array([place.get(name, len(keys)) for name in names])[self.source * (len(names) > 1)]
            if len(matrices) == len(rows):
                product, traces = matrices * weights, matrices * precision
            else:
                product, traces = _multiply(matrices, total, weights, self._sizes)
            moved[which, rows] += factor * product
            gradient += np.bincount(which, factor * (traces - weights * product) / 2, len(gradient))
        solved = np.array([_multiply(total, total, each, self._sizes)[0] for each in moved[:-1]])
        curvature = np.einsum("ik,jk->ij", solved, moved[:-1]) / 2
        return Score(value + float(weights @ self.rows.value) / 2, gradient[:-1], curvature)

    def left_out(self) -> tuple[Floats, Floats]:
        """At the last score: each row less its prediction from its cluster, and that variance without its doubt."""
        weights, precision, doubt = self._latest
        return weights / precision, np.maximum(1 / precision - doubt, 1e-9 / precision)


@compiled(fastmath=True)
def _add(
    total: Floats, matrices: Floats, factor: Floats, base: Integers, first: Integers, last: Integers
) -> None:
    for row in range(len(base)):
        start, stop, scale = base[row] + first[row], base[row] + last[row], factor[row]
        target, source = total[start:stop], matrices[start:stop]
        for at in range(len(target)):
            target[at] += scale * source[at]


@compiled(fastmath=True)
def _multiply(matrices: Floats, others: Floats, vector: Floats, sizes: Integers) -> tuple[Floats, Floats]:
    """For symmetric matrices: ``matrices`` times the vector, and each row's share of the trace of their product."""
    product, traces = np.zeros(len(vector)), np.zeros(len(vector))
    start, offset = 0, 0
    for size in sizes:
        for i in range(size):
            diagonal, end, at = offset + i * size + i, offset + (i + 1) * size, start + i
            row, other_row = matrices[diagonal + 1 : end], others[diagonal + 1 : end]
            later, later_product = vector[at + 1 : start + size], product[at + 1 : start + size]
            here, total, trace = vector[at], 0.0, 0.0
            for j in range(len(row)):
                total += row[j] * later[j]
                trace += row[j] * other_row[j]
                later_product[j] += row[j] * here
            product[at] += total + matrices[diagonal] * here
            traces[at] = 2 * trace + matrices[diagonal] * others[diagonal]
        start, offset = start + size, offset + size * size
    return product, traces
