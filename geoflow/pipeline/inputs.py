"""Everything that a run reads: the reference model, the terrain, the sources, and points to predict at."""

import logging
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from geoflow.errors import InputError
from geoflow.formats.built_in import BUILT_IN
from geoflow.formats.reading import Table, read_grid, read_model, read_table
from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.points import Points
from geoflow.pipeline.catalog import Catalog
from geoflow.pipeline.fetch import local_files
from geoflow.pipeline.inputs_mosaic import mosaic
from geoflow.pipeline.inputs_source import Input, SourceReader, Stations, heights_in_metres
from geoflow.pipeline.locations import InMemory, Location, is_in_memory
from geoflow.pipeline.units import settle_unit
from geoflow.reference.field import ReferenceField
from geoflow.terrain.surface import surface_height

__all__ = ["Input", "SourceReader", "Stations", "load_reference", "load_terrain", "read_points"]

_LOWEST_TERRAIN, _HIGHEST_TERRAIN = -12_000, 9_500

logger = logging.getLogger("geoflow")


def load_reference(catalog: Catalog) -> tuple[ReferenceField, Input]:
    """The catalog's model, in its conventions."""
    reference = catalog.reference
    settings = reference.model_dump(include={"max_degree", "epoch", "gm", "radius", "tide_system"})
    if isinstance(reference.model, Location):
        files = local_files(reference.model, reference.sha256, catalog.storage_options)
        file = next(files)
        model = read_model(file.content, label=file.display, **settings)
        used = Input("reference", file.display, file.digest())
        if next(files, None) is not None:
            raise InputError(f"reference.model: {reference.model.display} matches several files. Name one.")
    else:
        model = read_model(reference.model, **settings)
        used = Input("reference", reference.model, BUILT_IN[reference.model].sha256)
    conventions = catalog.conventions
    field = ReferenceField(
        model, ellipsoid=catalog.ellipsoid, w0=conventions.w0, tide_system=conventions.tide_system
    )
    if field.assumed_tide_system:
        logger.warning(
            f"{used.path} states no tide system. By its C20 it is {field.assumed_tide_system}: "
            "confirm that with `tide_system` under `reference`."
        )
    return field, used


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
        unit = settle_unit(terrain.unit, read.stated.unit, "m", label, warnings.append)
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


def read_points(
    at: Any,
    *,
    terrain_grid: RegularGrid | None = None,
    default_height: float | str | None = None,
    default_azimuth: float | None = 0.0,
    height_type: str | None = "orthometric",
) -> Points:
    """Every row of a file, a DataFrame or a mapping of arrays, in order and with longitudes as given.

    Without a column of heights they are ``default_height``: metres, or else the terrain where there is one,
    or else 0. With ``default_azimuth=None`` a column of azimuths is required. ``height_type`` is what the
    heights will be taken for. With None they are not needed, and are not read.
    """
    if isinstance(at, Points):
        at.check()
        return at
    if is_in_memory(at):
        label = InMemory(at).display
    elif isinstance(at, str | os.PathLike):
        label = os.fspath(at)
    else:
        raise InputError(
            "Points are a file, a DataFrame, or a mapping of longitude, latitude and height, "
            f"not a {type(at).__name__}."
        )
    table = read_table(
        at,
        required=("longitude", "latitude", *(("azimuth",) if default_azimuth is None else ())),
        ignore=("value", "sigma", "line", "time", *(() if height_type else ("height",))),
        label=label,
        keep_all=True,
    )
    piece = table.whole()
    for warning in _doubts_about_points(table, height_type):
        logger.warning(warning)
    longitude, latitude = piece.columns["longitude"], piece.columns["latitude"]
    if "height" in piece.columns:
        height = heights_in_metres(table, piece)
    elif isinstance(default_height, int | float) or terrain_grid is None:
        height = np.full(len(piece), default_height if isinstance(default_height, int | float) else 0.0)
    else:
        height = surface_height(terrain_grid, longitude, latitude)
        if outside := int(np.sum(~terrain_grid.covers(longitude, latitude))):
            logger.warning(f"{label}: {outside:,} points are outside the terrain grid. Give their heights.")
    return Points(longitude, latitude, height, azimuth=piece.columns.get("azimuth", default_azimuth or 0.0))


def _doubts_about_points(table: Table, height_type: str | None) -> Iterator[str]:
    yield from table.notes
    for reason, count in table.skipped.items():
        yield f"{table.label}: the result has no row for {count:,} line(s): {reason}."
    if height_type is None:
        return
    if table.stated.height_type not in (None, height_type):
        yield (
            f"{table.label} says that its heights are {table.stated.height_type}, but they are read as "
            f"{height_type}. Check --height-type."
        )
    if "height" not in table.roles and (others := table.unnamed_numbers()):
        yield (
            f"{table.label} has no heights, so the points are put where the grid lies. "
            f"If {others[0][:40]!r} holds them, call it height."
        )
