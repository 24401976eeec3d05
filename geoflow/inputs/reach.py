"""Where a catalog needs terrain, for a model that is fetched by the tile."""

from collections.abc import Sequence

import numpy as np

from geoflow.catalog.catalog import Catalog
from geoflow.catalog.sources import Source
from geoflow.formats.base.parts import Part
from geoflow.geodesy.area import Area
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import Points, wrap_longitude
from geoflow.inputs.fetch import LocalFile, local_files
from geoflow.inputs.file_reader import source_table

# In degrees of arc. Residual masses beyond the first hardly count, and a Bouguer anomaly looks as far as the second.
_RESIDUAL_REACH, _BOUGUER_REACH = 0.5, 1.5


def terrain_reach(
    catalog: Catalog, points: Sequence[Points] = (), observed: Sequence[Area] | None = None
) -> list[Area]:
    """Around the grid, those points and the observations. These are read here, unless their areas are given."""
    areas = [area for each in points for area in _by_degree(wrap_longitude(each.longitude), each.latitude)]
    if grid := catalog.grid:
        areas.append(Area(grid.longitude[0], grid.longitude[-1], grid.latitude[0], grid.latitude[-1]))
    for source in catalog.observations if observed is None else ():
        for file in local_files(source.path, source.sha256, catalog.storage_options):
            areas += file_areas(source, file)
    reach = _BOUGUER_REACH if catalog.topography_densities else _RESIDUAL_REACH
    return [area.grown(reach) for area in (*areas, *(observed or ()))]


def file_areas(source: Source, file: LocalFile, part: Part | None = None) -> list[Area]:
    pieces = source_table(source, file, ["height", "sigma", "line", "time", "azimuth"], part).pieces()
    places = ((wrap_longitude(piece.columns["longitude"]), piece.columns["latitude"]) for piece in pieces)
    return [area for each in places for area in _by_degree(*each)]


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
