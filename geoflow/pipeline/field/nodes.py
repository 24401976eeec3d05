"""The nodes of the catalog's grid. A node's number is its row times the number of columns, plus its column."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoflow.catalog.catalog import Catalog
from geoflow.catalog.grid import Grid
from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import Points, unit_vectors
from geoflow.geodesy.quantities import QUANTITIES, Quantity
from geoflow.pipeline.field.known import KnownField, Targets
from geoflow.tiling.tile import Tile


@dataclass(frozen=True)
class Nodes:
    grid: Grid
    quantities: tuple[Quantity, ...]

    @cached_property
    def axes(self) -> tuple[Floats, Floats]:
        return self.grid.latitude, self.grid.longitude

    def __getstate__(self) -> dict[str, object]:
        return {"grid": self.grid, "quantities": self.quantities}

    def near(self, tile: Tile) -> tuple[Integers, Integers]:
        """The rows and columns between which lie all nodes where the tile has weight."""
        (latitude, longitude), box = self.axes, tile.box
        rows = np.arange(np.searchsorted(latitude, box.south), np.searchsorted(latitude, box.north, "right"))
        return rows, np.flatnonzero((longitude - box.west) % 360 <= box.east - box.west)

    def reached_by(self, tile: Tile) -> bool:
        return all(map(len, self.near(tile)))

    def count_near(self, tile: Tile) -> float:
        """About how many nodes the tile has weight at."""
        rows, columns = self.near(tile)
        some = rows[:: len(rows) // 12 + 1], columns[:: len(columns) // 12 + 1]
        return (
            len(rows) * len(columns) * len(self.weights(tile, *some)[0]) / max(len(some[0]) * len(some[1]), 1)
        )

    def weights(self, tile: Tile, rows: Integers, columns: Integers) -> tuple[Integers, Floats]:
        """The numbers of those nodes where the tile has weight, and that weight."""
        latitude, longitude = self.axes
        weight = tile.weights(unit_vectors(*np.meshgrid(longitude[columns], latitude[rows])))
        return (rows[:, None] * len(longitude) + columns)[weight > 0], weight[weight > 0]

    def targets(self, numbers: Integers, known: KnownField) -> Targets:
        """What is predicted at those nodes."""
        rows, columns = np.divmod(numbers, len(self.axes[1]))
        latitude, longitude, grid = self.axes[0][rows], self.axes[1][columns], self.grid
        height: Floats | float = grid.height if isinstance(grid.height, float) else 0.0
        if grid.height == "terrain" and known.heights is not None:
            height = known.heights.surface(longitude, latitude)
        points = Points(longitude, latitude, height, azimuth=grid.azimuth or 0.0)
        return Targets(points, self.quantities, grid.height_type, grid.spacing * grid.block_means)


def catalog_nodes(catalog: Catalog) -> Nodes:
    if catalog.grid is None:
        raise InputError(
            f"The catalog {catalog.name} has no `grid`. Add its `region` and `spacing`, or use `predict`."
        )
    return Nodes(catalog.grid, tuple(QUANTITIES[name] for name in catalog.quantities))
