"""Collocation with parameters on the marks (Moritz 1972, section 5), in patches that are blended."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geoflow.covariance.noise import MEDIAN_OF_SQUARES
from geoflow.errors import RunError
from geoflow.geodesy.arrays import Booleans, Floats, Integers
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.linalg import lapack
from geoflow.linalg.adjustment import Adjustment
from geoflow.solvers.collocation.blunders import Screening
from geoflow.solvers.protocol import Prediction
from geoflow.solvers.surface.covariance import FieldErrors, SurfaceCovariance, SurfacePoints
from geoflow.solvers.surface.fitting import fit_surface_covariance
from geoflow.solvers.surface.marks import Marks
from geoflow.tiling.halo import NEAR, Ranges, indices
from geoflow.tiling.mark_tiles import MarkTiles
from geoflow.tiling.partition import Tiling

# Up to the first count, all marks are one system. Beyond it, a patch holds up to the second.
_ONE_SYSTEM, _IN_PATCH = 600, 300
# A patch sees this many lengths far, and at least as many metres as the field's errors are correlated over.
_LENGTHS, _LEAST_REACH = 3.0, 400_000.0
_PLACES_AT_ONCE, _MOST_ROUNDS = 4000, 4
# Blunders inflate the first fit, so marks beyond this share of the threshold are left out on trial.
_ON_TRIAL = 0.7
# A mark with under this share of its precision left is alone in determining a parameter.
_NO_PRECISION = 1e-6

# From normal equations, with the right-hand side as their last column: the parameters and their covariance.
NormalSolver = Callable[[Floats], tuple[Floats, Floats]]


class Checked(NamedTuple):
    """Each mark's leave-one-out ``residual`` and its ``sigma``, and the variance that downweights a blunder.

    The sigma is infinite where the others cannot predict a mark.
    """

    residual: Floats
    sigma: Floats
    doubt: Floats


@dataclass(frozen=True, eq=False)
class Surface:
    """What to add to gravimetric heights. A trend has a row for each place, and a column for each parameter."""

    marks: Marks
    covariance: SurfaceCovariance
    parameters: Floats
    parameter_covariance: Floats

    @classmethod
    def solved(cls, marks: Marks, covariance: SurfaceCovariance, solver: NormalSolver) -> "Surface":
        """Each patch adds what its own marks tell of the parameters, given those of the patches before it."""
        size = marks.design.shape[1]
        surface, normals = (
            cls(marks, covariance, np.zeros(size), np.zeros((size, size))),
            np.zeros((size, size + 1)),
        )
        for rows, own in surface._with_own():
            seen = marks[np.r_[rows[rows < own[0]], own]]
            columns, design = seen.touched()
            whitened = lapack.whiten(surface._factor(seen), np.array([*design.T, seen.value]))[:, -len(own) :]
            normals[np.ix_(columns, np.r_[columns, size])] += whitened[:-1] @ whitened.T
        return cls(marks, covariance, *solver(normals))

    def predict(self, places: SurfacePoints, trend_columns: Integers, trend: Floats) -> Floats:
        """Three rows: the correction, the sigma of the corrected height, and its own as the datum's surface."""
        result = np.zeros((3, len(places)))
        for ranges, reached, weight in self._patches.around(places.up):
            patch = _Patch(self, self.marks[_seen(ranges)], trend_columns)
            for start in range(0, len(reached), _PLACES_AT_ONCE):
                part = slice(start, start + _PLACES_AT_ONCE)
                result[:, reached[part]] += weight[part] * patch.predict(
                    places[reached[part]], trend[reached[part]]
                )
        return result

    def error_covariance(self, places: SurfacePoints, trend_columns: Integers, trend: Floats) -> Floats:
        """Of the corrected heights. A row comes from the patches at its place, so it is only nearly symmetric."""
        prior, result = self.covariance.parts(places, places)[1], np.zeros((len(places), len(places)))
        for ranges, reached, weight in self._patches.around(places.up):
            patch = _Patch(self, self.marks[_seen(ranges)], trend_columns)
            result[reached] += weight[:, None] * (
                prior[reached] + patch.change_of_covariance(places, trend, reached)
            )
        return result

    def without(self, hidden: Booleans) -> Prediction:
        """Those marks less their predictions from the rest, and the sigmas of that. The parameters stay."""
        ours = self.marks[hidden]
        value, sigma, _ = replace(self, marks=self.marks[~hidden]).predict(ours.places, *ours.touched())
        return Prediction(ours.value - value, np.sqrt(sigma**2 + ours.variance + self.covariance.noise))

    def check(self, threshold: float) -> Checked:
        """Predict each mark from the others."""
        found = np.zeros((3, len(self.marks)))
        for rows, own in self._with_own():
            seen, at = self.marks[rows], np.searchsorted(rows, own)
            # Among many marks, none has a say in the parameters.
            design = seen.touched()[1] if len(self.marks) <= _ONE_SYSTEM else np.zeros((len(rows), 0))
            adjustment = Adjustment(self._factor(seen), seen.value - seen.design @ self.parameters, design)
            suspects = Screening(adjustment, threshold).suspects(1.0)
            if len(suspects.rows):
                doubt = np.bincount(suspects.rows, suspects.doubt, len(rows))
                seen = replace(seen, variance=seen.variance + doubt)
                adjustment = Adjustment(
                    self._factor(seen), seen.value - seen.design @ self.parameters, design
                )
            precision, local = adjustment.precision_diagonal(at), np.zeros((3, len(rows)))
            alone = precision * adjustment.factor.diagonal()[at] ** 2 < _NO_PRECISION
            local[:2, at] = np.where(
                alone, [[0.0], [np.inf]], [adjustment.weights[at] / precision, precision**-0.5]
            )
            local[:, suspects.rows] = suspects[1:]
            found[:, own] = local[:, at]
        return Checked(*found)

    @cached_property
    def _patches(self) -> MarkTiles:
        reach = min(max(_LENGTHS * self.covariance.length, _LEAST_REACH) / MEAN_RADIUS, np.pi / 2)
        return MarkTiles(self.marks.code, Tiling(0, _IN_PATCH, reach, single=len(self.marks) <= _ONE_SYSTEM))

    def _with_own(self) -> Iterator[tuple[Integers, Integers]]:
        """For each patch that has marks of its own: all that it sees, and those."""
        for tile in self._patches.tiles:
            if len(own := np.arange(*np.searchsorted(self.marks.code, [tile.code, tile.end]))):
                yield np.union1d(_seen(self._patches.ranges(tile)), own), own

    def _factor(self, marks: Marks) -> Floats:
        matrix = self.covariance.parts(marks.places, marks.places)[1]
        matrix.flat[:: len(matrix) + 1] += marks.variance + self.covariance.noise + 1e-10 * matrix.diagonal()
        if not lapack.factorise(matrix):
            raise RunError(
                "The covariance of the vertical datum's marks is singular. State a larger `sigma`."
            )
        return matrix


class _Patch:
    """The system of the marks that one patch sees, which may be none."""

    def __init__(self, surface: Surface, marks: Marks, trend_columns: Integers) -> None:
        self._covariance, self._marks, self._factor = surface.covariance, marks, surface._factor(marks)
        columns = np.union1d(marks.touched()[0], trend_columns)
        self._in_trend, self._estimates = np.searchsorted(columns, trend_columns), surface.parameters[columns]
        self._errors = surface.parameter_covariance[np.ix_(columns, columns)]
        whitened = lapack.whiten(self._factor, np.array([*marks.design[:, columns].toarray().T, marks.value]))
        self._design, self._left = whitened[:-1], whitened[-1] - self._estimates @ whitened[:-1]

    def predict(self, places: SurfacePoints, trend: Floats) -> Floats:
        distortion, whole = (
            lapack.whiten(self._factor, each) for each in self._covariance.parts(places, self._marks.places)
        )
        unexplained = self._unexplained(whole, trend)
        gain, by_parameters = _dot(whole, whole), _dot(unexplained @ self._errors, unexplained)
        # The correction also holds the field's error at the marks, which is no part of the datum's surface.
        own = self._covariance.variance + gain - 2 * _dot(whole, distortion)
        own += by_parameters + 2 * _dot(unexplained @ self._errors, (whole - distortion) @ self._design.T)
        fitted = self._covariance.variances(places) - gain + by_parameters
        value = whole @ self._left + trend @ self._estimates[self._in_trend]
        return np.array([value, *np.sqrt(np.maximum([fitted, own], 0.0))])

    def change_of_covariance(self, places: SurfacePoints, trend: Floats, rows: Integers) -> Floats:
        """What the marks do to the covariances of those rows with all places."""
        whole = lapack.whiten(self._factor, self._covariance.parts(places, self._marks.places)[1])
        unexplained = self._unexplained(whole, trend)
        return unexplained[rows] @ self._errors @ unexplained.T - whole[rows] @ whole.T

    def _unexplained(self, whitened: Floats, trend: Floats) -> Floats:
        unexplained = -whitened @ self._design.T
        unexplained[:, self._in_trend] += trend
        return unexplained


def fit_surface(
    marks: Marks, field: FieldErrors, solver: NormalSolver, threshold: float, action: str, *, stated: bool
) -> tuple[Surface, Checked]:
    """The covariance is fitted without the blunders. ``action`` is the catalog's, and says what the surface does."""
    out = np.zeros(len(marks))
    for done in range(_MOST_ROUNDS):
        trusted = replace(marks, variance=marks.variance + out)
        covariance = fit_surface_covariance(trusted, field, stated=stated)
        trend = Surface.solved(trusted, covariance, solver)
        checked = replace(trend, marks=marks).check(threshold)
        doubted = checked
        if not done:
            usual = np.median((checked.residual / checked.sigma) ** 2) / MEDIAN_OF_SQUARES
            doubted = trend.check(_ON_TRIAL * threshold * float(np.clip(usual, 1e-2, 1.0)) ** 0.5)
        before, out = out, (doubted.doubt > 0) * (100 * doubted.residual) ** 2
        if np.array_equal(before > 0, out > 0):
            break
    doubt = {"report": 0 * out, "downweight": checked.doubt, "remove": out}[action]
    return Surface.solved(replace(marks, variance=marks.variance + doubt), covariance, solver), checked


def _seen(ranges: Ranges) -> Integers:
    """Of a far cell, one mark stands for all."""
    middle, near = (ranges.start + ranges.stop) // 2, ranges.level == NEAR
    return indices(np.where(near, ranges.start, middle), np.where(near, ranges.stop, middle + 1))


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->i", left, right)
