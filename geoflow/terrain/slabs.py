"""The terrain's masses as slabs: each a density between a bottom and a top.

The coarsest level that counts has the masses from a base up to its terrain. Each finer one adds only what it
knows better, so a point sums each level on that level's own lattice, and the sums add up to the whole.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.lattice import Lattice
from geoflow.terrain.blocks import HALO
from geoflow.terrain.ground import Channel, Ground, Presence
from geoflow.terrain.heights import across_poles
from geoflow.terrain.surface import WATER_DENSITY

# In kg/m3: a difference that only rounding makes.
_NO_DENSITY = 0.01


class Material(NamedTuple):
    """A density up to a top."""

    density: Floats
    top: Floats


class Slab(NamedTuple):
    density: Floats
    bottom: Floats
    top: Floats


@dataclass(frozen=True, eq=False)
class Materials:
    """Those of the levels from ``first`` on."""

    ground: Ground
    first: int

    def __len__(self) -> int:
        return 1 + self.ground.heights.nest.has_sea_floor

    @property
    def levels(self) -> range:
        return range(self.first, self.ground.finest + 1)

    def at(self, level: int, longitude: Floats, latitude: Floats) -> list[Material]:
        """As that level and those beneath it know them. Before the first there are none."""
        if level < self.first:
            return []
        return self._split(*self.ground.at(self._channels, longitude, latitude, level))

    def on_nodes(
        self, level: int, number: int, rows: range, columns: range
    ) -> tuple[Lattice, list[Material], list[Material]]:
        """Some nodes of a block, counted from its own first, and the materials there with this level and without."""
        blocks = self.ground.heights.nest.levels[level].blocks
        window, shape = blocks.core(number).window(rows, columns), blocks.stored(number).shape
        part = slice(rows.start + HALO, rows.stop + HALO), slice(columns.start + HALO, columns.stop + HALO)
        own = (
            np.broadcast_to(self.ground.nodes(each, level, number), shape)[part] for each in self._channels
        )
        beneath = self.at(level - 1, *across_poles(*window.nodes())) if level > self.first else []
        return window, self._split(*(each.astype(np.float64) for each in own)), beneath

    @property
    def _channels(self) -> tuple[Channel, ...]:
        return Presence(self.first), "density", *("surface", "solid")[: len(self)]

    def _split(self, present: Floats, density: Floats, *tops: Floats) -> list[Material]:
        """With a sea floor: water's density up to the surface, and what rock has more than that up to the solid."""
        water = np.minimum(density, WATER_DENSITY)
        densities = [water, density - water] if len(self) > 1 else [density]
        return [Material(present * each, top) for each, top in zip(densities, tops, strict=True)]


def slabs(own: list[Material], beneath: list[Material], bases: list[Floats]) -> Iterator[tuple[int, Slab]]:
    """What a level adds to those beneath it, each slab with its place in a list that is the same everywhere."""
    for index, (material, base) in enumerate(zip(own, bases, strict=True)):
        yield 2 * index, Slab(material.density, beneath[index].top if beneath else base, material.top)
        if beneath:
            change = material.density - beneath[index].density
            change[np.abs(change) < _NO_DENSITY] = 0.0
            if change.any():
                yield 2 * index + 1, Slab(change, base, beneath[index].top)
