"""Where the nodes and the blocks of a pyramid's levels lie.

The nodes of a level lie on parallels, about equally far apart at every latitude. Its blocks are sectors of
bands of parallels, and each repeats so much of its neighbours that a point needs only the one it lies in.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from geoflow.geodesy.area import Area
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.terrain.columns import EVERYWHERE, REACH
from geoflow.terrain.interpolation import HALF_WIDTH

_BAND_ROWS = 256
# In spacings: as far as the next level's reach, with room for rounding.
_HALO = 2 * REACH + 2
_TOP_NODES = 500
# In degrees. A wider extent is closed, so that no halo has to cross from one of its ends to the other.
_WIDEST = 270.0


@dataclass(frozen=True)
class Shell:
    """One level, with that many ``parallels`` from pole to pole. Its masses lie in the ``extent``.

    ``reach`` is the chord on the unit sphere by which it has handed over to the next. The last has no next.
    """

    parallels: int
    bands: int
    extent: Area
    reach: float
    numbers: frozenset[int] = frozenset()

    @property
    def spacing(self) -> float:
        """In radians."""
        return math.pi / self.parallels

    def meeting(self, area: Area) -> Iterator[int]:
        """The blocks whose own nodes may lie in an area, whether or not they exist."""
        edges = self._first_row(np.arange(self.bands + 1)) * 180 / self.parallels - 90
        for band in np.flatnonzero(area.meets_latitudes(edges[:-1], edges[1:])):
            meridians = np.linspace(self._origin, self._origin + 360, self._sectors(int(band)) + 1)
            sectors = np.flatnonzero(area.meets_longitudes(meridians[:-1], meridians[1:]))
            yield from (2 * self.bands * int(band) + sectors).tolist()

    def number_at(self, longitude: Floats, latitude: Floats) -> Integers:
        row = np.clip((latitude + 90) / 180 * self.parallels, 0, self.parallels - 1).astype(np.int64)
        band = ((row + 1) * self.bands - 1) // self.parallels
        sectors = self._sectors(band)
        sector = np.minimum((longitude - self._origin) % 360 / 360 * sectors, sectors - 1)
        return 2 * self.bands * band + sector.astype(np.int64)

    def area(self, number: int, *, halo: bool) -> Area:
        band, sector = divmod(number, 2 * self.bands)
        south, north = self._first_row(np.array([band, band + 1])) * 180 / self.parallels - 90
        width = 360 / int(self._sectors(band))
        own = Area(
            self._origin + sector * width, self._origin + (sector + 1) * width, float(south), float(north)
        )
        return own.grown(math.degrees(_HALO * self.spacing)) if halo else own

    def rows(self, number: int, *, halo: bool) -> Floats:
        """A block's parallels: latitude, first longitude, nodes that would fill it, first node, number of nodes.

        Angles are in radians. Without the halo, each node of the level belongs to exactly one block.
        """
        area, extent, (band, sector) = (
            self.area(number, halo=halo),
            self.extent,
            divmod(number, 2 * self.bands),
        )
        limits = np.array([max(area.south, extent.south), min(area.north, extent.north)])
        index = np.arange(*np.round((limits + 90) / 180 * self.parallels))
        latitude = (index + 0.5) * self.spacing - np.pi / 2
        around = np.ceil(2 * self.parallels * np.cos(latitude)) + 2 * HALF_WIDTH

        def node(longitude: float) -> Floats:
            return np.ceil((longitude - self._origin) / 360 * around)

        if halo and area.width < 360 - 1e-6:
            start, stop = node(area.west) - 1, node(area.east) + 1
        elif halo:
            start, stop = 0 * around, around
        else:
            start, stop = (each * around // self._sectors(band) for each in (sector, sector + 1))
        if extent.width <= _WIDEST:
            start, stop = np.maximum(start, node(extent.west)), np.minimum(stop, node(extent.east))
        count = np.clip(stop - start, 0, around)
        west = np.radians(self._origin) + 2 * np.pi * start / around
        return np.stack([latitude, west, around, np.cumsum(count) - count, count], axis=1)

    @property
    def _origin(self) -> float:
        return self.extent.middle - 180

    def _first_row(self, band: Integers) -> Integers:
        return band * self.parallels // self.bands

    def _sectors(self, band: Integers | int) -> Integers:
        """A band at a pole is one cap."""
        count = np.ceil(2 * self.bands * np.sin(np.pi * (band + 0.5) / self.bands) - 0.5).astype(np.int64)
        return np.where((band == 0) | (band == self.bands - 1), 1, count)


def plan_shells(areas: Iterable[Area], spacing: float, farthest: float) -> tuple[Shell, ...]:
    """Levels from about ``spacing`` radians up, each twice as coarse, for masses in those areas.

    They end where few nodes are left, or where one reaches the ``farthest`` chord that is wanted.
    """
    shells: list[Shell] = []
    areas = list(areas)
    extent = Area.around(areas)
    while not shells or shells[-1].reach < EVERYWHERE:
        parallels = math.ceil(math.pi / spacing)
        step = 180 / parallels
        extent = extent.grown((HALF_WIDTH + 1) * step)
        widest = math.cos(math.radians(min(max(0.0, extent.south), extent.north)))
        is_top = (
            extent.north - extent.south
        ) * extent.width * widest / step**2 <= _TOP_NODES or parallels < 20
        reach = REACH * math.pi / math.ceil(math.pi / (2 * spacing))
        bands = 1 if is_top else -(-parallels // _BAND_ROWS)
        shell = Shell(parallels, bands, extent, EVERYWHERE if is_top or reach >= farthest else reach)
        wider = (area.grown((HALF_WIDTH + 1 + _HALO) * step) for area in areas)
        numbers = {number for area in wider for number in shell.meeting(area)}
        numbers = {number for number in numbers if shell.rows(number, halo=True)[:, 4].any()}
        shells.append(replace(shell, numbers=frozenset(numbers)))
        areas, spacing = [shell.area(number, halo=False) for number in numbers], 2 * spacing
    return tuple(shells)
