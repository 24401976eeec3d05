"""The points at which a user wants values."""

import logging
import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Union

import numpy as np
from numpy.typing import ArrayLike

from geoflow.errors import InputError
from geoflow.formats.reading import Table, read_table
from geoflow.geodesy.points import Points
from geoflow.inputs.file_reader import heights_in_metres
from geoflow.store.locations import InMemory, is_in_memory
from geoflow.terrain.heights import Heights

if TYPE_CHECKING:
    import pandas as pd

PointsLike = Union[str, os.PathLike[str], "pd.DataFrame", Mapping[str, ArrayLike], Points]

logger = logging.getLogger("geoflow")


def read_points(
    at: Any,
    *,
    terrain_grid: Heights | None = None,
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
        height = terrain_grid.surface(longitude, latitude)
        if outside := int(np.sum(~terrain_grid.covers(longitude, latitude))):
            logger.warning(f"{label}: {outside:,} points are outside the terrain grid. Give their heights.")
        if len(holes := np.flatnonzero(terrain_grid.in_hole(longitude, latitude))):
            logger.warning(
                f"{label}: {len(holes):,} points lie in holes of the terrain grid, the first at "
                f"{longitude[holes[0]]:g}, {latitude[holes[0]]:g} ({table.place} {piece.rows[holes[0]]}). "
                f"Its height of {height[holes[0]]:,.0f} m is a guess. "
                "If that is the sea, set `holes: sea` under `terrain`."
            )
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
