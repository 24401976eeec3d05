"""The rows of a solved system that their neighbours contradict, at a small share of the cost of leave-one-out."""

from typing import NamedTuple

import numpy as np

from geoflow.covariance.heavy_tails import doubt
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.linalg import lapack
from geoflow.linalg.adjustment import Adjustment

_BLOCK = 96
# The squared correlation from which two residuals mostly say the same.
_TIED = 0.5


class Suspects(NamedTuple):
    """Their leave-one-out residuals with the worse ones downweighted, and the variance that downweights each."""

    rows: Integers
    residual: Floats
    sigma: Floats
    doubt: Floats


NO_SUSPECTS = Suspects(np.zeros(0, np.int64), *np.zeros((3, 0)))


class Screening:
    """``rows`` are all that may be beyond the threshold, and ``precision`` is the inverse covariance among them."""

    def __init__(self, adjustment: Adjustment, threshold: float) -> None:
        factor, self._threshold = adjustment.factor, threshold
        # Fewer neighbours predict a row less well, so a block of the factor bounds its precision from below.
        least = [
            lapack.inverse_diagonal(factor[at : at + _BLOCK, at : at + _BLOCK])
            for at in range(0, len(factor), _BLOCK)
        ]
        self.rows = np.flatnonzero(adjustment.weights**2 > threshold**2 * np.concatenate(least))
        self._weights, self._most = adjustment.weights[self.rows], len(factor) // 4
        self.precision = adjustment.precision_among(self.rows)

    def suspects(self, scale: Floats | float) -> Suspects:
        """A blunder also spoils its neighbours' residuals. So the worst is downweighted first, and the rest updated.

        ``scale`` is the factor on each row's variance, for a place that is rougher than the rest.
        """
        weights, precision, updates = self._weights, self.precision.diagonal(), np.zeros((0, len(self.rows)))
        limit, least = np.full(len(weights), self._threshold) * np.sqrt(scale), 1e-9 * precision
        found: list[tuple[float, ...]] = []
        while len(found) < min(self._most, len(weights)):
            variance = 1 / np.maximum(precision, least)
            residual, squares = weights * variance, weights**2 * variance / limit**2
            if squares[worst := int(squares.argmax())] <= 1:
                break
            # Of two readings that only contradict each other, either may be the wrong one.
            tied = (self.precision[worst] - updates[:, worst] @ updates) ** 2 * variance * variance[
                worst
            ] > _TIED
            for row in np.union1d([worst], np.flatnonzero(tied & (squares > max(squares[worst] - 1, 1)))):
                added = float(doubt(residual[row], variance[row], limit[row]))
                found.append((row, residual[row], variance[row] ** 0.5 * limit[row] / self._threshold, added))
                column = self.precision[row] - updates[:, row] @ updates
                pivot = max(column[row], least[row]) + 1 / max(added, 1e-9 * variance[row])
                weights, limit[row] = weights - column * weights[row] / pivot, np.inf
                updates = np.vstack([updates, column / np.sqrt(pivot)])
                precision = precision - updates[-1] ** 2
        places, *columns = np.reshape(found, (-1, 4)).T
        return Suspects(self.rows[places.astype(np.int64)], *columns)
