"""Gravity from the ground's own detail, between neighbouring stations.

A harmonic kernel cannot be shorter than a station's height above its sphere, so on mountains it would take
such signal for noise, and smooth it away. This part is not harmonic, and serves the gravity quantities only.
"""

from dataclasses import dataclass, replace

import numpy as np

from geoflow.covariance.kernel.kernel import Placement
from geoflow.covariance.neighbourhood import usual_spacing
from geoflow.covariance.observations import Observations
from geoflow.geodesy.arrays import Booleans, Floats, Integers
from geoflow.geodesy.quantities import QUANTITIES, approximate_gravity
from geoflow.geodesy.sites import Sites, is_gravity
from geoflow.linalg.compiling import compiled

# The support, in distances from a station to its fourth neighbour. It holds about 25 stations.
_SUPPORT, _FEWEST_STATIONS = 2.5, 50
# A wider one interpolates better, but takes waves from the geoid. It still fits within a cluster of the fit.
_GRAVITY_SUPPORT = 5.0
# In metres.
_FADES_OVER, _HIGHEST_SUMMIT = 500.0, 8850.0
_IS_DEFLECTION = np.array([quantity.unit == "arcsec" for quantity in QUANTITIES.values()])


def ground_stations(observations: Observations) -> Booleans:
    """The rows of gravity at points on the ground. Sources that lie above the lowest one are in the air."""
    sites = observations.sites
    chosen = is_gravity(sites) & (sites.block == 0)
    sources = np.unique(observations.source[chosen & observations.near])
    heights = [
        sites.points.height[chosen & observations.near & (observations.source == each)] for each in sources
    ]
    ceiling = min(min((each.max() for each in heights), default=0.0) + _FADES_OVER, _HIGHEST_SUMMIT)
    return chosen & np.isin(observations.source, sources[[np.median(each) <= ceiling for each in heights]])


def short_wave_share(sites: Sites) -> Floats:
    """What short waves of unit variance in gravity have in each site's quantity, if it is gravity or a deflection."""
    return is_gravity(sites) + _IS_DEFLECTION[sites.code] / (2 * approximate_gravity(sites.points) ** 2)


def fading(sites: Sites, top: float) -> Floats:
    """The share of the variance of short signal that is left at the sites, above the highest ground."""
    return np.exp(-np.maximum(sites.points.height - top, 0.0) / _FADES_OVER) * (sites.block == 0)


@dataclass(frozen=True)
class Roughness:
    """Wendland's function of the chord, which is 0 beyond ``support``. ``top`` is the ground's greatest height."""

    support: float
    top: float
    variance: float = 1.0

    @classmethod
    def of(cls, observations: Observations, *, only_gravity: bool = False) -> "Roughness | None":
        """The shape that suits the stations on the ground, for a solution that predicts ``only_gravity`` or more."""
        stations = observations.sites.points[ground_stations(observations) & observations.near]
        if len(stations) < _FEWEST_STATIONS:
            return None
        spacing = usual_spacing(stations.up())
        support = _GRAVITY_SUPPORT if only_gravity else _SUPPORT
        return cls(support * spacing, float(stations.height.max())) if spacing > 1e-8 else None

    def scaled(self, variance: float) -> "Roughness":
        return replace(self, variance=variance)

    def variances(self, sites: Sites) -> Floats:
        """At the sites, as single points."""
        return self.variance * is_gravity(sites) * fading(sites, self.top)

    def add(self, out: Floats, left: Sites, right: Sites, placement: Placement) -> None:
        """Add the covariances that the placement names. A halo's means have none with anything."""
        ours, theirs = (
            np.vstack([each.points.up().T, np.sqrt(self.variances(each)) * (each.spread == 0)]).copy()
            for each in (left, right)
        )
        _add(out, placement.base, placement.first, placement.last, ours, theirs, self.support)

    def in_means(self, observations: Observations) -> Floats:
        """The variance that is left in each of those means."""
        return self.variances(observations.sites) * (observations.sites.spread > 0) / observations.count


@compiled(fastmath=True)
def _add(
    out: Floats, base: Integers, first: Integers, last: Integers, left: Floats, right: Floats, support: float
) -> None:
    squared = np.empty(right.shape[1])
    for i in range(left.shape[1]):
        x, y, z, weight = left[0, i], left[1, i], left[2, i], left[3, i]
        if weight == 0:
            continue
        start, stop = first[i], last[i]
        xs, ys, zs = right[0, start:stop], right[1, start:stop], right[2, start:stop]
        for j in range(stop - start):
            squared[j] = (x - xs[j]) ** 2 + (y - ys[j]) ** 2 + (z - zs[j]) ** 2
        for j in range(stop - start):
            if squared[j] < support**2:
                share = np.sqrt(squared[j]) / support
                out[base[i] + start + j] += weight * right[3, start + j] * (1 - share) ** 4 * (4 * share + 1)
