"""The smooth surface: the part of the terrain that a reference model of some degree already holds.

It is made of harmonics up to that degree, such that the masses between it and the terrain have none. That
holds when it is the least-squares fit to the terrain, weighted by the density that is present. So nothing has
to be assumed beyond the grid, and on a global grid the fit is the plain harmonic series.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.area import Area
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.lattice import Lattice
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.terrain.blocks import HALO, BlockSet, by_number
from geoflow.terrain.interpolation import resampling_matrix
from geoflow.terrain.lowpass import filter_degrees
from geoflow.terrain.shelf import Arrays, Shelf, Step, ensure, recent_blocks, remembered
from geoflow.terrain.slabs import Materials
from geoflow.terrain.spline import Spline

_NODES_PER_WAVELENGTH = 6
# One process holds the lattice five times over. A larger one gets fewer nodes to a wavelength, down to these.
_MOST_NODES, _FEWEST_PER_WAVELENGTH = 25e6, 3.5
_LONGEST_STEP = 2.0
_MARGIN_NODES = 8
# Fewer steps leave low degrees in the masses. More start to fit short waves near the edges.
_STEPS = 12
_SETTLED = 0.05
_GROUP = 4
_Singles = NDArray[np.float32]


@dataclass(frozen=True)
class SmoothLayout:
    """Nodes for the surface, and how often they fit round the Earth with room between the copies."""

    name: str
    degree: int
    blocks: BlockSet
    repeats: int

    @classmethod
    def over(cls, name: str, area: Area, degree: int) -> "SmoothLayout":
        from scipy.fft import next_fast_len

        wavelength, height = 360.0 / (degree + 1), area.north - area.south
        narrowest = max(math.cos(math.radians(max(-area.south, area.north))), 1e-9)
        repeats = max(1, int(360.0 / (2 * area.width + 8 * wavelength / narrowest)))
        affordable = min(
            math.sqrt(360.0 / repeats * height / _MOST_NODES), wavelength / _FEWEST_PER_WAVELENGTH
        )
        step = min(max(wavelength / _NODES_PER_WAVELENGTH, affordable), _LONGEST_STEP)
        columns = next_fast_len(math.ceil(360.0 / repeats / step), real=True)
        rows = math.ceil(height / step) + 2 * _MARGIN_NODES
        west, south = area.middle - 180.0 / repeats, (area.south + area.north - step * (rows - 1)) / 2
        lattice = Lattice(west, south, 360.0 / repeats / columns, step, rows, columns)
        return cls(name, degree, BlockSet.whole(lattice), repeats)


@dataclass(frozen=True, eq=False)
class SmoothSurfaces:
    """One for each of the materials."""

    layout: SmoothLayout
    materials: Materials

    @property
    def _shelf(self) -> Shelf:
        return self.materials.ground.heights.shelf

    def at(self, material: int, longitude: Floats, latitude: Floats) -> Floats:
        """Beyond its lattice, the edge holds."""
        blocks, shape = self.layout.blocks, longitude.shape
        longitude, latitude = longitude.ravel(), latitude.ravel()
        result = np.empty(len(longitude))
        for number, places in by_number(blocks.number_at(longitude, latitude, nearest=True)):
            spline = remembered(name := self._name(material, number), partial(self._load, name))
            result[places] = spline.at(longitude[places], latitude[places])
        return result.reshape(shape)

    def steps(self) -> Iterator[Step]:
        yield Step(self._write_moments, self._groups)
        yield Step(self._write_surface, range(len(self.materials)))

    def _load(self, name: str) -> Spline:
        return Spline(**self._shelf.require(name))

    def _name(self, material: int, number: int) -> str:
        return f"{self.layout.name}/smooth-{material}-{number}"

    def _moments_name(self, level: int, numbers: list[int]) -> str:
        return f"{self.layout.name}/moments-{level}-{numbers[0]}"

    @cached_property
    def _groups(self) -> list[tuple[int, list[int]]]:
        groups = []
        for level in self.materials.levels:
            blocks = self.materials.ground.heights.nest.levels[level].blocks
            # A coarse grid's block reaches many nodes of the surface, so fewer of them share a record.
            fitting = int(2 * self.layout.blocks.lattice.latitude_step / blocks.lattice.latitude_step)
            side = min(max(fitting, 1), _GROUP)
            groups += [(level, numbers) for numbers in blocks.groups(side, side)]
        return groups

    def _write_moments(self, group: tuple[int, list[int]]) -> int:
        return ensure(self._shelf, self._moments_name(*group), partial(self._moments, *group))

    def _moments(self, level: int, numbers: list[int]) -> Arrays:
        """What each block adds to the weight, and to its products with the height and the height's square."""
        lattice, arrays = self.layout.blocks.lattice, {}
        blocks = self.materials.ground.heights.nest.levels[level].blocks
        for number in numbers:
            core = blocks.core(number)
            # At a pole the halo counts, since it stands for the terrain on the other side.
            cells = core.area(1.0)
            own_rows = range(-HALO * (cells.south == -90), core.rows + HALO * (cells.north == 90))
            source, own, beneath = self.materials.on_nodes(level, number, own_rows, range(core.columns))
            rows, along = resampling_matrix(
                lattice.row_at(source.latitude), source.latitude_step / lattice.latitude_step
            )
            ratio = source.longitude_step / lattice.longitude_step
            columns, across = resampling_matrix(
                lattice.column_at(source.longitude[:1]) + ratio * np.arange(source.columns), ratio
            )
            kept_rows = (rows >= 0) & (rows < lattice.rows)
            kept_columns = lattice.wraps | ((columns >= 0) & (columns < lattice.columns))
            along, across = along[kept_rows], across[kept_columns]
            arrays[f"{number}/rows"] = rows[kept_rows]
            arrays[f"{number}/columns"] = columns[kept_columns] % lattice.columns
            arrays[f"{number}/highest"] = np.array([each.density.max() for each in own])
            for index, power in np.ndindex(len(own), 3):
                values = own[index].density * own[index].top ** power
                if beneath:
                    values -= beneath[index].density * beneath[index].top ** power
                arrays[f"{number}/{index}/{power}"] = (across @ (along @ values).T).T.astype(np.float32)
        return arrays

    def _summed(self, material: int, *powers: int) -> list[_Singles]:
        """Those moments of all blocks, scaled so that no weight exceeds 1."""
        totals = [np.zeros(self.layout.blocks.lattice.shape, np.float32) for _ in powers]
        highest = 1.0
        for level, numbers in self._groups:
            arrays = self._shelf.require(self._moments_name(level, numbers))
            for number in numbers:
                highest = max(highest, float(arrays[f"{number}/highest"][material]))
                place = np.ix_(arrays[f"{number}/rows"], arrays[f"{number}/columns"])
                for total, power in zip(totals, powers, strict=True):
                    np.add.at(total, place, arrays[f"{number}/{material}/{power}"])
        for total in totals:
            total /= highest
        return totals

    def _write_surface(self, material: int) -> int:
        blocks = self.layout.blocks
        if all(self._shelf.read(self._name(material, number)) for number in blocks.numbers):
            return 0
        recent_blocks.clear()  # The fit may need their room.
        surface, lattice = self._fit(material), blocks.lattice
        for number in blocks.numbers:
            rows, columns = (np.arange(each.start - HALO, each.stop + HALO) for each in blocks.ranges(number))
            values = surface.take(rows, 0, mode="clip").take(
                columns, 1, mode="wrap" if lattice.wraps else "clip"
            )
            spline = Spline.through(blocks.stored(number).with_values(values))
            self._shelf.write(self._name(material, number), spline._asdict())
        return len(blocks.numbers)

    def _fit(self, material: int) -> _Singles:
        """In single precision and in place, because the Earth's lattice for degree 2190 has 30 million nodes."""
        lattice, degree, repeats = self.layout.blocks.lattice, self.layout.degree, self.layout.repeats
        weight, weighted = self._summed(material, 0, 1)
        surface = _plane(lattice, weight, weighted)
        ahead, change = surface.copy(), np.empty_like(surface)
        for step in range(_STEPS):
            # Landweber's iteration with Nesterov's momentum. Far from the edges its first step is exact.
            np.subtract(weighted, np.multiply(weight, ahead, out=change), out=change)
            filter_degrees(change, lattice.latitude, np.ones(degree + 1), repeats, out=change)
            settled = max(change.max(), -change.min()) < _SETTLED
            ahead += change
            np.subtract(ahead, surface, out=change)
            surface[:] = ahead
            if settled:
                break
            change *= step / (step + 3)
            ahead += change
        del ahead

        # Hills above the surface and valleys below it form a double layer, whose potential is of one sign
        # and so has low degrees. A few metres more of smooth surface cancel them.
        np.multiply(weight, surface, out=change)
        weighted *= 2
        change -= weighted
        change *= surface
        change += self._summed(material, 2)[0]
        gains = (np.arange(degree + 1) + 2) / (2 * MEAN_RADIUS)
        surface += filter_degrees(change, lattice.latitude, gains, repeats, out=change)
        return surface


def _plane(lattice: Lattice, weight: _Singles, weighted: _Singles) -> _Singles:
    """The best fit of degrees 0 and 1. It is all that a grid much smaller than the wavelength can tell."""
    latitude, longitude = np.radians(lattice.latitude), np.radians(lattice.longitude)
    # A constant and the three axes of the direction, each as a factor by row times a factor by column.
    by_row = np.array([latitude**0, np.cos(latitude), np.cos(latitude), np.sin(latitude)])
    by_column = np.array([longitude**0, np.cos(longitude), np.sin(longitude), longitude**0])
    area = np.maximum(np.cos(latitude), 0.0)
    pairs = np.einsum("ij,klj->kli", weight, by_column[:, None] * by_column)
    normal = np.einsum("kli,ki,li,i->kl", pairs, by_row, by_row, area)
    right = np.einsum("ki,ki,i->k", np.einsum("ij,kj->ki", weighted, by_column), by_row, area)
    if normal[0, 0] <= 0:
        return np.zeros_like(weight)
    centre, mean = normal[0, 1:] / normal[0, 0], right[0] / normal[0, 0]
    # Over a small area the third axis is the vertical, and would fit a dome rather than a plane.
    inverse = np.linalg.pinv(normal[1:, 1:] - np.outer(centre, normal[0, 1:]), rcond=1e-3)
    slopes = inverse @ (right[1:] - centre * right[0])
    factors, plane = by_row.T * np.append(mean - slopes @ centre, slopes), np.empty_like(weight)
    for row, each in zip(plane, factors, strict=True):
        row[:] = each @ by_column
    return plane
