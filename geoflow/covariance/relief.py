"""The gravity of relief that no terrain grid has taken out: about 0.11 mGal for each metre of a station's height.

A harmonic field could rise with height like that only through huge long waves, and so a wrong geoid. This term
is taken from the observations before they are solved, and added to the predictions as shallow masses.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geoflow.covariance.kernel.kernel import Component, Kernel
from geoflow.covariance.kernel.operators import Operators
from geoflow.covariance.kernel.spectra import Tail
from geoflow.covariance.neighbourhood import local_sums, nearest_distance, usual_spacing
from geoflow.covariance.observations import TRACKS_APART, Observations
from geoflow.covariance.roughness import ground_stations, short_wave_share
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import MEAN_RADIUS, Points
from geoflow.geodesy.quantities import MILLIGAL, QUANTITIES
from geoflow.geodesy.sites import Sites, is_gravity
from geoflow.geodesy.smooth_step import smooth_step

# Relief is a station's height above the mean of those within this many spacings, which are about 8.
_SPACINGS = 2.0
# That distance is at most this many times the Earth's radius over the reference's degree. It holds longer waves.
_LONGEST = 0.7
# A harmonic field's own vertical gradient reaches about this, and rock gives at most that. Both are per metre.
_HARMONIC_SLOPE, _STEEPEST = 0.02 * MILLIGAL, 0.14 * MILLIGAL
# On a real ground, even this much is more likely a wrong density or a coarse terrain grid.
_ON_GROUND = 0.005 * MILLIGAL
# From this slope on, the ground is wholly levelled for the harmonic field.
_LEVELLED_FROM = 0.005 * MILLIGAL
# A point is on the ground within this many times the relief around it, and not at all beyond twice that.
_GROUND_WITHIN = 4.0
# A mass this deep, in roots of its station's area, has the attraction of a plate at that station.
_DEPTH = (2 * np.pi) ** -0.5
_FEWEST_STATIONS, _SAMPLE, _SITES_AT_ONCE = 8, 300, 2000


@dataclass(frozen=True, eq=False)
class Relief:
    """Each of the ``stations`` stands for ``count`` and an ``area``, and ``rise``s above the mean over ``length``.

    Waves up to ``longest`` are not in the reference.
    """

    stations: Points
    count: Floats
    rise: Floats
    area: Floats
    length: float
    longest: float
    slope: float

    @classmethod
    def of(cls, observations: Observations, degree: int) -> "Relief | None":
        """None unless the values follow the heights, more steeply than a harmonic field would."""
        rows = observations[ground_stations(observations)]
        if (found := _Regression.of(rows, degree)) is None:
            return None
        points, (slope, length, _, weight, heights) = rows.sites.points, found
        if not (rows.near & (rows.count == 1) & np.isnan(rows.track)).all():
            weight, (heights,) = local_sums(up := points.up(), up, points.height[None], length, rows.count)
        area = np.pi / 2 * (length * MEAN_RADIUS) ** 2 * rows.count / weight
        return cls(
            points, rows.count, points.height - heights / weight, area, length, _longest(degree), slope
        )

    def reduce(self, observations: Observations) -> tuple[Observations, float]:
        """The observations without this term, where the harmonic field sees them.

        With them comes the variance by which their gravity may differ from the area's, if they keep to its valleys.
        """
        sites, effect, ours = observations.sites, np.zeros(len(observations)), ground_stations(observations)
        others, smooth = ~ours & (sites.spread == 0), self.smooth_ground(sites.points)
        effect[ours] = self.slope * self.rise
        if others.any():
            effect[others] = self.at(sites[others]).values()
        # Nearly every station is on the ground whatever the relief around it, which then needs no sums.
        ground, doubtful = sites.points.height.copy(), ~ours | sites.level
        doubtful[ours] |= self.rise**2 > _GROUND_WITHIN**2 * np.mean(self.rise**2)
        if doubtful.any():
            ground[doubtful] = self.at(sites[doubtful]).ground
        levelled = self.levelled(sites, ground - smooth)
        reduced = replace(observations, sites=levelled, value=observations.value - effect)
        return reduced, float(self.slope**2 * np.mean((self.stations.height - smooth[ours]) ** 2))

    def smooth_ground(self, points: Points) -> Floats:
        """The height of the ground that the reference holds."""
        stations = self.stations
        weight, (height,) = local_sums(
            points.up(), stations.up(), stations.height[None], self.longest, self.count
        )
        return height / weight

    def levelled(self, sites: Sites, hills: Floats) -> Sites:
        """The sites, with the ground pressed into the smooth one, above which it has those ``hills``.

        Wider hills than this term's would still pass for a vertical gradient, if the field could see their heights.
        """
        pressed = min(abs(self.slope) / _LEVELLED_FROM, 1.0) * hills
        return replace(sites, points=replace(sites.points, height=sites.points.height - pressed))

    def at(self, sites: Sites) -> "LocalRelief":
        at, up, heights = sites.points.up(), self.stations.up(), self.stations.height
        weight, (height, squares) = local_sums(
            at, up, np.array([heights, self.rise**2]), self.length, self.count
        )
        above = sites.points.height - height / weight
        # A station counts in its own mean. A site does so too, unless it is that station.
        own = 1 - (1 + (nearest_distance(at, up) / self.length) ** 2) ** -3
        rise, scatter = above * weight / (weight + own), np.sqrt(squares / (weight + own))
        tolerance = _GROUND_WITHIN * np.sqrt(scatter**2 + np.mean(self.rise**2))
        on_ground = smooth_step(2 - np.abs(above) / tolerance) * ~sites.level * (sites.block == 0)
        return LocalRelief(self, sites, rise, above, scatter, on_ground)

    def attraction(self, sites: Sites) -> Floats:
        """Of the stations' masses, at sites whose heights are those above the ground."""
        kernel, masses, sizes = self._masses
        return kernel.cross(kernel.operators(sites), masses) @ sizes

    @cached_property
    def _masses(self) -> tuple[Kernel, Operators, Floats]:
        """Krarup's kernel is the reciprocal distance from a point's mirror image, which here is the mass."""
        depth = _DEPTH * np.sqrt(self.area)
        kernel = Kernel((Component(Tail((), 0), 1 / MEAN_RADIUS, depth.min() / 2),), span=0.0)
        images = Sites.of(
            QUANTITIES["disturbing_potential"], replace(self.stations, height=depth - depth.min())
        )
        return kernel, kernel.operators(images), self.slope * self.rise * self.area / (2 * np.pi)


@dataclass(frozen=True, eq=False)
class LocalRelief:
    """The term at some sites: each one's ``rise`` as a station's, its height ``above`` the mean, and the rms rise.

    ``on_ground`` runs from 0 to 1.
    """

    relief: Relief
    sites: Sites
    rise: Floats
    above: Floats
    scatter: Floats
    on_ground: Floats

    @property
    def ground(self) -> Floats:
        """Its height under the sites."""
        return self.sites.points.height - (1 - self.on_ground) * self.above

    def levelled(self) -> Sites:
        return self.relief.levelled(self.sites, self.ground - self.relief.smooth_ground(self.sites.points))

    def values(self) -> Floats:
        """Gravity on the ground follows a site's own height. All else comes from the stations' masses."""
        sites, own = self.sites, self.on_ground * is_gravity(self.sites)
        flattened = replace(sites, points=replace(sites.points, height=np.maximum(self.above, 0)))
        values, rest = own * self.relief.slope * self.rise, np.flatnonzero(own < 1)
        for start in range(0, len(rest), _SITES_AT_ONCE):
            rows = rest[start : start + _SITES_AT_ONCE]
            values[rows] += (1 - own[rows]) * self.relief.attraction(flattened[rows])
        return values

    def variances(self) -> Floats:
        """Of the relief between the stations. Only gravity on the ground sees it in a site's own height."""
        sites, length = self.sites, self.relief.length * MEAN_RADIUS
        share = (1 - self.on_ground * is_gravity(sites)) * short_wave_share(sites) / 2
        for quantity, rows in sites.by_quantity():
            if not (term := quantity.terms[0]).order:
                share[rows] = (term.scale(sites.points[rows]) * length / np.pi) ** 2
        return (
            share * (self.relief.slope * self.scatter) ** 2 * np.exp(-3 * np.maximum(self.above, 0) / length)
        )


def follows_ground(observations: Observations, degree: int) -> bool:
    """Whether all gravity was observed on one ground, and rises with it."""
    rows = observations[ground_stations(observations)]
    found = _Regression.of(rows, degree, step=len(rows) // _SAMPLE + 1)
    return found is not None and found.ground and len(rows) == is_gravity(observations.sites).sum()


class _Regression(NamedTuple):
    """Of gravity on the height above the mean over ``length``, with the sums of weights and of heights in that."""

    slope: float
    length: float
    ground: bool
    weight: Floats
    heights: Floats

    @classmethod
    def of(cls, rows: Observations, degree: int, step: int = 1) -> "_Regression | None":
        """At every so many stations. None if there is no slope."""
        points, near = rows.sites.points, rows.near
        if near.sum() < _FEWEST_STATIONS or np.ptp(points.height[near]) == 0:
            return None
        up = points[near].up()
        length = max(min(_SPACINGS * usual_spacing(up), _longest(degree)), 1e-7)
        columns = _about_track_means(np.array([points.height, rows.value])[:, near], rows.track[near])
        weight, sums = local_sums(up[::step], up, columns, length)
        rise, value = columns[:, ::step] - sums / weight
        # Heights that neighbours share are those of a ground.
        ground = bool(rise.var() < columns[0].var() / 2)
        slope = _slope(rise, value, _ON_GROUND if ground else _HARMONIC_SLOPE)
        return cls(slope, length, ground, weight, sums[0]) if slope else None


def _longest(degree: int) -> float:
    return _LONGEST / max(degree, 1)


def _about_track_means(columns: Floats, track: Floats) -> Floats:
    """Each track has a level of its own. Between flights at two heights, that would pass for a slope."""
    on_track, centred = np.isfinite(track), columns.copy()
    which = np.unique(track[on_track] // TRACKS_APART, return_inverse=True)[1]
    for column in centred:
        column[on_track] -= (np.bincount(which, column[on_track]) / np.bincount(which))[which]
    return centred


def _slope(rise: Floats, value: Floats, harmonic: float) -> float:
    """By a regression that blunders cannot turn. What is not well beyond chance and a harmonic field's is 0."""
    weight, slope, variance = np.ones(len(rise)), 0.0, 0.0
    for _ in range(6):
        normal = max(float(weight @ rise**2), 1e-6)
        slope = float(weight @ (rise * value)) / normal
        left = np.abs(value - slope * rise)
        usual = 1.5 * float(np.median(left)) + 1e-12
        weight, variance = 1 / (1 + (left / (3 * usual)) ** 2), usual**2 / normal
    shrunk = slope * max(1 - (harmonic**2 + 9 * variance) / max(slope**2, 1e-300), 0)
    return float(np.clip(shrunk, -_STEEPEST, _STEEPEST))
