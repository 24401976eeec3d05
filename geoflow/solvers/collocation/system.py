"""A fitted covariance as the matrix of one system, and what that leaves out."""

from dataclasses import replace
from typing import Any

import numpy as np

from geoflow.covariance.fit.fitting import FittedCovariance
from geoflow.covariance.kernel.kernel import Placement
from geoflow.covariance.noise import JITTER, add_stated_noise, averaging_noise
from geoflow.covariance.observations import Observations
from geoflow.covariance.roughness import fading, short_wave_share
from geoflow.errors import RunError
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.quantities import MILLIGAL
from geoflow.geodesy.sites import IS_GRAVITY, UNITS_IN_SI, Sites, is_gravity
from geoflow.linalg import lapack

# An estimated noise variance is uncertain by a tenth or so. Below this factor it agrees with the nominal one.
_SIGNIFICANT_FACTOR = 1.15


def estimated_noise(fitted: FittedCovariance) -> Floats:
    """Each source's variance: white, and along its tracks."""
    white = fitted.noise_factor * fitted.levels.nominal
    return white if fitted.tracks is None else white + fitted.tracks.variance + fitted.tracks.level_variance


def unseen_noise(fitted: FittedCovariance, observations: Observations) -> Floats:
    """For each row, the share of its stated variance that the data show neither as noise nor as roughness.

    Neighbours may have their errors in common, as the nodes of a grid do. Those pass for roughness.
    """
    levels = fitted.levels
    share = ((1 - estimated_noise(fitted) / levels.nominal) * levels.stated)[levels.index(observations)]
    if fitted.roughness is not None:
        rough = fitted.roughness.variances(observations.sites) * (observations.correlation_length == 0)
        share -= rough / np.maximum(observations.variance * observations.count, 1e-30)
    return np.maximum(share, 0.0)


def noise_in_use(
    fitted: FittedCovariance, observations: Observations, estimated: bool
) -> tuple[Floats, Floats]:
    """For each row, the factor on its stated variance and the white variance beside that.

    A stated noise is never lowered: that the data scatter less is no proof that they are better.
    """
    if not estimated:
        return np.ones(len(observations)), np.zeros(len(observations))
    scaled, white = (
        each[fitted.levels.index(observations)] for each in fitted.levels.shares(fitted.noise_factor)
    )
    return scaled + unseen_noise(fitted, observations), white


def excess_variance(fitted: FittedCovariance, observations: Observations, sites: Sites) -> Floats:
    """The variance at the sites of what was fitted as noise, and may as well be signal too short for the kernel.

    It is the scatter that all gravity sources have beyond their nominal noise, and it fades above them.
    Deflections also miss the roughness. Gravity follows it, and so keeps the stated noise that has passed for it.
    """
    levels = fitted.levels
    chosen = IS_GRAVITY[levels.code] & np.isin(levels.sources, observations.source[observations.near])
    if not chosen.any():
        return np.zeros(len(sites))
    excess = np.maximum(estimated_noise(fitted) - _SIGNIFICANT_FACTOR * levels.nominal, 0.0)
    variance = excess[chosen].min() * fading(
        sites, observations.sites.points.height[is_gravity(observations.sites)].max()
    )
    if (roughness := fitted.roughness) is not None:
        shared = (levels.nominal * levels.stated / _SIGNIFICANT_FACTOR - estimated_noise(fitted))[
            chosen
        ].min()
        missed = np.where(is_gravity(sites), np.clip(shared, 0.0, roughness.variance), roughness.variance)
        variance += missed * fading(sites, roughness.top)
    return variance * short_wave_share(sites)


def describe_fit(fitted: FittedCovariance) -> dict[str, Any]:
    """In users' units. All but the covariance and the roughness go by source."""
    unit, shared, tracks = UNITS_IN_SI[fitted.levels.code], fitted.shared, fitted.tracks

    def by_source(variance: Floats, length: Floats | None = None) -> dict[str, Any]:
        sigma = (np.sqrt(variance) / unit).tolist()
        found = (
            sigma
            if length is None
            else [{"sigma": a, "length": b} for a, b in zip(sigma, length.tolist(), strict=True)]
        )
        return {
            str(source): each
            for source, each, size in zip(fitted.levels.sources, found, sigma, strict=True)
            if size
        }

    if shared and fitted.unweighted:
        shared = replace(shared, variance=shared.variance + fitted.unweighted.variance)
    terms = {
        "covariance": {
            key: each if isinstance(each, str) else float(each) for key, each in fitted.settings.items()
        },
        "noise": by_source(estimated_noise(fitted)),
        "roughness": fitted.roughness and float(fitted.roughness.variance**0.5 / MILLIGAL),
        "shared_error": shared and by_source(shared.variance, shared.length),
        "offset": shared and by_source(shared.offset_variance),
        "track_noise": tracks and by_source(tracks.variance + tracks.level_variance, tracks.length),
    }
    return {name: each for name, each in terms.items() if each}


def factorise(fitted: FittedCovariance, observations: Observations, estimated: bool) -> Floats:
    """The Cholesky factor of the covariance of signal plus noise."""
    kernel, (scaled, white) = fitted.kernel, noise_in_use(fitted, observations, estimated)
    operators, upper = kernel.operators(observations.sites), Placement.upper(len(observations))
    diagonal = white / observations.count
    diagonal += averaging_noise(kernel, kernel.operators(observations.sites, mismatch=True), observations)
    for jitter in JITTER * 10.0 ** np.arange(4):
        matrix = kernel.upper(operators)
        matrix.flat[:: len(matrix) + 1] += diagonal + jitter * matrix.diagonal()
        add_stated_noise(matrix, observations, scaled)
        for term in (fitted.shared, fitted.tracks):
            if term is not None:
                term.add(matrix.ravel(), observations, upper)
        if (roughness := fitted.roughness) is not None:
            roughness.add(matrix.ravel(), observations.sites, observations.sites, upper)
            matrix.flat[:: len(matrix) + 1] += roughness.in_means(observations)
        if lapack.factorise(matrix):
            return matrix
    raise RunError("The covariance matrix is singular. State a larger `sigma`, or a smaller depth.")
