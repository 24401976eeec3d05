"""Least-squares collocation (Krarup 1969, Moritz 1972)."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

import numpy as np
from pydantic import BeforeValidator, Field

from geoflow.covariance.fit.clusters import evenly
from geoflow.covariance.fit.findings import coarse_findings
from geoflow.covariance.fit.fitting import FittedCovariance, fit_covariance
from geoflow.covariance.fit.terms import Scope, sees_few_waves
from geoflow.covariance.fit.unknowns import Estimates
from geoflow.covariance.kernel.kernel import Kernel
from geoflow.covariance.models import Covariance
from geoflow.covariance.relief import Relief, follows_ground
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.sites import Sites, is_gravity
from geoflow.linalg import lapack
from geoflow.solvers.collocation.coefficients import correct_coefficients
from geoflow.solvers.collocation.solution import CollocationSolution
from geoflow.solvers.collocation.system import factorise
from geoflow.solvers.collocation.trend import Trend
from geoflow.solvers.protocol import (
    Ability,
    CoefficientCorrections,
    Context,
    Method,
    Observations,
    Prediction,
)

TrendTerm = Literal["constant", "height"]

# The reference holds the long waves of the terrain's attraction, which a slope with height takes out again.
# What is left therefore has power far below the reference's degree.
_FIRST_DEGREE_WITH_HEIGHT = 31
# The prior sigma of a systematic effect during a fit, in units of the largest value that it touches.
_NUISANCE_PRIOR = 3.0
_COARSE_ROWS = 300


class CovarianceMethod(Method):
    """The settings of every method that is built on a covariance model."""

    # Whether its solution has the terms beside the field and white noise. Otherwise they are fitted as noise.
    takes_all_terms: ClassVar[bool] = False

    covariance: Covariance = Covariance()
    noise: Literal["estimated", "stated"] = Field(
        "estimated", description="estimated raises a source's noise to the scatter that its data show."
    )
    trend: Annotated[
        tuple[TrendTerm, ...],
        BeforeValidator(lambda terms: [terms] if isinstance(terms, str) else terms or ()),
    ] = Field((), description="Local terms of the gravity quantities.")

    @property
    def harmonic(self) -> Self:
        """The same method without a trend."""
        return self.model_copy(update={"trend": ()})

    def fit(
        self,
        observations: Observations,
        context: Context,
        design: Floats | None = None,
        scope: Scope = "local",
    ) -> tuple[FittedCovariance, Trend]:
        """The covariance, whatever the systematic effects in ``design`` may be, and the trend's form."""
        trend, settings = Trend(), self.covariance
        gravity = is_gravity(observations.sites)
        if self.trend and gravity.any():
            # A stated size or depth holds at the stations' true heights.
            may_level = self.takes_all_terms and settings.variance is None and settings.depth is None
            trend = Trend(
                tuple(sorted(set(self.trend))),
                float(np.median(observations.sites.points.height[gravity])),
                flat=may_level and "height" in self.trend and follows_ground(observations, context.degree),
            )
            if "height" in self.trend and settings.first_degree is None:
                first_degree = min(context.degree + 1, _FIRST_DEGREE_WITH_HEIGHT)
                settings = settings.model_copy(update={"first_degree": first_degree})
        elif (
            self.takes_all_terms
            and not context.valley_variance
            and sees_few_waves(observations, context, scope)
        ):
            trend = Trend.of_small_survey(observations)
        nuisance = trend.design(observations.sites)
        if design is not None:
            largest = (np.abs(observations.value)[:, None] * (design != 0)).max(axis=0)
            size = np.maximum(np.abs(design).max(axis=0), 1e-300)
            nuisance = np.hstack([nuisance, design / size * _NUISANCE_PRIOR * largest])
        observations = replace(observations, sites=trend.levelled(observations.sites))
        terms: dict[str, Any] = {
            "estimate_noise": self.noise == "estimated",
            "all_terms": self.takes_all_terms,
            "only_gravity": trend.flat,
        }
        return fit_covariance(settings, observations, context, nuisance=nuisance, scope=scope, **terms), trend


class CollocationMethod(CovarianceMethod):
    """Least-squares collocation: any mix of quantities, with formal errors."""

    name: Literal["collocation"] = "collocation"
    sigma_kind: ClassVar[Literal["formal", "calibrated"]] = "formal"
    takes_all_terms: ClassVar[bool] = True
    abilities: ClassVar[frozenset[Ability]] = frozenset(get_args(Ability))

    def solve(
        self, observations: Observations, context: Context, design: Floats | None = None
    ) -> CollocationSolution:
        if self.trend and is_gravity(observations.sites).any():
            return _TrendedSolution(self, observations, context, design)
        context = self._guided(observations, context, design)
        observations, context, relief = self._without_relief(observations, context)
        fitted, trend = self.fit(observations, context, design)
        estimated = self.noise == "estimated"
        return CollocationSolution(
            fitted, observations, trend, estimated, design, relief, context.doubt_beyond
        )

    def has(self, ability: Ability) -> bool:
        # With a trend, gravity and the geoid come from two solutions, whose errors have no joint covariance.
        return super().has(ability) and not (ability == "planned" and self.trend)

    def stated_kernel(self, observations: Observations, context: Context) -> Kernel | None:
        if self.covariance.variance is None:
            return None
        return self.fit(observations, replace(context, settled=True))[0].kernel

    def wants_guide(self, only_gravity: bool) -> bool:
        return not (self.trend and only_gravity)

    def estimate(
        self, observations: Observations, context: Context, design: Floats | None, scope: Scope
    ) -> Estimates:
        observations, context, _ = self._without_relief(observations, context)
        return self.harmonic.fit(observations, context, design, scope)[0].estimates

    def _without_relief(
        self, observations: Observations, context: Context
    ) -> tuple[Observations, Context, Relief | None]:
        relief = Relief.of(observations, context.degree) if self.noise == "estimated" else None
        if relief is None:
            return observations, context, None
        observations, valleys = relief.reduce(observations)
        return observations, replace(context, valley_variance=valleys), relief

    def _guided(self, observations: Observations, context: Context, design: Floats | None) -> Context:
        """A system on its own makes its own coarse fit. Without the reference's errors there is none to make."""
        if context.guide or context.settled or not context.error_variances.any():
            return context
        rows = evenly(np.arange(len(observations)), _COARSE_ROWS)
        found = self.estimate(observations[rows], context, None if design is None else design[rows], "coarse")
        return replace(context, guide=coarse_findings(found))

    def whiten(
        self,
        observations: Observations,
        design: Floats,
        fitted_on: tuple[Observations, Floats],
        context: Context,
    ) -> Floats:
        observations = self._without_relief(observations, context)[0]
        around, context, _ = self._without_relief(fitted_on[0], context)
        fitted, _ = self.harmonic.fit(around, context, fitted_on[1])
        factor = factorise(fitted, observations, self.noise == "estimated")
        return lapack.whiten(factor, np.array([*design.T, observations.value]))

    def correct_coefficients(
        self, observations: Observations, context: Context, design: Floats, max_degree: int
    ) -> CoefficientCorrections:
        return correct_coefficients(self.harmonic.solve(observations, context, design), max_degree)


class _TrendedSolution(CollocationSolution):
    """A trend is not harmonic, and has no potential. Other quantities come from a second solution without it."""

    def __init__(
        self, method: CollocationMethod, observations: Observations, context: Context, design: Floats | None
    ) -> None:
        # The guide is of the residuals as they are, and this covariance of what the trend leaves.
        fitted, trend = method.fit(observations, replace(context, guide={}, settled=False), design)
        super().__init__(
            fitted, observations, trend, method.noise == "estimated", design, None, context.doubt_beyond
        )
        self._solve_harmonic = partial(method.harmonic.solve, observations, context, design)

    @cached_property
    def harmonic(self) -> CollocationSolution:
        return self._solve_harmonic()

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
