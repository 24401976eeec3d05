"""Least-squares collocation (Krarup 1969, Moritz 1972)."""

from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field

from geoflow.covariance.fitting import FittedCovariance, fit_covariance
from geoflow.covariance.models import Covariance
from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import Points
from geoflow.geodesy.sites import Sites, is_gravity
from geoflow.solvers.adjustment import undetermined
from geoflow.solvers.coefficients import CoefficientCorrections, correct_coefficients
from geoflow.solvers.collocation_solution import CollocationSolution
from geoflow.solvers.estimator import Estimator, sites_for
from geoflow.solvers.protocol import Context, Method, Observations, Prediction
from geoflow.solvers.trend import Trend

# The reference holds the long waves of the terrain's attraction, which a slope with height takes out again.
# What is left therefore has power far below the reference's degree.
_FIRST_DEGREE_WITH_HEIGHT = 31
# The prior sigma of a systematic effect during a fit, in units of the largest value that it touches.
_NUISANCE_PRIOR = 3.0


class CovarianceMethod(Method):
    """The settings of every method that is built on a covariance model."""

    # Whether the method's solution has the term of covariance/roughness.py. Otherwise that is fitted as noise.
    takes_roughness: ClassVar[bool] = False

    covariance: Covariance = Covariance()
    noise: Literal["estimated", "stated"] = Field(
        "estimated", description="estimated raises a source's noise to the scatter that its data show."
    )
    trend: Annotated[
        tuple[Literal["constant", "height"], ...],
        BeforeValidator(lambda terms: [terms] if isinstance(terms, str) else terms or ()),
    ] = Field((), description="Local terms of the gravity quantities.")

    def fit(
        self, observations: Observations, context: Context, design: Floats | None = None
    ) -> tuple[FittedCovariance, Trend]:
        """The covariance, whatever the systematic effects in ``design`` may be, and the trend's form."""
        trend, settings = Trend(), self.covariance
        gravity = is_gravity(observations.sites)
        if self.trend and gravity.any():
            trend = Trend(
                tuple(sorted(set(self.trend))), float(np.median(observations.sites.points.height[gravity]))
            )
            if "height" in self.trend and settings.first_degree is None:
                first_degree = min(context.degree + 1, _FIRST_DEGREE_WITH_HEIGHT)
                settings = settings.model_copy(update={"first_degree": first_degree})
        nuisance = trend.design(observations.sites)
        if design is not None:
            largest = (np.abs(observations.value)[:, None] * (design != 0)).max(axis=0)
            size = np.maximum(np.abs(design).max(axis=0), 1e-300)
            nuisance = np.hstack([nuisance, design / size * _NUISANCE_PRIOR * largest])
        estimate = self.noise == "estimated"
        rough = estimate and self.takes_roughness
        return fit_covariance(
            settings, observations, context, nuisance=nuisance, estimate_noise=estimate, rough=rough
        ), trend


class CollocationMethod(CovarianceMethod):
    """Least-squares collocation: any mix of quantities, with formal errors."""

    name: Literal["collocation"] = "collocation"
    sigma_kind: ClassVar[Literal["formal", "calibrated"]] = "formal"
    takes_roughness: ClassVar[bool] = True

    def solve(
        self, observations: Observations, context: Context, design: Floats | None = None
    ) -> CollocationSolution:
        fitted, trend = self.fit(observations, context, design)
        if trend.terms:
            return _TrendedSolution(self, context, fitted, observations, trend, design)
        return CollocationSolution(fitted, observations, trend, self.noise == "estimated", design)


class _TrendedSolution(CollocationSolution):
    """A trend is not harmonic, and has no potential. Other quantities come from a second solution without it."""

    def __init__(
        self,
        method: CollocationMethod,
        context: Context,
        fitted: FittedCovariance,
        observations: Observations,
        trend: Trend,
        design: Floats | None,
    ) -> None:
        super().__init__(fitted, observations, trend, method.noise == "estimated", design)
        self._method, self._context, self._further_design = method, context, design

    @cached_property
    def harmonic(self) -> CollocationSolution:
        method = self._method.model_copy(update={"trend": ()})
        return method.solve(self.observations, self._context, self._further_design)

    def values(self, sites: Sites) -> Floats:
        return self._each("values", sites)

    def predict(self, sites: Sites) -> Prediction:
        return Prediction(*self._each("predict", sites))

    def response(self, sites: Sites, columns: Floats) -> Floats:
        return self._each("response", sites, columns)

    def error_covariance(self, sites: Sites) -> Floats:
        if is_gravity(sites).all():
            return super().error_covariance(sites)
        return self.harmonic.error_covariance(sites)

    def _each(self, name: str, sites: Sites, *arguments: Any) -> Floats:
        """Call a method on the solution that is right for each site. Sites are the last axis of its result."""
        gravity = is_gravity(sites)
        trended = np.asarray(getattr(super(), name)(sites[gravity], *arguments))
        result = np.empty((*trended.shape[:-1], len(sites)))
        result[..., gravity] = trended
        if not gravity.all():
            result[..., ~gravity] = getattr(self.harmonic, name)(sites[~gravity], *arguments)
        return result


class Collocation(Estimator):
    """Least-squares collocation of residuals, in one dense system: time grows with the cube of their number.

    The prediction is C_sx (C_xx + D)^-1 (x - A X), Moritz's (2-36). What ``covariance`` leaves open is fitted
    by maximum likelihood. ``predict`` gives the signal, without the systematic part A X.
    """

    method_type = CollocationMethod
    _method: CollocationMethod

    def fit(
        self,
        points: Points,
        values: ArrayLike,
        *,
        quantity: str | ArrayLike = "gravity_anomaly",
        sigma: ArrayLike = 0.0,
        design: ArrayLike | None = None,
    ) -> Self:
        """Solve. ``design`` is A: a row for each value, in its unit, and a column for each parameter."""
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
        """The covariance matrix of the errors of ``predict`` at the points."""
        sites = sites_for(points, quantity)
        return self._solution.error_covariance(sites) / np.outer(sites.unit_in_si, sites.unit_in_si)

    def coefficient_corrections(self, max_degree: int) -> CoefficientCorrections:
        """What the data add to the reference's harmonic coefficients, and the errors of the sums."""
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
