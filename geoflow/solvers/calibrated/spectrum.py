"""The size of the residual field by wavelength, from a variogram. No matrix is factorised."""

from dataclasses import dataclass

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import MILLIGAL, Term
from geoflow.geodesy.sites import is_gravity
from geoflow.solvers.calibrated.neighbours import Neighbours, evenly
from geoflow.solvers.protocol import Context

# Tscherning and Rapp's model of the whole Earth, which counts as this many stations.
_EARTH_AMPLITUDE, _EARTH_B, _EARTH_DEPTH, _EARTH_STATIONS = 425.28 * MILLIGAL**2, 24, 1220.0, 4
_BANDS_PER_OCTAVE = 4
LEAST_VARIANCE = (1e-4 * MILLIGAL) ** 2


@dataclass(frozen=True, eq=False)
class BandSpectrum:
    """Variances of gravity, or else ``of_potential``, in bands of degrees, at the stations' height.

    They die out as those of sources ``depth`` metres below do. Below ``first_degree`` they are the errors of
    the reference model.
    """

    degree: Floats
    variance: Floats
    first_degree: int
    depth: float
    radius: float
    of_potential: bool

    def unresolved(self, distance: Floats, power: int = 0) -> Floats:
        """The share of the variance that a station at that chord leaves open, after ``power`` derivatives."""
        nodes = np.geomspace(1e-9, 10, 200)
        variance = self.variance * self.degree ** (2.0 * power)
        shares = -np.expm1(-0.5 * np.outer(nodes, self.degree) ** 2) @ variance / variance.sum()
        return np.exp(np.interp(np.log(np.maximum(distance, nodes[0])), np.log(nodes), np.log(shares)))

    def of_term(self, term: Term, points: Points, above: Floats) -> Floats:
        """The variance of a quantity's term, for each point (rows) and band, at a height above the stations."""
        factor = sum(
            coefficient
            * (-self.degree - 1) ** name.count("u")
            * (self.degree / 2**0.5) ** len(name.strip("u"))
            for name, coefficient in term.derivatives.items()
        )
        at_stations = self.variance * (factor * self.radius ** (1 - term.order) / self.degree) ** 2
        if self.of_potential:
            at_stations *= (self.degree / self.radius) ** 2
        level = np.log1p(np.maximum(above, -self.depth / 2) / self.radius)
        return term.scale(points)[:, None] ** 2 * at_stations * np.exp(-2 * np.outer(level, self.degree + 1))


def fit_spectrum(neighbours: Neighbours, noise: Floats, context: Context) -> BandSpectrum:
    """Tscherning and Rapp's form above the reference's degree, and the reference's errors below."""
    from scipy.special import j0

    first = max(context.degree + 1, 3)
    octaves = np.log2(max(30 / neighbours.spacing, 20_000, 4 * first) / first)
    edges = first * 2 ** np.arange(0, octaves, 1 / _BANDS_PER_OCTAVE)
    degree = np.sqrt(edges[1:] * edges[:-1])
    depths = np.append(_EARTH_DEPTH, context.radius * np.geomspace(1 / edges[-1], 2 / first, 24))
    shapes = np.diff(edges) / (degree + _EARTH_B) * np.exp(-2 * np.outer(depths, degree) / context.radius)
    of_potential = not is_gravity(neighbours.observations.sites).any()
    if of_potential:
        shapes *= (context.radius / degree) ** 2

    best, total = 0, _EARTH_AMPLITUDE * shapes[0].sum()
    distance, semivariance, weight = _variogram(neighbours, noise)
    trust = len(neighbours.stations) / (len(neighbours.stations) + _EARTH_STATIONS)
    if len(distance):
        ratio = np.log(semivariance / (shapes @ (1 + 1e-12 - j0(np.outer(degree, distance)))))
        scale = ratio @ weight / weight.sum()
        misfit = (ratio - scale[:, None]) ** 2 @ weight + np.log(depths / _EARTH_DEPTH) ** 2
        best = int(np.argmin(misfit))
        fitted = np.exp(scale[best]) * shapes[best].sum()
        total = fitted**trust * total ** (1 - trust)

    # What the variogram cannot see is longer than the survey, or than the reference should have left.
    power = np.mean(neighbours.observations.value[neighbours.stations] ** 2 - noise[neighbours.stations])
    variance = total * shapes[best] / shapes[best].sum()
    variance[np.argmin(np.abs(degree - 1 / neighbours.extent))] += max(power - total, 0.0)

    low = np.arange(2, min(len(context.error_variances), first))
    band = (_BANDS_PER_OCTAVE * np.log2(low)).astype(np.int64)
    count = np.bincount(band)
    factor = 1.0 if of_potential else (low / context.radius) ** 2
    errors = np.bincount(band, context.error_variances[low] * factor)[count > 0]
    return BandSpectrum(
        np.concatenate([np.bincount(band, low)[count > 0] / count[count > 0], degree]),
        np.concatenate([errors, variance]),
        first,
        float(depths[best]),
        context.radius,
        of_potential,
    )


def _variogram(neighbours: Neighbours, noise: Floats) -> tuple[Floats, Floats, Floats]:
    """For each octave of distance: its mean distance, half the signal's mean squared difference, and a weight."""
    rows = evenly(neighbours.stations, 1000)
    partners = np.random.default_rng(0).choice(neighbours.stations, (len(rows), 16))
    other = np.hstack([neighbours.others(rows, 16)[1], partners])
    one, other = np.repeat(rows, other.shape[1]), other.ravel()
    distance = np.linalg.norm(neighbours.up[one] - neighbours.up[other], axis=1)
    observations = neighbours.observations
    usable = (distance > neighbours.spacing / 30) & (
        observations.sites.spread[other] <= observations.sites.spread[one]
    )
    one, other, distance = one[usable], other[usable], distance[usable]
    octave = np.unique(np.floor(np.log2(distance)), return_inverse=True)[1]
    weight = 1 / (neighbours.relative_noise[one] + neighbours.relative_noise[other])
    count = np.bincount(octave)
    mean, halved, noisy = (
        np.bincount(octave, weight * each) / np.bincount(octave, weight)
        for each in (
            distance,
            (observations.value[one] - observations.value[other]) ** 2 / 2,
            (noise[one] + noise[other]) / 2,
        )
    )
    signal = np.maximum(halved - noisy, 0.1 * halved) + LEAST_VARIANCE
    return mean, signal, np.minimum(count, min(len(rows), 300)) * (signal / (signal + noisy)) ** 2
