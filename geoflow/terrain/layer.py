"""The field of the terrain's masses above a base, summed level by level: prisms nearby, and a pyramid beyond."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from geoflow.geodesy.area import Area
from geoflow.geodesy.arrays import Floats
from geoflow.terrain.blocks import by_number
from geoflow.terrain.columns import EVERYWHERE, FIRST, REACH, SECOND, sum_far, sum_near
from geoflow.terrain.heights import Nest
from geoflow.terrain.interpolation import HALF_WIDTH
from geoflow.terrain.neighbourhood import CORE_RADIUS, positions_around, prism_pattern
from geoflow.terrain.pyramid import PyramidBlock, own_rows
from geoflow.terrain.shelf import Arrays, Shelf, Step, ensure, remembered
from geoflow.terrain.shells import Shell, plan_shells
from geoflow.terrain.slabs import Materials, slabs
from geoflow.terrain.smoothing import SmoothSurfaces

_FIRST_LEVEL_IN_CELLS = 1.5
_COARSEST_FIRST_LEVEL = np.radians(5.0)
CLEARANCE = 50 * CORE_RADIUS
_POINTS_AT_ONCE = 512
_BLOCKS_TO_A_TASK = 8


@dataclass(frozen=True)
class MassLayout:
    """A pyramid for each level of the terrain from the ``first`` on, for sums as far as the chord ``farthest``."""

    name: str
    first: int
    farthest: float
    pyramids: tuple[tuple[Shell, ...], ...]

    @classmethod
    def of(cls, name: str, nest: Nest, first: int, farthest: float = EVERYWHERE) -> "MassLayout":
        pyramids = []
        for level in nest.levels[first:]:
            spacing = min(
                _FIRST_LEVEL_IN_CELLS * max(level.blocks.lattice.cell_sides()), _COARSEST_FIRST_LEVEL
            )
            areas = (level.blocks.core(number).area() for number in level.blocks.numbers)
            pyramids.append(plan_shells(areas, spacing, farthest))
        return cls(name, first, farthest, tuple(pyramids))


@dataclass(frozen=True, eq=False)
class Masses:
    """Positive where the terrain is above its base, and negative below. That is ``smooth``, or else sea level."""

    layout: MassLayout
    materials: Materials
    smooth: SmoothSurfaces | None = None

    def bases(self, longitude: Floats, latitude: Floats) -> list[Floats]:
        return [
            self.smooth.at(index, longitude, latitude) if self.smooth else np.zeros(longitude.shape)
            for index in range(len(self.materials))
        ]

    def derivatives(
        self, names: tuple[str, ...], longitude: Floats, latitude: Floats, height: Floats
    ) -> Floats:
        """FIRST or SECOND derivatives of the potential (columns), for a unit gravitational constant.

        Second derivatives jump at a surface, so they want a height that is ``clear`` of them all.
        """
        sums = np.zeros((len(height), len(names)))
        if names != FIRST:
            # The thin core that the rings leave out matters only to a point inside it.
            materials = self.materials.at(self.materials.levels[-1], longitude, latitude)
            for (density, top), base in zip(materials, self.bases(longitude, latitude), strict=True):
                inside = density * ((height < top).astype(np.float64) - (height < base))
                sums[:, [SECOND.index("ee"), SECOND.index("nn")]] -= 2 * np.pi * inside[:, None]
        for level, shells in zip(self.materials.levels, self.layout.pyramids, strict=True):
            sums += self._near(level, shells[0], len(names), longitude, latitude, height)
            for index, shell in enumerate(shells):
                for number, places in by_number(shell.number_at(longitude, latitude)):
                    if number in shell.numbers:
                        where = np.radians(longitude[places]), np.radians(latitude[places]), height[places]
                        sums[places] += self._far(level, index, number, len(names), where)
        return sums

    def clear(self, longitude: Floats, latitude: Floats, height: Floats) -> Floats:
        """The heights, with those within a metre of a surface put that far above it."""
        levels = (self.materials.at(level, longitude, latitude) for level in self.materials.levels)
        surfaces = [*self.bases(longitude, latitude), *(each.top for level in levels for each in level)]
        for surface in np.sort(surfaces, axis=0):
            height = np.where(np.abs(height - surface) < CLEARANCE, surface + CLEARANCE, height)
        return height

    def steps(self) -> Iterator[Step]:
        """The same level of all pyramids is one step."""
        if self.smooth:
            yield from self.smooth.steps()
        pyramids = dict(zip(self.materials.levels, self.layout.pyramids, strict=True))
        for index in range(max(map(len, self.layout.pyramids))):
            items = []
            for level, shells in pyramids.items():
                numbers = sorted(shells[index].numbers) if index < len(shells) else []
                starts = range(0, len(numbers), _BLOCKS_TO_A_TASK)
                items += [(level, index, numbers[start : start + _BLOCKS_TO_A_TASK]) for start in starts]
            yield Step(self._write, items)

    @property
    def _shelf(self) -> Shelf:
        return self.materials.ground.heights.shelf

    def _name(self, level: int, index: int, number: int) -> str:
        return f"{self.layout.name}/pyramid-{level}-{index}-{number}"

    def _shell(self, level: int, index: int) -> Shell:
        return self.layout.pyramids[level - self.layout.first][index]

    def _nodes(self, level: int, index: int, number: int) -> Arrays:
        return remembered(name := self._name(level, index, number), partial(self._shelf.require, name))

    def _near(
        self, level: int, shell: Shell, count: int, longitude: Floats, latitude: Floats, height: Floats
    ) -> Floats:
        sums, blocks = np.zeros((len(height), count)), self.materials.ground.heights.nest.levels[level].blocks
        pattern = prism_pattern(
            shell.spacing / _FIRST_LEVEL_IN_CELLS, REACH * shell.spacing, self.layout.farthest
        )
        chosen = np.flatnonzero(
            shell.extent.grown(math.degrees(REACH * shell.spacing)).holds(longitude, latitude)
        )
        # Neighbours go together, since they need the same blocks.
        chosen = chosen[np.argsort(blocks.number_at(longitude[chosen], latitude[chosen]), kind="stable")]
        for start in range(0, len(chosen), _POINTS_AT_ONCE):
            rows = chosen[start : start + _POINTS_AT_ONCE]
            around, part = positions_around(longitude[rows], latitude[rows], pattern), sums[rows]
            own, beneath = (self.materials.at(each, *around) for each in (level, level - 1))
            for _, slab in slabs(own, beneath, self.bases(*around)):
                sum_near(pattern, *slab, height[rows], part)
            sums[rows] = part
        return sums

    def _far(self, level: int, index: int, number: int, count: int, where: tuple[Floats, ...]) -> Floats:
        shell, sums = self._shell(level, index), np.zeros((len(where[0]), count))
        name, rows = self._name(level, index, number), shell.rows(number, halo=True)
        nodes = remembered(f"{name}/slabs", lambda: np.array(list(self._shelf.require(name).values())))
        if len(nodes):
            sum_far(rows, nodes, shell.spacing, shell.reach, self.layout.farthest, *where, sums)
        return sums

    def _write(self, item: tuple[int, int, list[int]]) -> int:
        level, index, numbers = item
        return sum(
            ensure(self._shelf, self._name(level, index, each), partial(self._build, level, index, each))
            for each in numbers
        )

    def _build(self, level: int, index: int, number: int) -> Arrays:
        shell = self._shell(level, index)
        block = PyramidBlock(shell, number)
        area = shell.area(number, halo=True).grown(math.degrees((HALF_WIDTH + 2) * shell.spacing))
        if index == 0:
            self._add_grid(block, level, area)
        else:
            finer = self._shell(level, index - 1)
            for each in sorted(finer.numbers.intersection(finer.meeting(area))):
                if (rows := own_rows(finer, each))[:, 4].any():
                    for key, nodes in self._nodes(level, index - 1, each).items():
                        block.add_nodes(key, rows, nodes.astype(np.float64))
        return block.nodes()

    def _add_grid(self, block: PyramidBlock, level: int, area: Area) -> None:
        blocks = self.materials.ground.heights.nest.levels[level].blocks
        for number in blocks.meeting(area):
            core = blocks.core(number)
            rows = np.flatnonzero(area.meets_latitudes(core.latitude, core.latitude))
            columns = np.flatnonzero(area.meets_longitudes(core.longitude, core.longitude))
            if len(rows) and len(columns):
                ranges = range(rows[0], rows[-1] + 1), range(columns[0], columns[-1] + 1)
                window, own, beneath = self.materials.on_nodes(level, number, *ranges)
                for place, slab in slabs(own, beneath, self.bases(*window.nodes())):
                    block.add_slab(str(place), window, slab)
