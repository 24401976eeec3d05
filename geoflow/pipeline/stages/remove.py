"""Remove the known field from the observations, a bucket at a time. Each bucket's residuals are kept for reuse."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.pipeline.field.briefing import Briefing
from geoflow.pipeline.quality.statistics import Tally
from geoflow.pipeline.stages.plan import Plan
from geoflow.pipeline.stages.read import Survey
from geoflow.pipeline.tile.buckets import Bucket, bucket_at, residuals_in
from geoflow.pipeline.work.executor import in_order_of_items
from geoflow.pipeline.work.station_list import StationList
from geoflow.pipeline.work.station_rows import MEASURED
from geoflow.pipeline.work.workspace import Workspace
from geoflow.store.records import read_record, write_record
from geoflow.tiling.cells import LEVELS
from geoflow.tiling.means import Residuals, average, group_rows

STEPS = ("observed", "model", "terrain")
_KEPT = ("residuals", "means")


@dataclass(frozen=True, eq=False)
class Reductions:
    """A tally of what is left after each of ``STEPS``, by source id.

    For the sampled stations it has their numbers, their sources, and their longitudes, latitudes and those values.
    """

    tallies: dict[int, list[Tally]]
    numbers: Integers
    sources: Integers
    sample: Floats


@dataclass(frozen=True, eq=False)
class Removed:
    """``used`` names the records that the result rests on, as it does for every stage."""

    briefing: Briefing
    buckets: Mapping[Bucket, Reductions]
    used: frozenset[str]


def remove(workspace: Workspace, survey: Survey, plan: Plan, briefing: Briefing | None = None) -> Removed:
    """With the ``briefing`` of an earlier pass, that is used again."""
    records = workspace.records
    if briefing is None:
        sources = tuple(
            sorted(
                (source.facts for source in (*survey.sources, *survey.planned)), key=lambda facts: facts.id
            )
        )
        catalog = workspace.catalog
        doubt_beyond = None if catalog.blunders.action == "report" else catalog.blunders.threshold
        level = catalog.grid.height if catalog.grid and isinstance(catalog.grid.height, float) else 0.0
        briefing = Briefing(records, sources, catalog.methods, survey.known_name, doubt_beyond, level)
    task = partial(remove_bucket, briefing, survey.known_digest, plan.stations, plan.sample_steps)
    costs = np.diff(plan.stations.table.numbers)[list(plan.buckets)].tolist()
    done = dict(in_order_of_items(workspace.executor, task, plan.buckets, label="remove", costs=costs))
    return Removed(briefing, done, frozenset(bucket.name(part) for bucket in done for part in _KEPT))


def remove_bucket(
    briefing: Briefing, known_digest: str, stations: StationList, sample_steps: Mapping[int, int], at: int
) -> tuple[Bucket, Reductions]:
    """Reduce a bucket, unless that is done."""
    bucket, records = bucket_at(stations.table, known_digest, at), briefing.records
    record = read_record(records, bucket.name("residuals"))
    if record is not None and read_record(records, bucket.name("means")) is not None:
        rows, steps = residuals_in(record.arrays), record.arrays["steps"]
    else:
        packed = stations.bucket(at)
        rows, steps = _reduce(
            briefing, {name: packed.column(name) for name in ("code", "source", "line", *MEASURED)}
        )
        cell = rows.code >> (LEVELS - bucket.summary_level)
        first, group = group_rows(cell, rows.source, rows.line)
        means = vars(average(rows, first, group)[0]) | {"start": np.searchsorted(cell, cell[first])}
        write_record(records, bucket.name("means"), means)
        write_record(records, bucket.name("residuals"), vars(rows) | {"steps": steps})
    tallies = {
        int(each): list(map(Tally.of, steps[:, rows.source == each])) for each in np.unique(rows.source)
    }
    places = (numbers := stations.sample(at, sample_steps)) - bucket.start
    sample = np.vstack([rows.longitude[places], rows.latitude[places], steps[:, places]])
    return bucket, Reductions(tallies, numbers, rows.source[places], sample)


def _reduce(briefing: Briefing, stations: Mapping[str, NDArray[Any]]) -> tuple[Residuals, Floats]:
    size = len(stations["code"])
    steps, height, typical, directional = (
        np.empty((3, size)),
        np.empty(size),
        np.empty(size),
        np.empty(size, bool),
    )
    for source in briefing.sources:
        rows = np.flatnonzero(stations["source"] == source.id)
        if not len(rows):
            continue
        targets = source.targets({name: column[rows] for name, column in stations.items()})
        (model,), (terrain,) = briefing.known.parts(targets)
        value = stations["value"][rows]
        steps[:, rows] = value, value - model, value - model - terrain
        height[rows] = briefing.known.sites(targets)[0].points.height
        typical[rows] = source.quantity.typical_noise * source.quantity.unit_in_si
        directional[rows] = any(name.strip("u") for name in source.quantity.derivatives)
    variance = np.nan_to_num(stations["sigma"]) ** 2
    kept = {
        name: stations[name]
        for name in ("code", "source", "line", "longitude", "latitude", "azimuth", "time", "track")
    }
    # Within a cell the field itself scatters, so no station should outweigh the rest for its small sigma.
    weight = 1 / (1 + variance / (3 * typical) ** 2)
    residuals = Residuals(
        **kept,
        directional=directional,
        height=height,
        value=steps[2],
        variance=variance,
        weight=weight,
        count=np.ones(size),
        spread=np.zeros(size),
    )
    return residuals, steps
