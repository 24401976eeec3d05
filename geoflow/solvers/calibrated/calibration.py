"""Errors for a method that has no formal ones, from its leave-one-out residuals.

The field's spectrum says what share of its variance a gap between stations leaves open. The residuals say how
the method's error follows that share. Potential and deflections gather the errors of gravity around them.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar

import numpy as np

from geoflow.covariance.noise import MEDIAN_OF_SQUARES
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import Term
from geoflow.geodesy.sites import Sites
from geoflow.solvers.calibrated.local_factor import LocalFactor
from geoflow.solvers.calibrated.neighbours import Neighbours, evenly, typical_variance
from geoflow.solvers.calibrated.rings import Rings
from geoflow.solvers.calibrated.spectrum import LEAST_VARIANCE, fit_spectrum
from geoflow.solvers.protocol import Context, Observations, Prediction, Solution

_SAMPLE, _BATCH, _GAP_NEIGHBOURS = 6000, 4096, 4
# An integral over a bounded cap passes the longest waves with about this relative error.
_TRUNCATION_ERROR = 0.03
# The share, in variance, that a damped downward continuation misses of the field's growth.
_MISSED_GROWTH = 0.1
# Stations all over the Earth have an extent of 1.
_GLOBAL_EXTENT = 0.9


def in_batches(function: Callable[[slice], Floats], count: int, size: int = _BATCH) -> Floats:
    """A function's values for ``count`` rows, a slice at a time, which bounds its memory."""
    return np.concatenate([np.zeros(0), *(function(slice(at, at + size)) for at in range(0, count, size))])


class CalibratedSolution(Solution):
    """A solution from gravity or from the potential. Cross-validation calibrates its sigmas when first asked."""

    continues_downwards: ClassVar[bool] = True

    def __init__(
        self, observations: Observations, context: Context, neighbours: Neighbours | None = None
    ) -> None:
        self.observations, self.context = observations, context
        self.neighbours = neighbours or Neighbours(observations)

    @abstractmethod
    def left_out(self, rows: Integers) -> Floats:
        """For those rows, the observation minus its prediction from all others."""

    def predict(self, sites: Sites) -> Prediction:
        variance = in_batches(lambda rows: self._calibration.variance(sites[rows]), len(sites))
        return Prediction(self.values(sites), np.sqrt(variance))

    def leave_one_out(self, rows: Integers) -> Prediction:
        variance = in_batches(lambda part: self._calibration.left_out_variance(rows[part]), len(rows))
        return Prediction(self.left_out(rows), np.sqrt(variance))

    @cached_property
    def _calibration(self) -> "_Calibration":
        rows = evenly(self.neighbours.stations, _SAMPLE)
        misfits = self.observations.value[rows] - self.values(self.observations.sites[rows])
        return _Calibration(
            self.neighbours, self.context, rows, self.left_out(rows), misfits, self.continues_downwards
        )


class _Calibration:
    """The observed quantity's error variance is  prior * open^exponent + nugget * (1 - open),  times a local factor."""

    def __init__(
        self,
        neighbours: Neighbours,
        context: Context,
        rows: Integers,
        residuals: Floats,
        misfits: Floats,
        downwards: bool,
    ) -> None:
        self._neighbours, self._radius, self._downwards = neighbours, context.radius, downwards
        self._height = neighbours.observations.sites.points.height
        squares = _capped_squares(residuals)
        self._noise = _instrument_noise(neighbours.observations, rows, squares)
        self._spectrum = fit_spectrum(neighbours, self._noise, context)
        self._prior = float(self._spectrum.variance.sum())
        open_share = self._spectrum.unresolved(
            self._gap(*neighbours.others(rows, _GAP_NEIGHBOURS), self._height[rows])[0]
        )
        least = _variance_at_stations(residuals, misfits, self._noise[rows])
        self._exponent, self._nugget = _fit_curve(open_share, squares, self._noise[rows], self._prior, least)
        self._widest_seen = min(1.5 * float(np.quantile(open_share, 0.98)), 0.99)
        expected = self._curve(open_share)
        self._usual_share = min(float(np.median(expected)) / self._prior, 1.0)
        self._local_factor = LocalFactor(neighbours, rows, squares / (expected + self._noise[rows]))

    def left_out_variance(self, rows: Integers) -> Floats:
        gap = self._gap(*self._neighbours.others(rows, _GAP_NEIGHBOURS), self._height[rows])[0]
        factor = self._local_factor(self._neighbours.up[rows], rows)
        return self._curve(self._spectrum.unresolved(gap), factor) + self._noise[rows]

    def variance(self, sites: Sites) -> Floats:
        result = np.zeros(len(sites))
        for quantity, rows in sites.by_quantity():
            result[rows] = sum(self._term_variance(term, sites.points[rows]) for term in quantity.terms)
        return result

    def _term_variance(self, term: Term, points: Points) -> Floats:
        spectrum, up = self._spectrum, points.up()
        gap, above = self._gap(*self._neighbours.nearest(up, _GAP_NEIGHBOURS), points.height)
        bands = spectrum.of_term(term, points, above)
        if spectrum.of_potential:
            return self._variance_from_potential(term, points, gap, bands)
        if any(set(name) - {"u"} for name in term.derivatives) or term.order == 0:
            share = self._gathered_share(points, gap, min(term.order, 1))
            unseen = self._unseen
        else:
            share = self._curve(spectrum.unresolved(gap), self._local_factor(up)) / self._prior
            unseen = np.zeros(len(spectrum.degree))
        if term.order == 2:
            share = np.maximum(share, spectrum.unresolved(np.hypot(gap, self._neighbours.spacing / 4), 1))
        variance = share * (bands @ (1 - unseen)) + bands @ unseen
        if not term.order:
            return variance
        # Below the stations the field grows, and no cross-validation has seen how well a method follows it.
        growth = np.sum(
            bands * np.expm1(np.outer(np.minimum(above, 0) / self._radius, spectrum.degree)) ** 2, axis=1
        )
        return variance + np.maximum(1 - share, 0) * growth * (_MISSED_GROWTH if self._downwards else 1.0)

    def _variance_from_potential(self, term: Term, points: Points, gap: Floats, bands: Floats) -> Floats:
        """A mean of the potential knows nothing of its derivatives, nor of its change with height."""
        if term.order:
            return bands.sum(axis=1)
        share = self._curve(self._spectrum.unresolved(gap), self._local_factor(points.up())) / self._prior
        at_stations = self._spectrum.of_term(term, points, np.zeros(len(points)))
        return share * at_stations.sum(axis=1) + np.sum((np.sqrt(bands) - np.sqrt(at_stations)) ** 2, axis=1)

    @cached_property
    def _unseen(self) -> Floats:
        """The share of each band that the integrals miss: waves longer than the survey, or left to the reference."""
        extent, spectrum = self._neighbours.extent, self._spectrum
        too_long = 2 / extent if extent < _GLOBAL_EXTENT else 0.0
        limit = max(too_long, 0.5 * (spectrum.first_degree - 3), 1e-3)
        return np.exp(-((spectrum.degree / limit) ** 4))

    def _gathered_share(self, points: Points, gap: Floats, order: int) -> Floats:
        """The open share of the potential (order 0) or its slope: a mean of local shares around each point."""
        neighbours, spectrum = self._neighbours, self._spectrum
        longest = min(2 / spectrum.first_degree, 0.5)
        rings = Rings.between(neighbours.spacing / 30, max(4 * longest, min(4 * neighbours.spacing, 2.0)))
        own = self._local_shares(points.up())[order]
        means = neighbours.quadtree.ring_means(self._cell_shares[order], points, own, rings, sharpness=0.7)[0]
        radius, inner = rings.radius, min(neighbours.spacing / 2, longest)
        weight = rings.area / (radius**2 + inner**2) ** (1 + order / 2) / (1 + (radius / longest) ** 3)
        around = np.maximum(means @ weight / weight.sum(), own / 2)
        if order:
            around = np.maximum(around, self._curve(spectrum.unresolved(gap)) / self._prior / 2)
        # A method that smooths gravity also shrinks these.
        bias = _TRUNCATION_ERROR**2 + self._usual_share**2 / 2
        return around + np.maximum(1 - around, 0.0) * bias

    @cached_property
    def _cell_shares(self) -> list[Floats]:
        tree = self._neighbours.quadtree
        return [tree.cell_means(shares) for shares in self._local_shares(tree.leaves)]

    def _local_shares(self, up: Floats) -> tuple[Floats, Floats]:
        """The open shares of potential and gravity, were the stations everywhere spaced as they are here."""
        spectrum = self._spectrum
        distance, index = self._neighbours.nearest(up, _GAP_NEIGHBOURS)
        gravity = self._curve(spectrum.unresolved(self._gap(distance, index, None)[0])) / self._prior
        # The error is white up to the degree that the spacing resolves.
        above = spectrum.degree >= spectrum.first_degree
        degree, variance = spectrum.degree[above], spectrum.variance[above]
        resolved = np.pi / np.maximum(distance[:, -1], self._neighbours.spacing / 16)
        white = 2 * np.log(np.e + resolved / degree[0]) / resolved**2
        return gravity * np.minimum(white / np.average(degree**-2, weights=variance), 1.0), gravity

    def _gap(self, distance: Floats, index: Integers, height: Floats | None) -> tuple[Floats, Floats]:
        """One distance that stands for the nearest rows, and the height above them."""
        if not distance.shape[1]:
            return np.full(len(distance), 10.0), np.zeros(len(distance))
        squared = distance**2 + 1e-20
        level = distance.shape[1] ** 0.5 / np.sum(1 / squared, axis=1)
        if height is None:
            return np.sqrt(level), np.zeros(len(distance))
        above = height[:, None] - self._height[index]
        # Continuing upwards is the easier way. A row's say ends as it leaves the nearest.
        vertical = (np.where(above > 0, above / 3, above) / self._radius) ** 2
        weight = (1 + 1e-6 - squared / squared[:, -1:]) / (squared + vertical)
        vertical, above = (np.average(each, axis=1, weights=weight) for each in (vertical, above))
        return np.sqrt(level + vertical), above

    def _curve(self, open_share: Floats, factor: Floats | float = 1.0) -> Floats:
        fitted = self._prior * open_share**self._exponent + self._nugget * (1 - open_share)
        # Residuals along the lines of a survey say nothing of the wider gaps between them.
        untested = np.maximum(open_share - self._widest_seen, 0) / (1 - self._widest_seen)
        return np.maximum(fitted * factor, self._prior * untested)


def _capped_squares(residuals: Floats) -> Floats:
    """One blunder must not set the errors of a whole tile."""
    return np.minimum(residuals**2, 2 * np.quantile(residuals**2, 0.995)) + LEAST_VARIANCE


def _variance_at_stations(residuals: Floats, misfits: Floats, noise: Floats) -> float:
    """Stein's estimate: what the solution misses of the stations, and what it takes up of their noise.

    Medians keep a few rough stations from standing for all.
    """
    leverage = np.clip(1 - misfits @ residuals / (residuals @ residuals + LEAST_VARIANCE), 0, 1)
    usual = float(np.median(noise))
    missed = np.median(misfits**2) / MEDIAN_OF_SQUARES
    return max(float(missed + (2 * leverage - 1) * usual), 0.05 * usual)


def _instrument_noise(observations: Observations, rows: Integers, squares: Floats) -> Floats:
    """The stated variances, or typical ones, but no more than the residuals leave room for."""
    stated = observations.variance
    noise = np.where(stated > 0, stated, np.minimum(typical_variance(observations), squares.mean() / 2))
    return noise * min(1.0, float(np.mean(squares / noise[rows])) * 0.9 + 10 / len(rows))


def _fit_curve(
    open_share: Floats, squares: Floats, noise: Floats, prior: float, least: float
) -> tuple[float, float]:
    """The likeliest exponent and nugget. Where the residuals cannot tell, the exponent stays near 1."""
    nuggets = np.geomspace(least, max(squares.mean(), least), 12)
    exponents = np.geomspace(0.25, 6, 28)
    rest = nuggets[:, None] * (1 - open_share) + noise
    totals = (prior * open_share**exponent + rest for exponent in exponents)
    cost = np.array([np.mean(np.log(total) + squares / total, axis=1) for total in totals])
    cost += (0.005 + 6 / len(squares)) * np.log(exponents[:, None]) ** 2
    exponent, nugget = np.unravel_index(np.argmin(cost), cost.shape)
    return float(exponents[exponent]), float(nuggets[nugget])
