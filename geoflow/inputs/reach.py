"""Where a catalog needs terrain, for a model that is fetched by the tile."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from geoflow.catalog.catalog import Catalog
from geoflow.geodesy.area import Area
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import Points, wrap_longitude
from geoflow.inputs.fetch import local_files
from geoflow.inputs.file_reader import source_table

# In degrees of arc. Residual masses beyond the first hardly count, and a Bouguer anomaly looks as far as the second.
_RESIDUAL_REACH, _BOUGUER_REACH = 0.5, 1.5


def terrain_reach(catalog: Catalog, points: Sequence[Points] = ()) -> list[Area]:
    """Around the grid, the observations and those points."""
    areas = []
    if grid := catalog.grid:
        areas.append(Area(grid.longitude[0], grid.longitude[-1], grid.latitude[0], grid.latitude[-1]))
    for longitude, latitude in _positions(catalog, points):
        areas += _by_degree(wrap_longitude(longitude), latitude)
    return [area.grown(_BOUGUER_REACH if catalog.topography_densities else _RESIDUAL_REACH) for area in areas]


def _positions(catalog: Catalog, points: Sequence[Points]) -> Iterator[tuple[Any, Any]]:
    for each in points:
        yield each.longitude, each.latitude
    for source in catalog.observations:
        for file in local_files(source.path, source.sha256, catalog.storage_options):
            table = source_table(source, file, ["height", "sigma", "line", "time", "azimuth"])
            for piece in table.pieces():
                yield piece.columns["longitude"], piece.columns["latitude"]


def _by_degree(longitude: Floats, latitude: Floats) -> list[Area]:
    """The extent of the positions in each square degree."""
    cells = 1000 * np.floor(latitude) + np.floor(longitude)
    order = np.argsort(cells)
    starts = np.unique(cells[order], return_index=True)[1]
    edges = (
        extreme.reduceat(axis[order], starts)
        for axis in (longitude, latitude)
        for extreme in (np.minimum, np.maximum)
    )
    return [Area(*each) for each in zip(*edges, strict=True)]
