"""The catalog's terrain, as one grid in metres."""

from dataclasses import replace

import numpy as np

from geoflow.catalog.catalog import Catalog
from geoflow.errors import InputError
from geoflow.formats.reading import read_grid
from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.units import unit_of_values
from geoflow.inputs.fetch import local_files
from geoflow.inputs.mosaic import mosaic
from geoflow.inputs.stations import Input

_LOWEST_TERRAIN, _HIGHEST_TERRAIN = -12_000, 9_500


def load_terrain(catalog: Catalog) -> tuple[RegularGrid, list[Input], list[str]] | None:
    """The terrain in metres, its files, and warnings. The files of a glob are joined."""
    terrain = catalog.terrain
    if terrain is None:
        return None
    grids: dict[str, RegularGrid] = {}
    inputs: list[Input] = []
    warnings: list[str] = []
    for file in local_files(terrain.path, terrain.sha256, catalog.storage_options):
        label = file.display
        read = read_grid(
            file.content,
            columns=terrain.columns,
            variable=terrain.variable,
            no_data=terrain.no_data,
            label=label,
        )
        warnings += read.notes
        unit = unit_of_values(terrain.unit, read.stated.unit, "m", label, warnings.append)
        grids[label] = read.grid if unit == 1 else replace(read.grid, values=read.grid.values * unit)
        _check_terrain(grids[label], label)
        inputs.append(Input("terrain", label, file.digest()))
    grid = mosaic(grids)
    if holes := int(np.isnan(grid.values).sum()):
        warnings.append(f"{terrain.path.display}: {holes:,} of {grid.values.size:,} nodes have no height.")
    return grid, inputs, warnings


def _check_terrain(grid: RegularGrid, label: str) -> None:
    if np.isnan(grid.values).all():
        raise InputError(f"{label} holds no heights, only holes.")
    for extreme in (np.nanmin(grid.values), np.nanmax(grid.values)):
        if not _LOWEST_TERRAIN <= extreme <= _HIGHEST_TERRAIN:
            raise InputError(
                f"{label}: no terrain has a height of {extreme:.10g} m. "
                "If that marks a hole, give it as `no_data`. If the heights are not in metres, set `unit`."
            )
