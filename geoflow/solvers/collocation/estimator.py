"""``geoflow.Collocation``."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from geoflow.covariance.models import Covariance
from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import MEAN_RADIUS, Points
from geoflow.geodesy.sites import Sites
from geoflow.linalg.adjustment import undetermined
from geoflow.solvers.collocation.coefficients import correct_coefficients
from geoflow.solvers.collocation.method import CollocationMethod, TrendTerm
from geoflow.solvers.collocation.solution import CollocationSolution
from geoflow.solvers.estimator import Estimator, sites_for
from geoflow.solvers.protocol import CoefficientCorrections, Prediction


class Collocation(Estimator):
    """Least-squares collocation of residuals, in one dense system.

    It takes any mix of quantities at any heights, predicts any of them, and gives formal errors.

    Parameters
    ----------
    reference_degree : int
        The degree to which a reference field was removed from the values.
    error_variances : array_like
        That reference's error degree variances of the anomaly, in mGal^2 from degree 0.
    radius : float
        Of the sphere on which points of height 0 lie, in metres.
    name : str
        The method's own name, so that a catalog's entry can be passed whole.
    covariance : str or mapping, optional
        A model's name, or the keys of a catalog's ``covariance``: ``model``, ``variance`` in mGal^2 at
        ``height`` in metres, ``depth`` or ``length`` in metres, ``b``, ``first_degree``, ``error_scale`` and
        ``degree_variances`` in mGal^2. What is left out is fitted by maximum likelihood.
    noise : {"estimated", "stated"}
        "estimated" raises the noise to the scatter that the data show, and never lowers a stated one.
    trend : {"constant", "height"} or a sequence of them
        Terms of the gravity quantities that are no part of the harmonic field.

    Notes
    -----
    With observations x, their covariance C_xx, their noise D and parameters X of design A, the signal is
    s = C_sx (C_xx + D)^-1 (x - A X): equation (2-36) of Moritz (1972). ``predict`` gives s, without A X.

    Time grows with the cube of the number of stations, and memory with its square: 15,000 need 2 GB. For more,
    use a catalog, which is solved in tiles. The ellipsoid is replaced by a sphere, so remove a reference first.

    Examples
    --------
    >>> import numpy as np
    >>> import geoflow
    >>> longitude, latitude = np.random.default_rng(0).uniform(0, 1, (2, 400))
    >>> anomaly = 15 * np.sin(9 * longitude) * np.cos(7 * latitude)
    >>> estimator = geoflow.Collocation(reference_degree=360)
    >>> estimator = estimator.fit(geoflow.Points(longitude, latitude), anomaly, sigma=0.1)
    >>> value, sigma = estimator.predict(geoflow.Points(0.5, 0.5))
    >>> print(f"{value[0]:.0f} mGal")  # The truth is 13.7.
    14 mGal
    """

    method_type = CollocationMethod
    _method: CollocationMethod

    def __init__(
        self,
        *,
        reference_degree: int = 2,
        error_variances: ArrayLike = (),
        radius: float = MEAN_RADIUS,
        name: Literal["collocation"] = "collocation",
        covariance: str | Mapping[str, Any] | Covariance = "tscherning_rapp",
        noise: Literal["estimated", "stated"] = "estimated",
        trend: TrendTerm | Sequence[TrendTerm] | None = (),
    ) -> None:
        super().__init__(
            reference_degree,
            error_variances,
            radius,
            name=name,
            covariance=covariance,
            noise=noise,
            trend=trend,
        )

    def fit(
        self,
        points: Points,
        values: ArrayLike,
        *,
        quantity: str | ArrayLike = "gravity_anomaly",
        sigma: ArrayLike = 0.0,
        design: ArrayLike | None = None,
    ) -> Self:
        """Fit the covariance, and solve. Return the estimator itself.

        Parameters
        ----------
        points : Points
            The stations. Their heights are in metres above the estimator's sphere.
        values : array_like
            The residual at each station, in the unit of its quantity: mGal, m, arcsec, Eotvos or m2 s-2.
        quantity : str or array_like of str
            What was observed: one name for all stations, or one for each.
        sigma : float or array_like
            The standard deviation of the noise, in the same unit: one for all, or one for each. 0 states none.
        design : array_like, optional
            The matrix A, with a row for each value and a column for each systematic parameter. Its unit is
            that of the value per unit of the parameter. ``parameters`` then holds the estimates.
        """
        observations = self._observations(points, values, quantity, sigma)
        columns = None if design is None else _checked_design(design, observations.sites)
        self._fitted = observations, self._method.solve(observations, self._context, columns)
        return self

    @property
    def parameters(self) -> Prediction:
        """The estimates for the columns of ``design``, with their errors."""
        value, covariance = self._solution.further_parameters()
        return Prediction(value, np.sqrt(covariance.diagonal()))

    def error_covariance(self, points: Points, *, quantity: str | ArrayLike = "gravity_anomaly") -> Floats:
        """The covariance matrix of the errors of ``predict``, in the products of the quantities' units.

        Parameters
        ----------
        points : Points
            Where to predict. Their heights are in metres above the estimator's sphere.
        quantity : str or array_like of str
            What to predict: one name for all points, or one for each.
        """
        sites = sites_for(points, quantity)
        return self._solution.error_covariance(sites) / np.outer(sites.unit_in_si, sites.unit_in_si)

    def coefficient_corrections(self, max_degree: int) -> CoefficientCorrections:
        """What the data add to the reference's harmonic coefficients, and the errors of the sums.

        Parameters
        ----------
        max_degree : int
            The last degree, from 2 to 720.

        Returns
        -------
        cosine, sine, cosine_sigma, sine_sigma : ndarray
            Fully normalised and dimensionless, indexed by degree and order.
        """
        return correct_coefficients(self._solution.harmonic, max_degree)

    @property
    def _solution(self) -> CollocationSolution:
        solution = self._solved()[1]
        assert isinstance(solution, CollocationSolution)
        return solution


def _checked_design(design: ArrayLike, sites: Sites) -> Floats:
    columns = np.asarray(design, dtype=np.float64)
    columns = columns[:, None] if columns.ndim == 1 else columns
    if columns.ndim != 2 or len(columns) != len(sites) or not np.isfinite(columns).all():
        raise InputError(f"`design` needs a row of finite numbers for each of the {len(sites)} values.")
    if len(lacking := undetermined(columns.T @ columns)):
        raise InputError(
            f"The data cannot determine the parameters of columns {lacking.tolist()} of `design`."
        )
    return columns * sites.unit_in_si[:, None]
