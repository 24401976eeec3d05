"""How much each part of the field and each source's noise weigh: variance components, by their likelihood.

Metres and mGal share no scale, so one damping cannot serve all rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from geoflow.covariance.noise import JITTER
from geoflow.errors import RunError
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import MILLIGAL, QUANTITIES
from geoflow.geodesy.sites import Sites, is_gravity
from geoflow.linalg import lapack
from geoflow.solvers.bjerhammar.mixed.parts import GAP_RATIO, FieldPart, GravityLevel, reference_errors
from geoflow.solvers.calibrated import tuning
from geoflow.solvers.calibrated.neighbours import Neighbours, evenly, typical_variance
from geoflow.solvers.protocol import Context, Observations

# The anomaly's variance in one sphere's waves by Tscherning and Rapp's model, which counts as this many rows.
_EARTH_VARIANCE, _EARTH_ROWS = 425 * np.log(GAP_RATIO) * MILLIGAL**2, 4
# Sigmas of the priors, in the logarithm of a variance. They only decide what the data cannot.
_LOOSE, _BETWEEN_SPHERES, _OF_STATED = 4.0, 2.0, 2.0
# Shares of a variance that are expected: of a sphere's in unstated errors of the reference, and of the stated
# noise beyond itself.
_UNSTATED_SHARE = 0.1
# Each step of the search factorises every sample, so these bound its time: the rows of a sample from all over,
# and the most that are taken whole.
_WIDE_ROWS, _WHOLE_ROWS = 500, 700
_MOST_STEPS, _WIDEST_LOG = 40, 25.0


@dataclass(frozen=True, eq=False)
class WeightedParts:
    """A field's parts with their ``weights``, and for each row the variance of the noise ``beyond_stated``."""

    parts: Sequence[FieldPart]
    weights: Floats
    beyond_stated: Floats

    @classmethod
    def fit(
        cls, carriers: Sequence[FieldPart], neighbours: Neighbours, context: Context, *, long_waves: bool
    ) -> Self:
        """Weigh the carriers, listed by depth. ``long_waves`` adds the reference's errors and a level of gravity."""
        rows = neighbours.observations
        parts, expected = list(carriers), _expected_weights(carriers, neighbours).tolist()
        spread = [_LOOSE] * len(parts)
        if long_waves:
            errors, stated = reference_errors(neighbours, context), context.error_variances.any()
            guess = _UNSTATED_SHARE * expected[-1] * anomaly_variance(parts[-1], neighbours)
            # Where the data cannot tell a bias from signal, half of their mean may be one.
            mean = np.sum(rows.value * is_gravity(rows.sites)) / max(is_gravity(rows.sites).sum(), 1)
            parts += [errors, GravityLevel()]
            expected += [1.0 if stated else guess / anomaly_variance(errors, neighbours)]
            expected += [MILLIGAL**2 + mean**2 / 4]
            spread += [_OF_STATED if stated else _LOOSE, _OF_STATED]
        source = np.unique(rows.source, return_inverse=True)[1]
        usual = np.where(
            rows.variance > 0, _UNSTATED_SHARE * rows.variance * rows.count, typical_variance(rows)
        )
        expected += [float(np.median(usual[source == each])) for each in range(source.max() + 1)]
        precision = np.diag(np.array(spread + [_LOOSE] * (source.max() + 1)) ** -2.0)
        steps = np.diff(np.eye(len(expected))[: len(carriers)], axis=0) / _BETWEEN_SPHERES
        found = _likeliest(parts, neighbours, source, np.array(expected), precision + steps.T @ steps)
        return cls(parts, found[: len(parts)], found[len(parts) :][source] / rows.count)

    def cross(self, left: Sites, right: Sites) -> Floats:
        total = np.zeros((len(left), len(right)))
        for weight, part in zip(self.weights, self.parts, strict=True):
            total += weight * part.cross(left, right)
        return total

    def diagonal(self, sites: Sites) -> Floats:
        return self.weights @ np.array([part.diagonal(sites) for part in self.parts])

    def averaging(self, observations: Observations) -> Floats:
        return self.weights @ np.array([part.averaging(observations) for part in self.parts])


def anomaly_variance(part: FieldPart, neighbours: Neighbours) -> float:
    """What a part of weight 1 gives the anomaly, at the level of the lowest stations."""
    points = neighbours.observations.sites.points[evenly(neighbours.stations, 30)]
    level = Points(points.longitude, points.latitude, neighbours.lowest)
    return float(part.diagonal(Sites.of(QUANTITIES["gravity_anomaly"], level)).mean())


def cholesky_factor(matrix: Floats) -> Floats:
    """The diagonal is raised if the errors of the kernel's tables have left it indefinite."""
    for share in (0.0, *JITTER * 10.0 ** np.arange(1, 6)):
        factor = matrix.copy()
        factor.flat[:: len(factor) + 1] *= 1 + share
        if lapack.factorise(factor):
            return factor
    raise RunError("method: dirac has a singular system. Leave its settings out, or use collocation.")


def _expected_weights(carriers: Sequence[FieldPart], neighbours: Neighbours) -> Floats:
    """The same variance of gravity from each sphere, as in Kaula's rule, and together as much as was observed."""
    rows = neighbours.observations[neighbours.stations]
    weights = np.array([_EARTH_VARIANCE / anomaly_variance(part, neighbours) for part in carriers])
    usual = weights @ np.array([part.diagonal(rows.sites) for part in carriers])
    power = rows.value**2 + 1e-6 * typical_variance(rows)
    logs = [len(own) * np.log(power[own].sum() / usual[own].sum()) for _, own in rows.sites.by_quantity()]
    return weights * np.exp(sum(logs) / (len(rows) + _EARTH_ROWS))


def _samples(neighbours: Neighbours) -> list[Integers]:
    """Patches of neighbours for the short waves, and some rows of each quantity from all over for the long ones."""
    if len(neighbours.up) <= _WHOLE_ROWS:
        return [np.arange(len(neighbours.up))]
    groups = [rows for rows, _ in tuning.patches(neighbours)]
    kinds = [rows for _, rows in neighbours.observations.sites.by_quantity()]
    return [*groups, np.concatenate([evenly(rows, _WIDE_ROWS // len(kinds)) for rows in kinds])]


def _likeliest(
    parts: Sequence[FieldPart], neighbours: Neighbours, source: Integers, expected: Floats, precision: Floats
) -> Floats:
    """The parts' weights, then each source's noise. Their logarithms have a normal prior around ``expected``."""
    from scipy.optimize import minimize

    samples = [(neighbours.observations[each], source[each]) for each in _samples(neighbours)]
    matrices = [np.array([part.among(rows).ravel() for part in parts]) for rows, _ in samples]

    def cost(logs: Floats) -> tuple[float, Floats]:
        weights, noise = np.split(expected * np.exp(logs), [len(parts)])
        total, slope = float(logs @ precision @ logs), 2 * precision @ logs
        for (rows, sources), stack in zip(samples, matrices, strict=True):
            matrix, beyond = (weights @ stack).reshape(len(rows), -1), noise[sources] / rows.count
            matrix.flat[:: len(rows) + 1] += rows.variance + beyond
            factor = cholesky_factor(matrix)
            inverse = lapack.inverse(factor)
            solved = inverse @ rows.value
            total += 2 * np.log(factor.diagonal()).sum() + solved @ rows.value
            inverse -= np.outer(solved, solved)
            slope[: len(parts)] += weights * (stack @ inverse.ravel())
            slope[len(parts) :] += np.bincount(sources, beyond * inverse.diagonal(), len(noise))
        return total, slope

    bounds = [(-_WIDEST_LOG, _WIDEST_LOG)] * len(expected)
    options = {"maxiter": _MOST_STEPS, "gtol": 0.2, "ftol": 0.0}
    found = minimize(
        cost, np.zeros(len(expected)), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return expected * np.exp(found.x)
