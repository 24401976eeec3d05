"""The noise of a system's rows: stated, estimated, and that of averaging a halo."""

from dataclasses import dataclass

import numpy as np

from geoflow.covariance.kernel.kernel import Kernel
from geoflow.covariance.kernel.operators import Operators
from geoflow.covariance.observations import Observations
from geoflow.geodesy.arrays import Booleans, Floats, Integers
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.geodesy.quantities import QUANTITIES

# Added to the diagonal, as a share of the signal's variance. It covers the error of the kernel tables.
JITTER = 1e-6
# However many stations a halo row averages, its kernel matches their mean only so well.
_LEAST_MISMATCH = 0.2
# Of a normal variable with variance 1. A median over this is a variance that blunders cannot raise.
MEDIAN_OF_SQUARES = 0.455
TYPICAL_VARIANCE = np.array([(each.typical_noise * each.unit_in_si) ** 2 for each in QUANTITIES.values()])


@dataclass(frozen=True, eq=False)
class NoiseLevels:
    """Each source's noise variance, as a ``factor`` times its ``nominal`` one.

    The nominal variance is the mean of the stated ones, or a typical one if none is ``stated``.
    A factor below 1 scales the stated variances. What lies above 1 is white, and alike for all stations.
    """

    sources: Integers
    code: Integers
    nominal: Floats
    stated: Booleans

    @classmethod
    def of(cls, observations: Observations) -> "NoiseLevels":
        sources, first, which = np.unique(observations.source, return_index=True, return_inverse=True)
        mean = np.bincount(which, observations.variance * observations.count) / np.bincount(which)
        code = observations.sites.code[first].astype(np.int64)
        return cls(sources, code, np.where(mean > 0, mean, TYPICAL_VARIANCE[code]), mean > 0)

    def index(self, observations: Observations) -> Integers:
        """The place of each row's source in these arrays."""
        return np.searchsorted(self.sources, observations.source)

    def shares(self, factor: Floats) -> tuple[Floats, Floats]:
        """For each source: the factor on its stated variances, and the white variance beside them."""
        scaled = np.minimum(factor, 1.0) * self.stated
        return scaled, (factor - scaled) * self.nominal


def add_stated_noise(matrix: Floats, observations: Observations, scale: Floats | float = 1.0) -> None:
    """Add the stated noise, times a factor for each row. Along a line it is correlated as exp(-d / length)."""
    variance = observations.variance * scale
    single = (observations.correlation_length > 0) & (observations.count == 1)
    matrix.flat[:: len(matrix) + 1] += np.where(single, 0.0, variance * _correlated_mean(observations))
    if not single.any():
        return
    up = observations.sites.points.up()
    chosen = np.flatnonzero(single)
    labels = np.stack([observations.source[chosen], observations.line[chosen]])
    which = np.unique(labels, axis=1, return_inverse=True)[1].ravel()
    for line in range(which.max() + 1):
        rows = chosen[which == line]
        distance = MEAN_RADIUS * np.linalg.norm(up[rows, None] - up[rows], axis=-1)
        correlation = np.exp(-distance / observations.correlation_length[rows[0]])
        matrix[np.ix_(rows, rows)] += np.triu(correlation * np.sqrt(np.outer(variance[rows], variance[rows])))


def _correlated_mean(observations: Observations) -> Floats:
    """How much less a mean of correlated noise shrinks than one of white noise."""
    length = observations.correlation_length
    return np.maximum(
        1.0, observations.count * length / np.maximum(length + 2 * observations.sites.spread, 1e-9)
    )


def averaging_noise(kernel: Kernel, mismatch: Operators, observations: Observations) -> Floats:
    """The variance by which the mean of a halo row's stations differs from the smooth value that models it."""
    return np.maximum(kernel.variances(mismatch), 0.0) * (1 / observations.count + _LEAST_MISMATCH)
