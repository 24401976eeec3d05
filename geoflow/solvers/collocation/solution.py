"""One dense collocation system, solved."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from geoflow.covariance.fit.fitting import FittedCovariance
from geoflow.covariance.heavy_tails import LocalScale
from geoflow.covariance.kernel.kernel import Kernel, Placement
from geoflow.covariance.kernel.operators import Operators
from geoflow.covariance.observations import Observations
from geoflow.covariance.relief import Relief
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.quantities import MILLIGAL, QUANTITIES
from geoflow.geodesy.sites import Sites, is_gravity
from geoflow.linalg import lapack
from geoflow.linalg.adjustment import Adjustment, ErrorParts, Ignored
from geoflow.solvers.collocation.blunders import NO_SUSPECTS, Screening, Suspects
from geoflow.solvers.collocation.system import describe_fit, excess_variance, factorise, unseen_noise
from geoflow.solvers.collocation.trend import Trend
from geoflow.solvers.protocol import Prediction, Solution

_CHUNK_ELEMENTS = 2_000_000
# A mean's variance is itself only a model, for a place whose roughness is unknown. It may be this many times more.
_FOR_MEANS = 9.0
# These vary from one station to the next. The potential is a sum over a wide area.
_IS_LOCAL = np.array([all(term.order for term in each.terms) for each in QUANTITIES.values()])


class _Errors(NamedTuple):
    """Of the predictions at some sites, with the ``factor`` on their sigmas."""

    sites: Sites
    operators: Operators
    parts: ErrorParts
    factor: Floats


class CollocationSolution(Solution):
    """The best linear prediction under a fitted covariance.

    The ``observations`` are without their ``relief``. ``design`` has a column for each further parameter, which
    is estimated without a prior. Rows whose residuals lie ``doubt_beyond`` so many sigmas are downweighted.
    """

    def __init__(
        self,
        fitted: FittedCovariance,
        observations: Observations,
        trend: Trend,
        estimated: bool,
        design: Floats | None = None,
        relief: Relief | None = None,
        doubt_beyond: float | None = None,
    ) -> None:
        self._further = 0 if design is None else design.shape[1]
        self._columns = np.hstack([trend.design(observations.sites), *([] if design is None else [design])])
        observations = replace(observations, sites=trend.levelled(observations.sites))
        self.fitted, self.observations, self.kernel = fitted, observations, fitted.kernel
        self._trend, self._relief, self._estimated = trend, relief, estimated
        self.operators = self.kernel.operators(observations.sites)
        self._factor, self._doubt_beyond = factorise(fitted, observations, estimated), doubt_beyond
        self._plain = self._adjusted(NO_SUSPECTS)
        self._suspects, self.adjustment = (
            self._screened(doubt_beyond) if doubt_beyond else (NO_SUSPECTS, self._plain)
        )

    def _adjusted(self, suspects: Suspects) -> Adjustment:
        """Each suspect has an error of its own as a parameter, so the one factor serves whatever their weights."""
        own = (np.arange(len(self._factor))[:, None] == suspects.rows) * np.sqrt(suspects.doubt)
        prior = np.r_[np.ones(len(self._trend.terms)), np.zeros(self._further), np.ones(len(suspects.rows))]
        return Adjustment(self._factor, self.observations.value, np.hstack([self._columns, own]), prior)

    def _screened(self, threshold: float) -> tuple[Suspects, Adjustment]:
        screening = Screening(self._plain, threshold)
        sites, stated = self.observations.sites[screening.rows], self.observations.variance[screening.rows]
        least = np.where(sites.spread > 0, _FOR_MEANS, 1.0)
        if (
            self.fitted.roughness
        ):  # It stands for a part of the stated noise, and all of that excuses a residual.
            least = np.maximum(least, stated * screening.precision.diagonal())
        if not len((suspects := screening.suspects(least)).rows):
            return suspects, self._plain
        # Only without the worst do the residuals tell how rough each place is.
        adjustment = self._adjusted(suspects)
        if (scale := self._local_scale(adjustment, robust=True)) is None:
            return suspects, adjustment
        suspects = screening.suspects(least * np.maximum(scale.at(sites.points.up()), 1.0))
        return suspects, self._adjusted(suspects)

    def _local_scale(self, adjustment: Adjustment, *, robust: bool = False) -> LocalScale | None:
        rows = self.observations
        chosen = rows.near & is_gravity(rows.sites)
        # Noise that is stated and does not show must not lower the sigmas either.
        unseen = unseen_noise(self.fitted, rows) * rows.variance
        squares = adjustment.innovations**2 + unseen / self._factor.diagonal() ** 2
        return LocalScale.of(rows.sites.points[chosen].up(), squares[chosen], robust=robust)

    @cached_property
    def _scale(self) -> LocalScale | None:
        return self._local_scale(self.adjustment) if self._estimated else None

    def _sigma_factor(self, sites: Sites) -> Floats:
        factor, local = np.ones(len(sites)), _IS_LOCAL[sites.code]
        if local.any() and self._scale:
            factor[local] = np.sqrt(self._scale.at(sites.points[local].up()))
        return factor

    @property
    def harmonic(self) -> "CollocationSolution":
        """The solution of the same data that has no trend."""
        return self

    def further_parameters(self) -> tuple[Floats, Floats]:
        """The estimates for the columns of ``design``, and their error covariance."""
        own = slice(len(self._trend.terms), self._columns.shape[1])
        return self.adjustment.parameters[own], np.asarray(
            self.adjustment.parameter_covariance[own, own], float
        )

    def values(self, sites: Sites) -> Floats:
        levelled, value = self._through_relief(sites)[:2]
        for rows, _, cross, design in self._chunks(sites, levelled):
            value[rows] += self.adjustment.values(cross, design)
        return value

    def predict(self, sites: Sites) -> Prediction:
        levelled, value, variance = self._through_relief(sites)
        variance += excess_variance(self.fitted, self.observations, levelled)
        prior = self.fitted.roughness.variances(levelled) if self.fitted.roughness else np.zeros(len(sites))
        if self.fitted.shared:
            prior += self.fitted.shared.followed_variances(levelled, self.observations)
        for rows, operators, cross, design in self._chunks(sites, levelled):
            value[rows] += self.adjustment.values(cross, design)
            variance[rows] += self.adjustment.variances(
                cross, design, self.kernel.variances(operators) + prior[rows], self._ignored(sites[rows])
            )
        return Prediction(value, np.sqrt(variance) * self._sigma_factor(sites))

    def error_covariance(self, sites: Sites) -> Floats:
        levelled, _, white = self._through_relief(sites)
        white += excess_variance(self.fitted, self.observations, levelled)
        covariance = self._between(errors := self._errors(sites, levelled), errors)
        return (covariance + covariance.T) / 2 + np.diag(white * errors.factor**2)

    def error_covariances_with(self, others: Sites) -> Callable[[Sites], Floats]:
        theirs = self._errors(others, self._levelled(others))
        return lambda sites: self._between(self._errors(sites, self._levelled(sites)), theirs)

    def field_kernel(self) -> Kernel:
        return self.kernel

    def _errors(self, sites: Sites, levelled: Sites) -> _Errors:
        operators = self.kernel.operators(levelled)
        cross, ignored = self._with_rows(levelled, operators), self._ignored(levelled)
        parts = self.adjustment.errors(cross, self.design(sites), ignored)
        return _Errors(levelled, operators, parts, self._sigma_factor(sites))

    def _between(self, left: _Errors, right: _Errors) -> Floats:
        prior = self._cross(left.sites, left.operators, right.sites, right.operators)
        if self.fitted.shared:
            prior += self.fitted.shared.followed_covariance(left.sites, right.sites, self.observations)
        return self.adjustment.between(left.parts, right.parts, prior) * np.outer(left.factor, right.factor)

    def _levelled(self, sites: Sites) -> Sites:
        return self._relief.at(sites).levelled() if self._relief else self._trend.levelled(sites)

    def response(self, sites: Sites, columns: Floats) -> Floats:
        weights, parameters = self.adjustment.weights_for(columns), self.adjustment.parameters_for(columns)
        result = np.empty((columns.shape[1], len(sites)))
        for rows, _, cross, design in self._chunks(sites, self._levelled(sites)):
            result[:, rows] = weights @ cross.T + parameters @ design.T
        return result

    def leave_one_out(self, rows: Integers) -> Prediction:
        precision = self.adjustment.precision_diagonal(rows)
        sigma = self._sigma_factor(self.observations.sites[rows]) / np.sqrt(precision)
        return self._with_suspects(rows, self._suspects, self.adjustment.weights[rows] / precision, sigma)

    def blunders(
        self, rows: Integers, residuals: Prediction, threshold: float
    ) -> tuple[Integers, Prediction]:
        suspects = self._suspects if threshold == self._doubt_beyond else self._screened(threshold)[0]
        places = np.flatnonzero(np.isin(rows, suspects.rows))
        return places, self._with_suspects(rows[places], suspects, *np.zeros((2, len(places))))

    def _with_suspects(self, rows: Integers, suspects: Suspects, value: Floats, sigma: Floats) -> Prediction:
        _, ours, theirs = np.intersect1d(rows, suspects.rows, return_indices=True)
        value[ours], sigma[ours] = suspects.residual[theirs], suspects.sigma[theirs]
        return Prediction(value, sigma)

    def settings(self) -> dict[str, Any]:
        trend = self._trend.describe(self.adjustment.parameters)
        relief = {"relief": self._relief.slope / MILLIGAL} if self._relief else {}
        return describe_fit(self.fitted) | ({"trend": trend} if trend else {}) | relief

    def without_trend(self, rows: Integers) -> Floats:
        terms = len(self._trend.terms)
        return (
            self.observations.value[rows] - self._columns[rows, :terms] @ self.adjustment.parameters[:terms]
        )

    def fitted_covariance(self, distance: Floats, row: int) -> Floats:
        sites = self.observations.sites[np.full(len(distance) + 1, row)]
        latitude = np.degrees(np.r_[0.0, distance] / self.kernel.radius)
        sites = replace(sites, points=replace(sites.points, latitude=latitude))
        return self._cross(
            sites[:1], self.kernel.operators(sites[:1]), sites[1:], self.kernel.operators(sites[1:])
        )[0]

    def _through_relief(self, sites: Sites) -> tuple[Sites, Floats, Floats]:
        """The sites as the harmonic field sees them, and the relief's values and variances there."""
        if self._relief is None:
            return self._trend.levelled(sites), np.zeros(len(sites)), np.zeros(len(sites))
        here = self._relief.at(sites)
        return here.levelled(), here.values(), here.variances()

    def _ignored(self, sites: Sites) -> Ignored | None:
        """Gravity keeps to its stations, whatever they share."""
        others = ~is_gravity(sites)
        return Ignored(self._unweighted, others) if others.any() and self._unweighted is not None else None

    @cached_property
    def _unweighted(self) -> Floats | None:
        errors = self.fitted.unweighted
        return lapack.whiten(self._factor, errors.patterns(self.observations)) if errors else None

    def _cross(
        self, left: Sites, left_operators: Operators, right: Sites, right_operators: Operators
    ) -> Floats:
        cross = self.kernel.cross(left_operators, right_operators)
        if self.fitted.roughness is not None:
            self.fitted.roughness.add(cross.ravel(), left, right, Placement.whole(*cross.shape))
        return cross

    def _with_rows(self, sites: Sites, operators: Operators) -> Floats:
        cross = self._cross(sites, operators, self.observations.sites, self.operators)
        if self.fitted.shared:
            self.fitted.shared.add_followed(cross, sites, self.observations)
        return cross

    def design(self, sites: Sites) -> Floats:
        """Of all parameters, only the trend enters predictions."""
        others = len(self.adjustment.parameters) - len(self._trend.terms)
        return np.hstack([self._trend.design(sites), np.zeros((len(sites), others))])

    def _chunks(self, sites: Sites, levelled: Sites) -> Iterator[tuple[slice, Operators, Floats, Floats]]:
        size = max(_CHUNK_ELEMENTS // len(self.observations), 256)
        for start in range(0, len(sites), size):
            rows = slice(start, start + size)
            operators = self.kernel.operators(levelled[rows])
            yield rows, operators, self._with_rows(levelled[rows], operators), self.design(sites[rows])
