"""A lattice cut into blocks, which are made, stored and loaded one by one."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoflow.geodesy.area import Area
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.lattice import Lattice

SIDE = 512
# Nodes of its neighbours that a block repeats. A spline forgets its edge within them, to 1 part in 10^8.
HALO = 16
NO_BLOCK = -1


@dataclass(frozen=True)
class BlockSet:
    """``numbers`` are those that exist. They count along the rows of blocks, from the south-west."""

    lattice: Lattice
    numbers: frozenset[int]

    @classmethod
    def over(cls, lattice: Lattice, areas: Iterable[Area]) -> "BlockSet":
        empty = cls(lattice, frozenset())
        return cls(lattice, frozenset(number for area in areas for number in empty._possible(area)))

    @classmethod
    def whole(cls, lattice: Lattice) -> "BlockSet":
        return cls.over(lattice, [lattice.area()])

    @property
    def across(self) -> int:
        return -(-self.lattice.columns // SIDE)

    def ranges(self, number: int) -> tuple[range, range]:
        """A block's own rows and columns."""
        row, column = divmod(number, self.across)
        return (
            range(row * SIDE, min((row + 1) * SIDE, self.lattice.rows)),
            range(column * SIDE, min((column + 1) * SIDE, self.lattice.columns)),
        )

    def core(self, number: int) -> Lattice:
        return self.lattice.window(*self.ranges(number))

    def stored(self, number: int) -> Lattice:
        return self.core(number).padded(HALO)

    def meeting(self, area: Area) -> list[int]:
        return [number for number in self._possible(area) if number in self.numbers]

    def groups(self, rows: int, columns: int) -> list[list[int]]:
        """The blocks, in rectangles of up to that many."""
        groups: dict[tuple[int, int], list[int]] = {}
        for number in sorted(self.numbers):
            row, column = divmod(number, self.across)
            groups.setdefault((row // rows, column // columns), []).append(number)
        return list(groups.values())

    def number_at(self, longitude: Floats, latitude: Floats, *, nearest: bool = False) -> Integers:
        """Beyond the lattice it is NO_BLOCK, or that of the ``nearest`` edge. The block need not exist."""
        lattice = self.lattice
        column, row = lattice.column_at(longitude) + 0.5, lattice.row_at(latitude) + 0.5
        number = np.clip(row, 0, lattice.rows - 1).astype(np.int64) // SIDE * self.across
        number += np.clip(column, 0, lattice.columns - 1).astype(np.int64) // SIDE
        if not nearest:
            number[(row < -1) | (row > lattice.rows + 1) | (column < -1) | (column > lattice.columns + 1)] = (
                NO_BLOCK
            )
        return number

    def _possible(self, area: Area) -> list[int]:
        def edges(first: float, step: float, count: int) -> tuple[Floats, Floats]:
            nodes = first + step * (np.append(np.arange(0, count, SIDE), count) - 0.5)
            return nodes[:-1], nodes[1:]

        lattice = self.lattice
        rows = area.meets_latitudes(*edges(lattice.south, lattice.latitude_step, lattice.rows))
        columns = area.meets_longitudes(*edges(lattice.west, lattice.longitude_step, lattice.columns))
        return np.add.outer(np.flatnonzero(rows) * self.across, np.flatnonzero(columns)).ravel().tolist()


def by_number(numbers: Integers) -> Iterator[tuple[int, Any]]:
    """Each number that occurs, with an index of its places."""
    if not len(numbers):
        return
    if numbers.min() == numbers.max():
        yield int(numbers[0]), slice(None)
        return
    order = np.argsort(numbers, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
        yield int(numbers[places[0]]), places
