"""One dense collocation system, solved."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from geoflow.covariance.fit.fitting import FittedCovariance
from geoflow.covariance.kernel.kernel import Placement
from geoflow.covariance.kernel.operators import Operators
from geoflow.covariance.noise import JITTER, add_stated_noise, averaging_noise
from geoflow.covariance.observations import Observations
from geoflow.covariance.roughness import fading
from geoflow.errors import RunError
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.quantities import MILLIGAL, QUANTITIES, approximate_gravity
from geoflow.geodesy.sites import IS_GRAVITY, UNITS_IN_SI, Sites, is_gravity
from geoflow.linalg import lapack
from geoflow.linalg.adjustment import Adjustment
from geoflow.solvers.collocation.trend import Trend, survey_offset
from geoflow.solvers.protocol import Prediction, Solution

_IS_DEFLECTION = np.array([quantity.unit == "arcsec" for quantity in QUANTITIES.values()])
# An estimated noise variance is uncertain by a tenth or so. Below this factor it agrees with the nominal one.
_SIGNIFICANT_FACTOR = 1.3
_CHUNK_ELEMENTS = 2_000_000


def noise_in_use(fitted: FittedCovariance, estimated: bool) -> tuple[Floats, Floats]:
    """For each source, the factor on its stated variances and the white variance beside them.

    A stated noise is never lowered: that the data scatter less is no proof that they are better.
    """
    levels = fitted.levels
    if not estimated:
        return np.ones(len(levels.sources)), np.zeros(len(levels.sources))
    return levels.shares(np.where(levels.stated, np.maximum(fitted.noise_factor, 1.0), fitted.noise_factor))


def unresolved_variance(fitted: FittedCovariance, observations: Observations, sites: Sites) -> Floats:
    """The variance at the sites of signal that is too short for the kernel, and so was fitted as noise.

    It is the scatter that all gravity sources have beyond their nominal noise, and it fades above them.
    Deflections also miss the roughness.
    """
    levels = fitted.levels
    chosen = IS_GRAVITY[levels.code] & np.isin(levels.sources, observations.source[observations.near])
    if not chosen.any():
        return np.zeros(len(sites))
    excess = (
        np.where(fitted.noise_factor > _SIGNIFICANT_FACTOR, fitted.noise_factor - 1, 0.0) * levels.nominal
    )
    top = observations.sites.points.height[is_gravity(observations.sites)].max()
    slope = _IS_DEFLECTION[sites.code] / (2 * approximate_gravity(sites.points) ** 2)
    variance = excess[chosen].min() * fading(sites, top) * (is_gravity(sites) + slope)
    if (roughness := fitted.roughness) is not None:
        variance += roughness.variance * fading(sites, roughness.top) * slope
    return variance


def describe_fit(fitted: FittedCovariance) -> dict[str, Any]:
    """The covariance, and each source's estimated noise sigma, in users' units."""
    sigma = np.sqrt(fitted.noise_factor * fitted.levels.nominal) / UNITS_IN_SI[fitted.levels.code]
    covariance = {
        key: each if isinstance(each, str) else float(each) for key, each in fitted.settings.items()
    }
    noise = dict(zip(map(str, fitted.levels.sources), sigma.tolist(), strict=True))
    rough = {"roughness": float(fitted.roughness.variance**0.5 / MILLIGAL)} if fitted.roughness else {}
    return {"covariance": covariance, "noise": noise} | rough


def factorise(fitted: FittedCovariance, observations: Observations, estimated: bool) -> Floats:
    """The Cholesky factor of the covariance of signal plus noise."""
    kernel, source = fitted.kernel, fitted.levels.index(observations)
    scaled, white = noise_in_use(fitted, estimated)
    operators = kernel.operators(observations.sites)
    diagonal = white[source] / observations.count
    diagonal += averaging_noise(kernel, kernel.operators(observations.sites, mismatch=True), observations)
    for jitter in JITTER * 10.0 ** np.arange(4):
        matrix = kernel.upper(operators)
        matrix.flat[:: len(matrix) + 1] += diagonal + jitter * matrix.diagonal()
        add_stated_noise(matrix, observations, scaled[source])
        if (roughness := fitted.roughness) is not None:
            roughness.add(
                matrix.ravel(), observations.sites, observations.sites, Placement.upper(len(matrix))
            )
            matrix.flat[:: len(matrix) + 1] += roughness.in_means(observations)
        if lapack.factorise(matrix):
            return matrix
    raise RunError("The covariance matrix is singular. State a larger `sigma`, or a smaller depth.")


class CollocationSolution(Solution):
    """The best linear prediction under a fitted covariance.

    ``design`` has a column for each further parameter, which is estimated without a prior.
    """

    def __init__(
        self,
        fitted: FittedCovariance,
        observations: Observations,
        trend: Trend,
        estimated_noise: bool,
        design: Floats | None = None,
    ) -> None:
        factor = factorise(fitted, observations, estimated_noise)
        if estimated_noise and not trend.terms and (design is None or not design.size):
            trend = survey_offset(fitted, observations, factor)
        self.fitted, self.observations, self._trend = fitted, observations, trend
        self.kernel = fitted.kernel
        self.operators = self.kernel.operators(observations.sites)
        self._further = 0 if design is None else design.shape[1]
        columns = trend.design(observations.sites)
        self.adjustment = Adjustment(
            factor,
            observations.value,
            columns if design is None else np.hstack([columns, design]),
            np.r_[np.ones(len(trend.terms)), np.zeros(self._further)],
        )

    @property
    def harmonic(self) -> "CollocationSolution":
        """The solution of the same data that has no trend."""
        return self

    def further_parameters(self) -> tuple[Floats, Floats]:
        """The estimates for the columns of ``design``, and their error covariance."""
        first = len(self._trend.terms)
        return self.adjustment.parameters[first:], np.asarray(
            self.adjustment.parameter_covariance[first:, first:], float
        )

    def values(self, sites: Sites) -> Floats:
        value = np.empty(len(sites))
        for rows, _, cross, design in self._chunks(sites):
            value[rows] = self.adjustment.values(cross, design)
        return value

    def predict(self, sites: Sites) -> Prediction:
        value, variance = np.empty(len(sites)), unresolved_variance(self.fitted, self.observations, sites)
        rough = self.fitted.roughness.variances(sites) if self.fitted.roughness else np.zeros(len(sites))
        for rows, operators, cross, design in self._chunks(sites):
            value[rows] = self.adjustment.values(cross, design)
            prior = self.kernel.variances(operators) + rough[rows]
            variance[rows] += self.adjustment.variances(cross, design, prior)
        return Prediction(value, np.sqrt(variance))

    def error_covariance(self, sites: Sites) -> Floats:
        operators = self.kernel.operators(sites)
        cross = self._cross(sites, operators, self.observations.sites, self.operators)
        prior = self._cross(sites, operators, sites, operators)
        covariance = self.adjustment.covariance(cross, self._design(sites), prior)
        return (covariance + covariance.T) / 2 + np.diag(
            unresolved_variance(self.fitted, self.observations, sites)
        )

    def response(self, sites: Sites, columns: Floats) -> Floats:
        weights, parameters = self.adjustment.weights_for(columns), self.adjustment.parameters_for(columns)
        result = np.empty((columns.shape[1], len(sites)))
        for rows, _, cross, design in self._chunks(sites):
            result[:, rows] = weights @ cross.T + parameters @ design.T
        return result

    def leave_one_out(self, rows: Integers) -> Prediction:
        precision = self.adjustment.precision_diagonal(rows)
        return Prediction(self.adjustment.weights[rows] / precision, 1 / np.sqrt(precision))

    def blunders(
        self, rows: Integers, residuals: Prediction, threshold: float
    ) -> tuple[Integers, Prediction]:
        # A blunder also spoils its neighbours' residuals. So take out the worst, update the rest, and repeat.
        # It may lie just outside the rows, so all that are near are candidates.
        suspects = super().blunders(rows, residuals, threshold)
        if not len(suspects[0]):
            return suspects
        candidates = np.flatnonzero(self.observations.near)
        weights = self.adjustment.weights[candidates]
        precision = self.adjustment.precision_diagonal(candidates)
        least, updates = 1e-9 * precision, np.zeros((0, len(candidates)))
        found = np.full((2, len(self.observations)), np.nan)
        while len(updates) < len(candidates) // 4:
            scores = np.abs(weights) / np.sqrt(np.maximum(precision, least)) * np.isnan(found[0, candidates])
            worst = int(scores.argmax())
            if scores[worst] <= threshold:
                break
            unit = (np.arange(len(self.observations)) == candidates[worst])[:, None]
            column = self.adjustment.weights_for(unit)[0, candidates] - updates[:, worst] @ updates
            pivot = max(column[worst], least[worst])
            found[:, candidates[worst]] = weights[worst] / pivot, pivot**-0.5
            weights = weights - column * weights[worst] / pivot
            updates = np.vstack([updates, column / np.sqrt(pivot)])
            precision = precision - updates[-1] ** 2
        places = np.flatnonzero(np.isfinite(found[0, rows]))
        return places, Prediction(*found[:, rows[places]])

    def settings(self) -> dict[str, Any]:
        trend = self._trend.describe(self.adjustment.parameters)
        return describe_fit(self.fitted) | ({"trend": trend} if trend else {})

    def without_trend(self, rows: Integers) -> Floats:
        return (
            self.observations.value[rows]
            - self._design(self.observations.sites[rows]) @ self.adjustment.parameters
        )

    def fitted_covariance(self, distance: Floats, row: int) -> Floats:
        sites = self.observations.sites[np.full(len(distance) + 1, row)]
        latitude = np.degrees(np.r_[0.0, distance] / self.kernel.radius)
        sites = replace(sites, points=replace(sites.points, latitude=latitude))
        return self._cross(
            sites[:1], self.kernel.operators(sites[:1]), sites[1:], self.kernel.operators(sites[1:])
        )[0]

    def _cross(
        self, left: Sites, left_operators: Operators, right: Sites, right_operators: Operators
    ) -> Floats:
        cross = self.kernel.cross(left_operators, right_operators)
        if self.fitted.roughness is not None:
            self.fitted.roughness.add(cross.ravel(), left, right, Placement.whole(*cross.shape))
        return cross

    def _design(self, sites: Sites) -> Floats:
        return np.hstack([self._trend.design(sites), np.zeros((len(sites), self._further))])

    def _chunks(self, sites: Sites) -> Iterator[tuple[slice, Operators, Floats, Floats]]:
        size = max(_CHUNK_ELEMENTS // len(self.observations), 256)
        for start in range(0, len(sites), size):
            rows = slice(start, start + size)
            operators = self.kernel.operators(sites[rows])
            cross = self._cross(sites[rows], operators, self.observations.sites, self.operators)
            yield rows, operators, cross, self._design(sites[rows])
