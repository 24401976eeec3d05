"""Remove the known field from the observations, a bucket at a time. Each bucket's residuals are kept for reuse."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoflow.errors import RunError
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.pipeline.field.briefing import Briefing, share
from geoflow.pipeline.quality.statistics import Tally
from geoflow.pipeline.stages.plan import Plan
from geoflow.pipeline.stages.read import Survey
from geoflow.pipeline.tile.buckets import Bucket, residuals_in
from geoflow.pipeline.work.station_index import MEASURED
from geoflow.pipeline.work.workspace import Workspace
from geoflow.store.records import read_record, write_record
from geoflow.tiling.cells import LEVELS
from geoflow.tiling.means import Residuals, average, group_rows

STEPS = ("observed", "model", "terrain")
_KEPT = ("residuals", "means")


@dataclass(frozen=True)
class Reductions:
    """A tally of what is left after each of ``STEPS``, by source id, and those values at the sampled stations."""

    tallies: dict[int, list[Tally]]
    sample: Floats


@dataclass(frozen=True, eq=False)
class Removed:
    """``used`` names the records that the result rests on, as it does for every stage."""

    briefing: Briefing
    buckets: Mapping[Bucket, Reductions]
    used: frozenset[str]


def remove(workspace: Workspace, survey: Survey, plan: Plan, briefing: Briefing | None = None) -> Removed:
    """A bucket's observations go to the workers only if its residuals are not among the records.

    With the ``briefing`` of an earlier pass, the known field is not shared again.
    """
    records = workspace.records
    if briefing is None:
        sources = tuple(
            sorted(
                (source.facts for source in (*survey.sources, *survey.planned)), key=lambda facts: facts.id
            )
        )
        catalog, name = workspace.catalog, f"known/{survey.known_digest}"
        doubt_beyond = None if catalog.blunders.action == "report" else catalog.blunders.threshold
        level = catalog.grid.height if catalog.grid and isinstance(catalog.grid.height, float) else 0.0
        briefing = Briefing(records, sources, catalog.methods, name, doubt_beyond, level)
        share(records, briefing.known_name, survey.known)
    stored = {name for part in _KEPT for name in records.list(part)}
    new = [bucket for bucket in plan.buckets if not all(bucket.name(part) in stored for part in _KEPT)]
    done = _remove_buckets(workspace, briefing, plan, plan.buckets, new)
    # A listing cannot show that a record is damaged.
    if damaged := [bucket for bucket in plan.buckets if bucket not in done]:
        done |= _remove_buckets(workspace, briefing, plan, damaged, damaged)
    if len(done) < len(plan.buckets):
        raise RunError(
            f"The workers cannot read {records.display}. All must see the same output folder or URL."
        )
    used = frozenset({briefing.known_name, *(bucket.name(part) for bucket in done for part in _KEPT)})
    return Removed(briefing, {bucket: done[bucket] for bucket in plan.buckets}, used)


def _remove_buckets(
    workspace: Workspace, briefing: Briefing, plan: Plan, buckets: Sequence[Bucket], new: Sequence[Bucket]
) -> dict[Bucket, Reductions]:
    for bucket in new:
        rows = plan.stations.read(range(bucket.start, bucket.stop))
        columns = {name: rows[name] for name in ("code", "source", "line", *MEASURED)}
        write_record(workspace.records, bucket.name("observations"), columns)
    items = [(bucket, plan.sample_in(bucket.start, bucket.stop)) for bucket in buckets]
    costs = [bucket.stop - bucket.start for bucket in buckets]
    results = workspace.executor.map(partial(remove_bucket, briefing), items, label="remove", costs=costs)
    done = {buckets[index]: reductions for index, reductions in results if reductions is not None}
    workspace.records.delete(bucket.name("observations") for bucket in new)
    return done


def remove_bucket(briefing: Briefing, item: tuple[Bucket, Integers]) -> Reductions | None:
    """Reduce a bucket unless that is done. None if it cannot be. The item's places are the sample."""
    (bucket, sample), records = item, briefing.records
    record = read_record(records, bucket.name("residuals"))
    if record is not None and read_record(records, bucket.name("means")) is not None:
        rows, steps = residuals_in(record.arrays), record.arrays["steps"]
    elif (observations := read_record(records, bucket.name("observations"))) is not None:
        rows, steps = _reduce(briefing, observations.arrays)
        cell = rows.code >> (LEVELS - bucket.summary_level)
        first, group = group_rows(cell, rows.source, rows.line)
        means = vars(average(rows, first, group)[0]) | {"start": np.searchsorted(cell, cell[first])}
        write_record(records, bucket.name("means"), means)
        write_record(records, bucket.name("residuals"), vars(rows) | {"steps": steps})
    else:
        return None
    tallies = {
        int(each): list(map(Tally.of, steps[:, rows.source == each])) for each in np.unique(rows.source)
    }
    return Reductions(tallies, steps[:, sample])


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
