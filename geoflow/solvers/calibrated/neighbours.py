"""How the rows of a system lie on the sphere. Distances are chords of the unit sphere."""

from functools import cached_property

import numpy as np

from geoflow.covariance.noise import TYPICAL_VARIANCE
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.geodesy.sites import is_gravity
from geoflow.solvers.calibrated.rings import Quadtree
from geoflow.solvers.protocol import Observations

_METRE = 1 / MEAN_RADIUS
_LONE_SPACING = 10_000 * _METRE
# As a share of a good measurement's sigma. Keeps a station with a tiny stated one from taking all the weight.
_LEAST_NOISE = 0.3


def evenly(rows: Integers, count: int) -> Integers:
    """At most ``count`` of the rows, the same ones every time, and in step with no grid."""
    return (
        rows if len(rows) <= count else np.sort(np.random.default_rng(0).choice(rows, count, replace=False))
    )


def typical_variance(observations: Observations, share: float = 1.0) -> Floats:
    """For each row, the square of that share of a good measurement's sigma."""
    return share**2 * TYPICAL_VARIANCE[observations.sites.code]


class Neighbours:
    """Neighbours, spacing and areas of the rows. ``stations`` are those on which settings are tuned."""

    def __init__(self, observations: Observations) -> None:
        from scipy.spatial import KDTree

        self.observations = observations
        self.up = observations.sites.points.up()
        self._tree = KDTree(self.up, balanced_tree=False)
        choices = (observations.near, observations.sites.spread == 0, np.ones(len(observations), bool))
        self.stations = np.flatnonzero(next(choice for choice in choices if choice.any()))

    def part(self, rows: Integers) -> "Neighbours":
        """Those rows on their own, at the spacing of all."""
        part = Neighbours(self.observations[rows])
        part.spacing = self.spacing
        return part

    def nearest(self, up: Floats, count: int) -> tuple[Floats, Integers]:
        """For each direction, the distances and indices of the nearest rows: fewer, if there are no more."""
        count = min(count, len(self.up))
        distance, index = self._tree.query(up, count)
        return distance.reshape(len(up), count), index.reshape(len(up), count)

    def others(self, rows: Integers, count: int) -> tuple[Floats, Integers]:
        """The same for rows, each without itself."""
        distance, index = self.nearest(self.up[rows], count + 1)
        kept = index != rows[:, None]
        kept[kept.all(axis=1), -1] = False
        shape = len(rows), index.shape[1] - 1
        return distance[kept].reshape(shape), index[kept].reshape(shape)

    @cached_property
    def spacing(self) -> float:
        """Twice the usual distance to a station from places among them. Along lines, it sees their gaps."""
        centres = self.up[np.resize(evenly(self.stations, 400), 400)]
        reach = self.nearest(centres, 64)[0][:, -1:]
        offset = np.random.default_rng(0).normal(size=centres.shape)
        offset -= centres * np.sum(offset * centres, axis=1, keepdims=True)
        places = centres + 0.35 * reach * offset
        gap = np.median(self.nearest(places / np.linalg.norm(places, axis=1, keepdims=True), 1)[0])
        return float(2 * gap) if gap > _METRE / 10 else _LONE_SPACING

    @cached_property
    def extent(self) -> float:
        """The rms distance of the surveyed area from its centre."""
        centre = np.average(self.up, axis=0, weights=self.areas)
        return max(
            float(np.sqrt(np.average(np.sum((self.up - centre) ** 2, axis=1), weights=self.areas))),
            self.spacing,
        )

    @cached_property
    def areas(self) -> Floats:
        """The solid angle that each row stands for: a block's own, or else one from its neighbours."""
        sites = self.observations.sites
        distance = self.others(np.arange(len(sites)), 8)[0]
        count = max(distance.shape[1], 1)
        scattered = 2 * np.pi * np.sum(distance**2, axis=1) / (count * (count + 1))
        side, latitude = np.radians(sites.block), np.radians(sites.points.latitude)
        block = side**2 * np.maximum(np.cos(latitude), side / 8)
        return np.where(side > 0, block, np.maximum(scattered, (self.spacing / 30) ** 2))

    @cached_property
    def relative_noise(self) -> Floats:
        """Each row's noise variance over that of a usual station of its kind."""
        return self.over_usual(self.observations.variance + typical_variance(self.observations, _LEAST_NOISE))

    def over_usual(self, variance: Floats) -> Floats:
        """Each row's variance over the median among stations of its quantity. All of gravity counts as one."""
        sites, usual = self.observations.sites, np.zeros(len(variance))
        kinds = np.where(is_gravity(sites), -1, sites.code)
        for kind in np.unique(kinds):
            stations = self.stations[kinds[self.stations] == kind]
            usual[kinds == kind] = np.median(variance[stations if len(stations) else kinds == kind])
        return variance / usual

    @cached_property
    def lowest(self) -> float:
        """The height of the lowest rows. A few far below the rest, as in a mine, do not count."""
        height = self.observations.sites.points.height
        return max(float(height.min()), float(np.quantile(height, 0.02)) - self.spacing / _METRE / 4)

    @cached_property
    def quadtree(self) -> Quadtree:
        """Cells over the whole sphere, on which a field made from the rows can be integrated."""
        return Quadtree(self.cell_width)

    def cell_width(self, up: Floats) -> Floats:
        """The widest cell that resolves the rows near each place."""
        return np.maximum(self.nearest(up, 6)[0][:, -1] / 2, self.spacing / 16)
