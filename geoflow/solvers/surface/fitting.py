"""The distortion's shape, size and length, and the marks' noise, by restricted maximum likelihood."""

from functools import partial

import numpy as np
from scipy.linalg import orth

from geoflow.covariance.fit.likelihood import Score
from geoflow.covariance.fit.minimising import minimise
from geoflow.covariance.fit.unknowns import HEAVY, NORMAL, Unknown
from geoflow.covariance.noise import MEDIAN_OF_SQUARES
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.linalg import lapack
from geoflow.solvers.surface.covariance import CORRELATIONS, FieldErrors, SurfaceCovariance
from geoflow.solvers.surface.marks import Marks

# Up to this many marks are one sample. More give runs of neighbours, and one sample from all over for long waves.
_ONE_SAMPLE, _RUN, _MOST_RUNS = 400, 150, 8
# In m2: a good mark's noise. Without evidence, a datum is distorted by as much.
_TYPICAL = QUANTITIES["height_anomaly"].typical_noise ** 2
# In metres. A levelling network's loops are some 100 km wide, and the sea's eddies and gyres 100 to 3,000.
_LENGTH = Unknown("length", 100_000.0, 1.0, 2000.0, 3_000_000.0, tails=(NORMAL, HEAVY))
# Marks can show that the field's errors are larger than stated. That they look smaller is no proof.
_SCALE = Unknown("scale", 1.0, 0.7, 1.0, 1000.0)
# Too smooth a shape understates the errors, so each smoother one must be twice as likely as the one before.
_FOR_SMOOTHNESS = np.log(2)
_FIRST_LENGTHS = 20_000.0, 60_000.0, 200_000.0, 600_000.0


def fit_surface_covariance(marks: Marks, field: FieldErrors, *, stated: bool) -> SurfaceCovariance:
    """If the marks' noise is ``stated``, they usually have little more."""
    samples = [_Sample(marks[rows], field) for rows in _sample_rows(len(marks))]
    noise = max(float(np.median(marks.variance)) / 10, 1e-8) if stated else _TYPICAL
    unknowns = [
        Unknown("variance", _TYPICAL, 3.0, 1e-8, 1e4),
        _LENGTH,
        _SCALE,
        Unknown("noise", noise, 2.0, 1e-8, 1e4),
    ]
    scatter = max(max(each.scatter for each in samples), _TYPICAL / 100)
    starts = [np.log([scatter, length, 1.0, max(noise, scatter / 100)]) for length in _FIRST_LENGTHS]

    def score(shape: str, logs: Floats) -> Score | None:
        found = [each.score(shape, *np.exp(logs)) for each in samples]
        scores = [each for each in found if each is not None]
        return Score._make(map(sum, zip(*scores, strict=True))) if len(scores) == len(found) else None

    def misfit(shape: str, logs: Floats) -> float:
        return found.value if (found := score(shape, logs)) else np.inf

    logs, fits = min(starts, key=partial(misfit, "second_order")), {}
    for shape in CORRELATIONS:
        fits[shape] = minimise(partial(score, shape), unknowns, logs)[0]
    misfits = [misfit(shape, fits[shape]) + _FOR_SMOOTHNESS * step for step, shape in enumerate(fits)]
    best = list(fits)[int(np.argmin(misfits))]
    variance, *others = np.exp(fits[best]).tolist()
    # Errors follow Student's law where their variance is estimated, and that is wider by this.
    freedom = max(len(marks) - marks.design.shape[1], 3)
    return SurfaceCovariance(field, best, variance * freedom / (freedom - 2), *others)


def _sample_rows(count: int) -> list[Integers]:
    if count <= _ONE_SAMPLE:
        return [np.arange(count)]
    runs = np.array_split(np.arange(count), -(-count // _RUN))
    return [*runs[:: -(-len(runs) // _MOST_RUNS)], np.linspace(0, count - 1, 2 * _RUN).astype(np.int64)]


class _Sample:
    """Some marks, whose parameters may have any values."""

    def __init__(self, marks: Marks, field: FieldErrors) -> None:
        self._distance, design = marks.places.distances(marks.places), marks.touched()[1]
        self._usual, self._fixed = field.parts(marks.places, marks.places, self._distance)
        self._fixed += np.diag(marks.variance)
        self._trend = orth(design / np.maximum(np.linalg.norm(design, axis=0), 1e-300))
        self._values = marks.value - self._trend @ (marks.value @ self._trend)
        self.scatter = float(np.median(self._values**2)) / MEDIAN_OF_SQUARES

    def score(self, shape: str, variance: float, length: float, scale: float, noise: float) -> Score | None:
        correlation, ratio = CORRELATIONS[shape], self._distance / length
        distortion = variance * correlation(ratio)
        by_length = (variance * correlation(ratio * np.exp(-1e-5)) - distortion) / 1e-5
        slopes = distortion, by_length, scale * self._usual, noise * np.eye(len(ratio))
        factor = self._fixed + slopes[0] + slopes[2] + slopes[3]
        if not lapack.factorise(factor):
            return None
        precision = lapack.inverse(factor)
        weighted = precision @ self._trend
        normal = self._trend.T @ weighted
        precision -= weighted @ np.linalg.solve(normal, weighted.T)
        weights = precision @ self._values
        moved = np.array([each @ weights for each in slopes])
        value = np.log(factor.diagonal()).sum() + (np.linalg.slogdet(normal)[1] + weights @ self._values) / 2
        gradient = (np.array([np.vdot(precision, each) for each in slopes]) - moved @ weights) / 2
        return Score(float(value), gradient, moved @ precision @ moved.T / 2)
