"""A tile's rows, from the buckets around it: its halo's means, then its margin, then its own stations."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from geoflow.covariance.observations import SourceErrors
from geoflow.geodesy.arrays import Booleans, Floats, Integers
from geoflow.geodesy.points import MEAN_RADIUS, Points, longitude_latitude
from geoflow.geodesy.sites import Sites, quantity_code
from geoflow.pipeline.field.briefing import Briefing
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

    ``design`` has a column for each of the parameters in ``columns``. The rows of ``planned`` sources stand apart.
    """

    observations: Observations
    context: Context
    own: Integers
    places: Integers
    columns: Integers
    design: Floats
    planned: Observations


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
    columns, design = np.zeros(0, np.int64), np.zeros((len(first), 0))
    if (parameters := briefing.parameters) is not None:
        columns, design = parameters.design(_observations(briefing, rows, near).sites, rows, group, share)
    centre = Points(means.longitude, means.latitude).up().sum(axis=0)
    context = _context(briefing, view, float(longitude_latitude(centre)[1]))
    every = _observations(briefing, means, near[first])
    real = ~np.array([source.is_planned for source in briefing.sources])[every.source]
    own = np.flatnonzero(rank[first[real]] == 2)
    places = number[first[real][own]] - view.first_own
    return Gathered(every[real], context, own, places, columns, design[real], every[~real])


def _context(briefing: Briefing, view: View, latitude: float) -> Context:
    reference = briefing.known.field
    radius, errors = (
        float(reference.ellipsoid.gaussian_radius(np.array(latitude))),
        reference.error_variances_at(latitude),
    )
    sources = tuple(
        SourceErrors(str(each.id), each.shared_sigma, each.shared_length, each.has_parameters, each.is_datum)
        for each in briefing.sources
    )
    guidance = view.guide, view.settled, briefing.doubt_beyond
    guessed = reference.model.measured_variances is not None
    return Context(radius, reference.degree, errors, sources, *guidance, errors_guessed=guessed)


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


def _observations(briefing: Briefing, rows: Residuals, near: Booleans) -> Observations:
    facts = briefing.sources
    source = np.searchsorted([each.id for each in facts], rows.source)
    code = np.array([quantity_code(each.quantity.for_residuals(each.height_type)) for each in facts], np.int8)
    block, length = np.array([(each.block, each.correlation_length) for each in facts]).T[:, source]
    points = Points(rows.longitude, rows.latitude, rows.height, azimuth=rows.azimuth)
    sites = Sites(points, code[source], block, rows.spread, np.zeros(len(rows), bool))
    if block.any():
        # A mean of block means is spread over their area.
        spread = np.hypot(rows.spread, np.radians(block) * MEAN_RADIUS / np.sqrt(6))
        sites = replace(sites, block=block * (rows.count == 1), spread=spread * (rows.count > 1))
    return Observations(
        sites, rows.value, rows.variance, rows.count, near, source, rows.line, length, rows.track
    )
