"""How the residuals near a place compare with those of the whole tile: mountains differ from plains."""

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.solvers.calibrated.neighbours import Neighbours

_LOCAL_NEIGHBOURS = 24


class LocalFactor:
    """A factor on variances, from the ``excess`` of some rows: each squared residual over what was expected."""

    def __init__(self, neighbours: Neighbours, rows: Integers, excess: Floats) -> None:
        self._rows, self._sample = rows, Neighbours(neighbours.observations[rows])
        self._excess = np.minimum(excess, 25.0)

    def __call__(self, up: Floats, without: Integers | None = None) -> Floats:
        """At those directions, each ``without`` the row that lies there."""
        distance, index = self._sample.nearest(up, _LOCAL_NEIGHBOURS)
        weight = 1 / (1 + (distance / (3 * self._sample.spacing)) ** 2) ** 2
        weight -= weight[:, -1:]
        if without is not None:
            weight[self._rows[index] == without[:, None]] = 0.0
        return (np.sum(weight * self._excess[index], axis=1) + 3) / (weight.sum(axis=1) + 3)
