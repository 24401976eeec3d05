"""The likelihood of a covariance on independent clusters of rows, with its gradient and curvature."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geoflow.covariance.kernel.kernel import Component, Kernel, Placement
from geoflow.covariance.noise import JITTER, NoiseLevels, add_stated_noise, averaging_noise
from geoflow.covariance.observations import Observations
from geoflow.covariance.roughness import Roughness
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.linalg import lapack
from geoflow.linalg.compiling import compiled


class Score(NamedTuple):
    """Minus the log likelihood, its gradient, and the average information, which stands in for its Hessian."""

    value: float
    gradient: Floats
    curvature: Floats


@dataclass(eq=False)
class Likelihood:
    """Matrices are flat arrays that hold the upper triangle of each cluster's square in turn.

    ``nuisance`` has a column for each systematic effect, times its prior sigma. Each cluster has its own.
    """

    observations: Observations
    clusters: list[Integers]
    levels: NoiseLevels
    nuisance: Floats
    kernel: Kernel

    def __post_init__(self) -> None:
        chosen = np.concatenate(self.clusters)
        self.rows = self.observations[chosen]
        self.source = self.levels.index(self.rows)
        self.sizes = np.array([len(cluster) for cluster in self.clusters])
        self._starts = np.cumsum(self.sizes) - self.sizes
        self._offsets = np.cumsum(self.sizes**2) - self.sizes**2
        size, start, offset = (
            np.repeat(each, self.sizes) for each in (self.sizes, self._starts, self._offsets)
        )
        row = np.arange(len(chosen))
        self._placement = Placement(
            offset + (row - start) * size - start, row, start + size, int(self.sizes @ self.sizes)
        )
        self.diagonal = self._placement.base + row
        self._operators = self.kernel.operators(self.rows.sites)
        self._mismatch = self.kernel.operators(self.rows.sites, mismatch=True)
        self._stated, self._fixed = np.zeros((2, self._placement.size))
        if self.rows.correlation_length.any():
            for cluster, stated in zip(self.clusters, self._squares(self._stated), strict=True):
                add_stated_noise(stated, self.observations[cluster])
        else:
            self._stated[self.diagonal] = self.rows.variance
        if self.nuisance.size:
            for cluster, fixed in zip(self.clusters, self._squares(self._fixed), strict=True):
                fixed += self.nuisance[cluster] @ self.nuisance[cluster].T

    def signal(self, components: tuple[Component, ...]) -> Floats:
        """The matrices of a kernel, with the noise that it implies."""
        kernel = replace(self.kernel, components=components)
        matrices = kernel.elements(self._operators, self._operators, self._placement)
        matrices[self.diagonal] *= 1 + JITTER
        matrices[self.diagonal] += averaging_noise(kernel, self._mismatch, self.rows)
        return matrices

    def variances(self, components: tuple[Component, ...]) -> Floats:
        """Of each row, under a kernel."""
        return replace(self.kernel, components=components).variances(self._operators)

    def rough(self, roughness: Roughness) -> Floats:
        """The matrices of that term."""
        matrices = np.zeros(self._placement.size)
        roughness.add(matrices, self.rows.sites, self.rows.sites, self._placement)
        matrices[self.diagonal] += roughness.in_means(self.rows)
        return matrices

    def score(self, signal: Floats, derivatives: Floats, factor: Floats) -> Score | None:
        """The score in the signal's parameters, then in the log of each noise factor. None if singular."""
        scaled, white = self.levels.shares(factor)
        white_variance = white[self.source] / self.rows.count
        inverse = _total(
            signal, self._fixed, self._stated, scaled[self.source], white_variance, *self._placement[:3]
        )
        if (value := lapack.invert_each(inverse, self.sizes)) is None:
            return None
        by_stated = (factor < 1) & self.levels.stated
        noise_slopes = (
            np.where(by_stated, factor, 0.0)[self.source],
            np.where(by_stated, 0.0, factor * self.levels.nominal)[self.source] / self.rows.count,
        )
        misfit, gradient, curvature = _derivatives(
            inverse,
            derivatives,
            self._stated,
            *noise_slopes,
            self.source,
            len(factor),
            self.rows.value,
            self.sizes,
        )
        return Score(value + misfit / 2, gradient, curvature)

    def _squares(self, flat: Floats) -> list[Floats]:
        return [
            flat[offset : offset + size * size].reshape(size, size)
            for offset, size in zip(self._offsets, self.sizes, strict=True)
        ]


@compiled()
def _total(
    signal: Floats,
    fixed: Floats,
    stated: Floats,
    scaled: Floats,
    white: Floats,
    base: Integers,
    first: Integers,
    last: Integers,
) -> Floats:
    total = np.zeros(len(signal))
    for row in range(len(base)):
        for at in range(base[row] + first[row], base[row] + last[row]):
            total[np.uint64(at)] = (
                signal[np.uint64(at)] + fixed[np.uint64(at)] + scaled[row] * stated[np.uint64(at)]
            )
        total[base[row] + row] += white[row]
    return total


@compiled(fastmath=True)
def _multiply(matrix: Floats, other: Floats, vector: Floats, product: Floats, traces: Floats) -> None:
    """For symmetric matrices: ``matrix`` times the vector, and each row's share of the trace of their product."""
    size = len(vector)
    product[:] = 0.0
    for i in range(size):
        diagonal = i * size + i
        row, other_row = matrix[diagonal + 1 : diagonal + size - i], other[diagonal + 1 : diagonal + size - i]
        later, later_product = vector[i + 1 :], product[i + 1 :]
        here, total, trace = vector[i], 0.0, 0.0
        for j in range(len(row)):
            total += row[j] * later[j]
            trace += row[j] * other_row[j]
            later_product[j] += row[j] * here
        product[i] += total + matrix[diagonal] * here
        traces[i] = 2 * trace + matrix[diagonal] * other[diagonal]


@compiled(fastmath=True)
def _derivatives(
    inverses: Floats,
    derivatives: Floats,
    stated: Floats,
    stated_slope: Floats,
    white_slope: Floats,
    source: Integers,
    sources: int,
    value: Floats,
    sizes: Integers,
) -> tuple[float, Floats, Floats]:
    count = len(derivatives) + sources
    misfit, gradient, curvature = 0.0, np.zeros(count), np.zeros((count, count))
    start, offset = 0, 0
    for size in sizes:
        end = offset + size * size
        inverse = inverses[offset:end]
        weights, work, traces, moved = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros((count, size))
        _multiply(inverse, inverse, value[start : start + size], weights, traces)
        for p in range(len(derivatives)):
            _multiply(derivatives[p, offset:end], inverse, weights, moved[p], traces)
            for i in range(size):
                gradient[p] += traces[i] / 2
        _multiply(stated[offset:end], inverse, weights, work, traces)
        for i in range(size):
            row, p = start + i, len(derivatives) + source[start + i]
            misfit += value[row] * weights[i]
            moved[p, i] = stated_slope[row] * work[i] + white_slope[row] * weights[i]
            gradient[p] += (stated_slope[row] * traces[i] + white_slope[row] * inverse[i * size + i]) / 2
        for p in range(count):
            _multiply(inverse, inverse, moved[p], work, traces)
            for i in range(size):
                gradient[p] -= weights[i] * moved[p, i] / 2
                for q in range(count):
                    curvature[p, q] += work[i] * moved[q, i] / 2
        start, offset = start + size, end
    return misfit, gradient, curvature
