"""A tile's rows, from the buckets around it: its halo's means, then its margin, then its own stations."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import unit_vectors
from geoflow.pipeline.field.briefing import Briefing
from geoflow.pipeline.field.sources import as_observations, context_at
from geoflow.pipeline.tile.buckets import Bucket
from geoflow.solvers.protocol import Context, Observations
from geoflow.tiling.cells import LEVELS
from geoflow.tiling.halo import NEAR, Ranges, indices
from geoflow.tiling.means import Residuals, average, group_rows
from geoflow.tiling.tile import Tile

# Each source has its own means. Where many overlap, the halo's cells are widened to stay near this.
MOST_HALO_ROWS = 900
_MOST_WIDENINGS = 3


@dataclass(frozen=True)
class View:
    """What a tile sees, and the buckets that hold it. Its own stations start at number ``first_own``.

    With a ``guide`` that is ``settled``, the tile has nothing to fit.
    """

    tile: Tile
    ranges: Ranges
    buckets: tuple[Bucket, ...]
    first_own: int
    guide: Mapping[str, float] = field(default_factory=dict)
    settled: bool = False


@dataclass(frozen=True, eq=False)
class Gathered:
    """``own`` are the rows of the tile's own stations, and ``places`` their numbers less the first's.

    ``design`` has a column for each of the parameters in ``columns``.
    """

    observations: Observations
    context: Context
    own: Integers
    places: Integers
    columns: Integers
    design: Floats


def gather(briefing: Briefing, view: View, *, up_to_own: bool = False) -> Gathered:
    """The rows. With ``up_to_own``, stations that come after the tile in the order of codes are left out."""
    rows, level, number = _collect(briefing, view)
    if up_to_own:
        kept = rows.code < view.tile.end
        rows, level, number = rows[kept], level[kept], number[kept]
    near = level == NEAR
    rank = np.where(near, 1 + ((rows.code >= view.tile.code) & (rows.code < view.tile.end)), 0)
    for widening in range(_MOST_WIDENINGS + 1):
        shift = LEVELS - np.maximum(level - widening, 0)
        # The sum of a cell's first code and half its span names it among the cells of all levels.
        cell = np.where(near, number, (2 * (rows.code >> shift) + 1) << shift)
        first, group = group_rows(rank, cell, rows.source, rows.code < view.tile.code)
        if (~near[first]).sum() <= MOST_HALO_ROWS:
            break
    means, share = average(rows, first, group)
    own = np.flatnonzero(rank[first] == 2)
    columns, design = np.zeros(0, np.int64), np.zeros((len(first), 0))
    if (parameters := briefing.parameters) is not None:
        columns, design = parameters.design(
            as_observations(briefing.sources, rows, near).sites, rows, group, share
        )
    context = context_at(briefing.known, briefing.sources, unit_vectors(means.longitude, means.latitude))
    context = replace(context, guide=view.guide, settled=view.settled, doubt_beyond=briefing.doubt_beyond)
    places = number[first[own]] - view.first_own
    return Gathered(
        as_observations(briefing.sources, means, near[first]), context, own, places, columns, design
    )


def _collect(briefing: Briefing, view: View) -> tuple[Residuals, Integers, Integers]:
    """Stations and stored means, the level of the range that each falls in, and the stations' numbers."""
    parts, numbers = [], []
    for bucket in view.buckets:
        start, stop = np.clip(view.ranges[:2], bucket.start, bucket.stop) - bucket.start
        coarse = (view.ranges.level != NEAR) & (view.ranges.level <= bucket.summary_level)
        if len(places := indices(start[~coarse], stop[~coarse])):
            parts.append(bucket.residuals(briefing.records)[places])
            numbers.append(bucket.start + places)
        if (start < stop)[coarse].any():
            means, places = bucket.means(briefing.records)
            chosen = indices(np.searchsorted(places, start[coarse]), np.searchsorted(places, stop[coarse]))
            parts.append(means[chosen])
            numbers.append(bucket.start + places[chosen])
    number = np.concatenate(numbers)
    return (
        Residuals.concatenate(parts),
        view.ranges.level[np.searchsorted(view.ranges.stop, number, "right")],
        number,
    )
