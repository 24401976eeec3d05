"""A plane Helmert transformation with correlated distortions (Moritz 1972, section 5)."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats
from geoflow.linalg import lapack
from geoflow.linalg.adjustment import Adjustment
from geoflow.solvers.protocol import Prediction


class Helmert:
    """A plane similarity transformation, with distortions that are interpolated by collocation.

    Parameters
    ----------
    variance : float
        Of either component of the distortion, in the square of the coordinates' unit.
    length : float
        The distance at which its covariance falls to 1/e, in the coordinates' unit.
    sigma : float
        The noise of a coordinate, in that unit.

    Notes
    -----
    It maps (x, y) to (a + c x + d y, b - d x + c y) plus the distortion (Moritz 1972, section 5). Each component
    of that has the covariance ``variance * exp(-(distance / length)**2)``, and the two are uncorrelated.

    The covariance is yours to give: nothing of it is fitted. The system is dense, with two rows for each point.

    Examples
    --------
    >>> import geoflow
    >>> old = [[0, 0], [1000, 0], [0, 1000]]
    >>> new = [[120, -75], [1120, -75], [120, 925]]
    >>> transformation = geoflow.Helmert(variance=0.01, length=500).fit(old, new)
    >>> transformation.predict([[500, 500]]).value.round(3).tolist()
    [[620.0, 425.0]]
    """

    def __init__(self, *, variance: float, length: float, sigma: float = 0.0) -> None:
        if not (variance >= 0 and length > 0 and sigma >= 0 and 0 < variance + sigma < np.inf):
            raise InputError("Helmert: length must be positive, and so must variance or sigma.")
        self.variance, self.length, self.sigma = variance, length, sigma
        self._adjustment: Adjustment | None = None

    def fit(self, source: ArrayLike, target: ArrayLike) -> Self:
        """Solve from points that are known in both systems. Return the estimator itself.

        Parameters
        ----------
        source, target : array_like
            The same points in the old system and in the new, each of shape (n, 2), in one unit of length.
        """
        source, target = _coordinates(source), _coordinates(target)
        if len(source) != len(target) or len(np.unique(source, axis=0)) < 2:
            raise InputError("Helmert: give the same points in both systems, at two places or more.")
        # Map coordinates run to millions, so both systems are centred first.
        self._source, self._centres = source, (source.mean(axis=0), target.mean(axis=0))
        matrix = self._covariance(source) + (self.sigma**2 + 1e-10 * self.variance) * np.eye(source.size)
        lapack.factorise(matrix)
        self._adjustment = Adjustment(matrix, (target - self._centres[1]).ravel(), self._design(source))
        return self

    def predict(self, source: ArrayLike) -> Prediction:
        """Transform points.

        Parameters
        ----------
        source : array_like
            Points in the old system, of shape (n, 2).

        Returns
        -------
        value, sigma : ndarray
            Their coordinates in the new system, and the errors of those, in the same unit.
        """
        adjustment, source = self._solved(), _coordinates(source)
        cross, design = self._covariance(source), self._design(source)
        value = adjustment.values(cross, design).reshape(-1, 2) + self._centres[1]
        variance = adjustment.variances(cross, design, np.full(source.size, self.variance))
        return Prediction(value, np.sqrt(variance).reshape(-1, 2))

    @property
    def parameters(self) -> Prediction:
        """a, b, c and d, with their errors. The scale is hypot(c, d), and the rotation arctan2(d, c)."""
        adjustment = self._solved()
        uncentre = np.vstack([self._design(np.zeros((1, 2))), np.eye(4)[2:]])
        value = uncentre @ adjustment.parameters + np.r_[self._centres[1], 0.0, 0.0]
        return Prediction(
            value, np.sqrt((uncentre @ adjustment.parameter_covariance @ uncentre.T).diagonal())
        )

    def _solved(self) -> Adjustment:
        if self._adjustment is None:
            raise InputError("Call Helmert.fit first.")
        return self._adjustment

    def _covariance(self, points: Floats) -> Floats:
        squared = ((points[:, None] - self._source) ** 2).sum(axis=-1)
        return np.kron(self.variance * np.exp(-squared / self.length**2), np.eye(2))

    def _design(self, points: Floats) -> Floats:
        x, y = (points - self._centres[0]).T
        one, zero = np.ones(len(x)), np.zeros(len(x))
        return np.stack([one, zero, x, y, zero, one, y, -x], axis=-1).reshape(-1, 4)


def _coordinates(points: ArrayLike) -> Floats:
    array = np.atleast_2d(np.asarray(points, dtype=np.float64))
    if array.ndim != 2 or array.shape[1] != 2 or not np.isfinite(array).all():
        raise InputError("Helmert: coordinates are finite numbers in an array of shape (n, 2).")
    return array
