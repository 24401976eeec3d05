"""The terms that tie the stations of one source together: its shared errors, and the noise along its tracks."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from geoflow.covariance.fit.likelihood import Slope
from geoflow.covariance.fit.terms import CovarianceTerm, Problem, Values
from geoflow.covariance.fit.unknowns import NORMAL, Unknown
from geoflow.covariance.noise import TYPICAL_VARIANCE
from geoflow.covariance.shared_errors import SharedErrors
from geoflow.covariance.track_noise import TrackNoise
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.geodesy.quantities import MILLIGAL
from geoflow.geodesy.sites import IS_GRAVITY

# Without evidence, a shared error has this share of the variance of a good measurement: 0.1 mGal for gravity.
USUAL_SHARE = 0.01
# The chance that a survey's mean difference from the reference is its datum's, and not the Earth's.
_OTHER_DATUM = 0.25
# Even then its level is known to about one good measurement, and a small survey cannot show better. For gravity
# that is the size of the atmosphere's correction, or of a few metres in the heights' datum.
_TIE = 1.0
# On a reference that states no errors, national surveys show about 2 mGal. Weights that allowed for that much
# gave geoids 4 to 12 % farther from levelling, so it may be the reference's.
_GUESSED_WITHIN = 2.5 * MILLIGAL
# In metres. A survey or a valley is usually this wide, and shared errors were measured from 50 to 100 km.
USUAL_LENGTH, _SHORTEST, _LONGEST = 60_000.0, 20_000.0, 300_000.0
# Only in waves that a reference knows independently can it tell error from signal. The rest is blurred away,
# over this many times the Earth's radius over its degree, or over the last that satellites see.
_BLUR, _SATELLITE_DEGREE = 1.7, 270
# A filter smooths over a few readings, and the shortest lasts one. In steps along the track.
_USUAL_STEPS, _MOST_STEPS = 5.0, 100.0


class SharedTerm(CovarianceTerm):
    """Only a coarse fit can find these. Any other takes them from its guide, or from the user.

    A source with parameters has its systematic errors in those, unless it is a sea surface.
    """

    def __init__(self, problem: Problem, estimated: bool) -> None:
        self.problem, self.unknowns, rows, levels = problem, [], problem.observations, problem.levels
        self._told = told = [problem.context.source(each) for each in levels.sources]
        keys = zip(*map(problem.keys, ("shared", "shared_length", "offset")), strict=True)
        for source, code, said, (key, length_key, offset_key) in zip(
            levels.sources, levels.code, told, keys, strict=True
        ):
            usual, own = USUAL_SHARE * TYPICAL_VARIANCE[code], rows[rows.source == source]
            width = MEAN_RADIUS * 12**0.5 * float(np.linalg.norm(own.sites.points.up().std(axis=0)))
            # Within a small survey, a shared error could not be told from the offset.
            wide = width > 2 * USUAL_LENGTH
            free = estimated and said.shared_sigma is None and (said.is_datum or not said.has_parameters)
            wanted = free and problem.scope == "coarse"
            valleys = problem.context.valley_variance * IS_GRAVITY[code]
            variance = _variance(key, usual, valleys / 2, np.var(own.value) / 50)
            length = Unknown(length_key, USUAL_LENGTH, 0.6, _SHORTEST, _LONGEST, tails=(NORMAL, NORMAL))
            if said.shared_sigma:
                self.unknowns += [
                    variance.fixed(said.shared_sigma**2),
                    length.fixed(said.shared_length or USUAL_LENGTH),
                ]
            elif (wanted and wide) or (free and problem.context.guide.get(key, 0.0) > usual):
                self.unknowns += [
                    variance,
                    length.fixed(said.shared_length) if said.shared_length else length,
                ]
            if wanted or (free and problem.context.guide.get(offset_key, 0.0) > usual):
                level = np.mean(own.value) ** 2
                suspected = valleys + _OTHER_DATUM * level + _TIE * TYPICAL_VARIANCE[code] * (not wide)
                self.unknowns.append(_variance(offset_key, usual, suspected, level))

    def result(self, values: Values) -> SharedErrors:
        errors = self._whole(values)
        return replace(errors, variance=errors.variance - self._in_doubt(errors))

    def unweighted(self, values: Values) -> SharedErrors | None:
        """The rest: what may as well be the error of a reference that states none."""
        errors = self._whole(values)
        variance = self._in_doubt(errors)
        return replace(errors, variance=variance, offset_variance=0 * variance) if variance.any() else None

    def _in_doubt(self, errors: SharedErrors) -> Floats:
        guessed = self.problem.context.errors_guessed and self.problem.scope != "coarse"
        return (
            np.minimum(errors.variance, _GUESSED_WITHIN**2)
            * guessed
            * ~errors.declared
            * IS_GRAVITY[self.problem.levels.code]
        )

    def _whole(self, values: Values) -> SharedErrors:
        variance, length, offset = (
            self.problem.by_source(values, name) for name in ("shared", "shared_length", "offset")
        )
        declared = np.array([each.shared_sigma is not None for each in self._told])
        blur = _BLUR * MEAN_RADIUS / np.clip(self.problem.context.degree, 2, _SATELLITE_DEGREE)
        return SharedErrors(
            self.problem.levels.sources, variance, np.where(length > 0, length, 1.0), offset, declared, blur
        )

    def add(self, total: Floats, values: Values) -> list[Slope]:
        errors, keys = self.result(values), self.problem.keys
        offset = Slope(
            keys("offset"), self._same_source, errors.offset_variance[self.problem.likelihood.source]
        )
        if not errors.variance.any():
            return self._added(total, [offset])
        errors = replace(errors, offset_variance=0 * errors.variance)
        parts = self._added(total, [offset, Slope(keys("shared"), _matrices(self.problem, errors))])
        if self.problem.scope == "coarse":
            parts.append(Slope(keys("shared_length"), _matrices(self.problem, errors, by_length=True)))
        return parts

    @cached_property
    def _same_source(self) -> Floats:
        ones = np.ones(len(self._told))
        return _matrices(
            self.problem, SharedErrors(self.problem.levels.sources, 0 * ones, ones, ones, ones < 0)
        )


def _variance(key: str, usual: float, suspected: float, start: float) -> Unknown:
    """Where the data cannot tell, what is suspected stands."""
    sigma = 1.5 if suspected > 10 * usual else 3.0
    return Unknown(key, usual + suspected, sigma, usual / 100, 1e9 * usual, max(start, usual + suspected))


class TrackTerm(CovarianceTerm):
    """For the sources that lie along tracks, unless their user states a ``correlation_length``."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.unknowns, rows, levels = problem, [], problem.observations, problem.levels
        usable = np.isfinite(rows.track) & (rows.correlation_length == 0) & (rows.sites.spread == 0)
        keys = zip(*map(problem.keys, ("track", "track_length", "track_level")), strict=True)
        for source, code, (key, length_key, level_key) in zip(levels.sources, levels.code, keys, strict=True):
            steps = np.diff(np.sort(rows.track[usable & (rows.source == source)]))
            if len(steps) > 1 or key in problem.context.guide:
                usual, step = (
                    USUAL_SHARE * TYPICAL_VARIANCE[code],
                    max(float(np.median(np.r_[steps, 0.0])), 1.0),
                )
                self.unknowns += [
                    Unknown(key, usual, 2.5, usual / 100, 1e6 * usual, 25 * usual),
                    Unknown(length_key, _USUAL_STEPS * step, 1.0, step, _MOST_STEPS * step),
                    Unknown(level_key, usual, 2.5, usual / 100, 1e6 * usual, 25 * usual),
                ]

    def result(self, values: Values) -> TrackNoise:
        variance, length, level = (
            self.problem.by_source(values, name) for name in ("track", "track_length", "track_level")
        )
        return TrackNoise(self.problem.levels.sources, variance, np.where(length > 0, length, 1.0), level)

    def add(self, total: Floats, values: Values) -> list[Slope]:
        noise, keys = self.result(values), self.problem.keys
        smooth = replace(noise, level_variance=0 * noise.variance)
        level = Slope(keys("track_level"), self._level, noise.level_variance[self.problem.likelihood.source])
        parts = self._added(total, [level, Slope(keys("track"), _matrices(self.problem, smooth))])
        return [*parts, Slope(keys("track_length"), _matrices(self.problem, smooth, by_length=True))]

    @cached_property
    def _level(self) -> Floats:
        ones = np.ones(len(self.problem.levels.sources))
        return _matrices(self.problem, TrackNoise(self.problem.levels.sources, 0 * ones, ones, ones))


def _matrices(problem: Problem, term: SharedErrors | TrackNoise, *, by_length: bool = False) -> Floats:
    matrices = problem.likelihood.zeros()
    term.add(matrices, problem.likelihood.rows, problem.likelihood.placement, by_length=by_length)
    return matrices
