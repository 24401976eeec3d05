"""What is observed or predicted, and where."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.arrays import Booleans, Columns, Floats, Integers
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import QUANTITIES, Quantity

_BY_CODE = tuple(QUANTITIES.values())
UNITS_IN_SI = np.array([quantity.unit_in_si for quantity in _BY_CODE])
IS_GRAVITY = np.array([quantity.is_gravity for quantity in _BY_CODE])


def quantity_code(quantity: Quantity) -> int:
    """The number that stands for a quantity in ``Sites``."""
    return _BY_CODE.index(quantity)


@dataclass(frozen=True, eq=False)
class Sites(Columns):
    """Rows of functionals, of any mix of quantities.

    ``block`` is the side in degrees of the block that a row is the mean of. ``spread`` is the rms distance in
    metres from their centre of the stations that a halo row averages. Both are 0 for a point value.
    A ``level`` site lies on a surface of constant height, so its height is not that of the ground.
    """

    points: Points
    code: NDArray[np.int8]
    block: Floats
    spread: Floats
    level: Booleans

    @classmethod
    def of(cls, quantity: Quantity, points: Points, *, block: float = 0.0) -> Self:
        """One quantity at every point."""
        size = len(points)
        code = np.full(size, quantity_code(quantity), np.int8)
        return cls(points, code, np.full(size, block), np.zeros(size), points.height == 0)

    @property
    def unit_in_si(self) -> Floats:
        """The size of the unit in which users see each row."""
        return UNITS_IN_SI[self.code]

    def by_quantity(self) -> Iterator[tuple[Quantity, Integers]]:
        """Each quantity that occurs, with its rows."""
        for code in np.flatnonzero(np.bincount(self.code)):
            yield _BY_CODE[code], np.flatnonzero(self.code == code)

    def quadrature(self, side: int = 3) -> tuple["Sites", Integers, Floats]:
        """Point sites, the row that each belongs to, and weights that sum to the rows' block means."""
        if not self.block.any():
            return self, np.arange(len(self)), np.ones(len(self))
        abscissae, weights = np.polynomial.legendre.leggauss(side)
        counts = np.where(self.block > 0, side**2, 1)
        row = np.repeat(np.arange(len(self)), counts)
        north, east = np.divmod(np.arange(len(row)) - (np.cumsum(counts) - counts)[row], side)
        nodes = self[row]
        half = nodes.block / 2
        bottom = np.maximum(nodes.points.latitude - half, -90.0)
        top = np.minimum(nodes.points.latitude + half, 90.0)
        latitude = (top + bottom) / 2 + (top - bottom) / 2 * abscissae[north]
        longitude = nodes.points.longitude + half * abscissae[east]
        weight = weights[north] * weights[east] * np.cos(np.radians(latitude))
        points = replace(nodes.points, longitude=longitude, latitude=latitude)
        weight /= np.bincount(row, weight)[row]
        return replace(nodes, points=points, block=np.zeros(len(row))), row, weight


def is_gravity(sites: Sites) -> Booleans:
    """Which rows are of a gravity quantity."""
    return IS_GRAVITY[sites.code]
