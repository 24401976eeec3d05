"""Nested grids as one surface, in blocks. The finest grid that has a height gives it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.area import Area
from geoflow.geodesy.arrays import Booleans, Floats
from geoflow.geodesy.lattice import Lattice
from geoflow.terrain.blocks import HALO, BlockSet, by_number
from geoflow.terrain.margin import SURROUNDINGS, nest
from geoflow.terrain.shelf import Arrays, Shelf, Step, ensure, remembered

# Blocks side by side are read together, because many files are stored row by row.
_READ_TOGETHER = 8


class Windows(Protocol):
    """The files of one level."""

    def read(self, window: Lattice) -> NDArray[np.float32]:
        """Their values on those nodes, with NaN where they have none."""

    def sea(self, window: Lattice) -> Booleans:
        """Where a hole is the sea."""


@dataclass(frozen=True)
class Level:
    """One grid. Its blocks reach beyond the ``cells`` of its files, and its outer ``nodes``, by a margin."""

    blocks: BlockSet
    cells: Area
    nodes: Area
    is_dry: bool


@dataclass(frozen=True)
class Nest:
    """The levels from the overview to the finest, the extremes of their values, and whether any is sea floor."""

    name: str
    levels: tuple[Level, ...]
    file_nodes: int
    lowest: float
    highest: float
    has_sea_floor: bool

    @property
    def node_count(self) -> int:
        """Of the blocks, with their margins and the overview."""
        cores = (level.blocks.core(number) for level in self.levels for number in level.blocks.numbers)
        return sum(core.rows * core.columns for core in cores)


@dataclass(frozen=True, eq=False)
class Heights:
    """With the ``files`` of each level, a block that is not on the shelf is made when it is asked for."""

    nest: Nest
    shelf: Shelf
    files: Sequence[Windows] = ()

    def covers(self, longitude: Floats, latitude: Floats) -> Booleans:
        return np.any([level.cells.holds(longitude, latitude) for level in self.nest.levels[1:]], axis=0)

    def in_hole(self, longitude: Floats, latitude: Floats) -> Booleans:
        """Whether a position that the grids cover takes its height from a node that has none."""
        return self.covers(longitude, latitude) & (self._on_nodes(longitude, latitude)[2] < 1 - 1e-6)

    def surface(self, longitude: Floats, latitude: Floats) -> Floats:
        """The height of the land or sea surface. Beyond the grids, their nearest edge holds."""
        solid, lowest, _ = self._on_nodes(longitude, latitude)
        return np.maximum(solid, lowest)

    def sample(self, longitude: Floats, latitude: Floats, level: int | None = None) -> Floats:
        """Bilinear, from that level or else the finest there.

        The rows are the land or sea floor, the lowest that the surface can be, and how far these are known.
        """
        level = len(self.nest.levels) - 1 if level is None else level
        blocks, shape = self.nest.levels[level].blocks, np.shape(longitude)
        longitude, latitude = np.ravel(longitude), np.ravel(latitude)
        result = np.empty((3, len(longitude)))
        for number, places in by_number(blocks.number_at(longitude, latitude, nearest=not level)):
            if number in blocks.numbers:
                result[:, places] = self._bilinear(level, number, longitude[places], latitude[places])
            else:
                result[:, places] = self.sample(longitude[places], latitude[places], level - 1)
        return result.reshape(3, *shape)

    def block(self, level: int, number: int) -> Arrays:
        """The arrays of ``margin.nest``, with the block's halo."""
        name, shape = self._name(level, number), self.nest.levels[level].blocks.stored(number).shape

        def load() -> Arrays:
            if not self.files:
                return self.shelf.require(name)
            return self.shelf.read(name) or self._made(level, number, *self._read(level, [number]))

        return {key: np.broadcast_to(array, shape) for key, array in remembered(name, load).items()}

    def steps(self) -> Iterator[Step]:
        """A level is made after the coarser ones, on which it falls back."""
        for index, level in enumerate(self.nest.levels):
            yield Step(partial(self._write, index), level.blocks.groups(1, _READ_TOGETHER))

    def _write(self, level: int, numbers: list[int]) -> int:
        read = cache(partial(self._read, level, numbers))
        return sum(
            ensure(
                self.shelf, self._name(level, each), partial(lambda at: self._made(level, at, *read()), each)
            )
            for each in numbers
        )

    def _name(self, level: int, number: int) -> str:
        return f"{self.nest.name}/{level}-{number}"

    def _read(self, level: int, numbers: list[int]) -> tuple[int, NDArray[np.float32]]:
        """The first column of some blocks in a row, and their values with their surroundings."""
        blocks = self.nest.levels[level].blocks
        (rows, first), (_, last) = blocks.ranges(numbers[0]), blocks.ranges(numbers[-1])
        window = blocks.lattice.window(rows, range(first.start, last.stop))
        return first.start, self.files[level].read(window.padded(SURROUNDINGS))

    def _made(self, level: int, number: int, first_column: int, values: NDArray[np.float32]) -> Arrays:
        blocks, is_dry = self.nest.levels[level].blocks, self.nest.levels[level].is_dry
        window, start = (
            blocks.core(number).padded(SURROUNDINGS),
            blocks.ranges(number)[1].start - first_column,
        )
        own = values[:, start : start + window.columns]
        if level:
            beneath = partial(self._beneath, level - 1, window)
            arrays = nest(own, self.files[level].sea(window), is_dry, beneath)
            arrays["solid"] = arrays["solid"].clip(self.nest.lowest, self.nest.highest)
        else:
            nowhere = np.zeros(own.shape, bool)
            arrays = {
                "solid": own,
                "dry": is_dry & (own < 0),
                "known": nowhere,
                "distance": nowhere.view(np.uint8),
            }
        kept = (slice(SURROUNDINGS - HALO, HALO - SURROUNDINGS),) * 2
        return {key: _compact(array[kept]) for key, array in arrays.items()}

    def _beneath(self, level: int, window: Lattice) -> Floats:
        return self.sample(*across_poles(*window.nodes()), level)

    def _bilinear(self, level: int, number: int, longitude: Floats, latitude: Floats) -> Floats:
        from scipy.ndimage import map_coordinates

        block, stored = self.block(level, number), self.nest.levels[level].blocks.stored(number)
        where = np.array([stored.row_at(latitude), stored.column_at(longitude)])
        result = np.zeros((3, len(longitude)))
        layers = block["solid"], block["dry"].any() and block["solid"] * block["dry"], block["known"]
        for row, layer in enumerate(map(_compact, map(np.asarray, layers))):
            if layer.ndim:
                map_coordinates(layer.astype(np.float32), where, result[row], order=1, mode="nearest")
            else:
                result[row] = layer
        return result

    def _on_nodes(self, longitude: Floats, latitude: Floats) -> Floats:
        """``sample``, with the positions beyond the outermost nodes moved to the nearest of them."""
        areas = [level.nodes for level in self.nest.levels[1:]]
        inside = self.covers(longitude, latitude) & Area.around(areas).holds(longitude, latitude)
        edges = np.array([area.nearest(longitude, latitude) for area in areas])
        apart = np.hypot((edges[:, 0] - longitude + 180) % 360 - 180, edges[:, 1] - latitude)
        nearest = np.take_along_axis(edges, apart.argmin(axis=0)[None, None], axis=0)[0]
        return self.sample(*np.where(inside, [longitude, latitude], nearest))


def across_poles(longitude: Floats, latitude: Floats) -> tuple[Floats, Floats]:
    """Where the nodes of a margin that runs on beyond a pole really lie."""
    beyond = np.abs(latitude) > 90
    return longitude + 180.0 * beyond, np.where(beyond, np.copysign(180.0, latitude) - latitude, latitude)


def _compact(array: NDArray[np.generic]) -> NDArray[np.generic]:
    """One number, if that is all there is."""
    first = np.array(array.flat[0])
    return first if (array == first).all() else np.array(array, order="C")
