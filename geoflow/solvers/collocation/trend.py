"""Terms of a tile's gravity values that are no part of the harmonic field."""

from dataclasses import dataclass

import numpy as np

from geoflow.covariance.fit.fitting import FittedCovariance
from geoflow.covariance.observations import Observations
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.geodesy.quantities import MILLIGAL
from geoflow.geodesy.sites import Sites, is_gravity
from geoflow.linalg import lapack

_SLOPE_SIGMA = 0.2 * MILLIGAL
# A survey's level is uncertain by about this share of its noise. Degrees up to here set a tile's level.
_OFFSET_SHARE, _LEVEL_DEGREE, _FEWEST_STATIONS = 0.3, 50, 50


@dataclass(frozen=True)
class Trend:
    """Local terms of the gravity quantities. The slope with height turns about ``height``."""

    terms: tuple[str, ...] = ()
    height: float = 0.0
    constant_sigma: float = 100 * MILLIGAL

    def design(self, sites: Sites) -> Floats:
        """A column for each term, times its prior sigma."""
        columns = np.zeros((len(sites), len(self.terms)))
        for index, term in enumerate(self.terms):
            shape = sites.points.height - self.height if term == "height" else 1.0
            columns[:, index] = is_gravity(sites) * self._sigma(term) * shape
        return columns

    def describe(self, parameters: Floats) -> dict[str, float]:
        """The estimates for those columns, in mGal and mGal/m."""
        terms = zip(self.terms, parameters, strict=False)
        return {term: float(value * self._sigma(term) / MILLIGAL) for term, value in terms}

    def _sigma(self, term: str) -> float:
        return _SLOPE_SIGMA if term == "height" else self.constant_sigma


def survey_offset(fitted: FittedCovariance, observations: Observations, factor: Floats) -> Trend:
    """A constant, where the mean of the gravity values contradicts a reference that knows it better.

    A datum error, or a missing atmospheric correction, would otherwise bend the geoid by decimetres a mGal.
    The constant's variance is what its estimate has beyond two sigma, so that sound data lose nothing.
    """
    gravity, levels = is_gravity(observations.sites), fitted.levels
    stations = gravity & observations.near
    if stations.sum() < _FEWEST_STATIONS:
        return Trend()
    noise = (np.maximum(fitted.noise_factor, 1.0) * levels.nominal)[
        levels.index(observations)[stations]
    ].mean()
    degree = np.arange(2.0, _LEVEL_DEGREE + 1)
    long_waves = np.sum(
        [each.scale * each.spectrum.variances(degree) for each in fitted.kernel.components], axis=0
    )
    # That one tile shows the reference to be better than its stated errors says little of its long waves.
    long_waves /= min(fitted.settings.get("error_scale", 1.0), 1.0)
    most = _OFFSET_SHARE**2 * noise - np.sum(long_waves * ((degree - 1) / MEAN_RADIUS) ** 2)
    if most <= 0:
        return Trend()
    ones, values = lapack.whiten(factor, np.array([gravity, observations.value]))
    weight = ones @ ones
    variance = min((ones @ values / weight) ** 2 - 4 / weight, most)
    return Trend(("constant",), constant_sigma=variance**0.5) if variance > 0 else Trend()
