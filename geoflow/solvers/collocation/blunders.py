"""The rows of a solved system that their neighbours contradict, at a small share of the cost of leave-one-out."""

from typing import NamedTuple

import numpy as np

from geoflow.covariance.heavy_tails import doubt
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.linalg import lapack
from geoflow.linalg.adjustment import Adjustment

_BLOCK = 96


class Suspects(NamedTuple):
    """Their leave-one-out residuals with the worse ones downweighted, and the variance that downweights each."""

    rows: Integers
    residual: Floats
    sigma: Floats
    doubt: Floats


NO_SUSPECTS = Suspects(np.zeros(0, np.int64), *np.zeros((3, 0)))


class Screening:
    """``rows`` are all that may be beyond the threshold."""

    def __init__(self, adjustment: Adjustment, threshold: float) -> None:
        factor, self._threshold = adjustment.factor, threshold
        # Fewer neighbours predict a row less well, so a block of the factor bounds its precision from below.
        least = [
            lapack.inverse_diagonal(factor[at : at + _BLOCK, at : at + _BLOCK])
            for at in range(0, len(factor), _BLOCK)
        ]
        self.rows = np.flatnonzero(adjustment.weights**2 > threshold**2 * np.concatenate(least))
        self._weights, self._most = adjustment.weights[self.rows], len(factor) // 4
        self._precision = adjustment.precision_among(self.rows)

    def suspects(self, scale: Floats | float) -> Suspects:
        """A blunder also spoils its neighbours' residuals. So the worst is downweighted first, and the rest updated.

        ``scale`` is the factor on each row's variance, for a place that is rougher than the rest.
        """
        weights, precision, updates = self._weights, self._precision.diagonal(), np.zeros((0, len(self.rows)))
        limit, least = np.full(len(weights), self._threshold) * np.sqrt(scale), 1e-9 * precision
        found: list[tuple[float, ...]] = []
        while len(found) < min(self._most, len(weights)):
            worst = int((weights**2 / np.maximum(precision, least) / limit**2).argmax())
            variance = 1 / max(precision[worst], least[worst])
            residual = weights[worst] * variance
            if not (added := float(doubt(residual, np.array(variance), limit[worst]))):
                break
            found.append((worst, residual, variance**0.5 * limit[worst] / self._threshold, added))
            column, pivot = self._precision[worst] - updates[:, worst] @ updates, 1 / variance + 1 / added
            weights, limit[worst] = weights - column * weights[worst] / pivot, np.inf
            updates = np.vstack([updates, column / np.sqrt(pivot)])
            precision = precision - updates[-1] ** 2
        places, *columns = np.reshape(found, (-1, 4)).T
        return Suspects(self.rows[places.astype(np.int64)], *columns)
