"""The remove step, a bucket of neighbouring stations at a time. Each bucket's residuals are kept for reuse."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.pipeline.setup import Setup
from geoflow.pipeline.shared import RecordCache
from geoflow.pipeline.statistics import Tally
from geoflow.store.records import read_record, write_record
from geoflow.tiling.cells import LEVELS
from geoflow.tiling.means import Residuals, average, group_rows

BUCKET_STATIONS = 20_000
STEPS = ("observed", "model", "terrain")
# A bucket also keeps the means over its cells this many levels down, so that far tiles need not read it all.
_SUMMARY_LEVELS = 9

_stations, _summaries = RecordCache(24_000_000), RecordCache(24_000_000)


@dataclass(frozen=True)
class Bucket:
    """The stations from number ``start`` to ``stop``, which are those of one cell of that ``level``."""

    digest: str
    start: int
    stop: int
    level: int

    @property
    def summary_level(self) -> int:
        return min(self.level + _SUMMARY_LEVELS, LEVELS)

    def name(self, part: str) -> str:
        """Of the record of its "observations", "residuals" or "means"."""
        return f"{part}/{self.digest}"

    def residuals(self, setup: Setup) -> Residuals:
        return _stations.get(setup.work, self.name("residuals"), _table)

    def means(self, setup: Setup) -> tuple[Residuals, Integers]:
        """Means by cell, source and line, and where in the bucket each one's cell starts."""
        return _summaries.get(
            setup.work, self.name("means"), lambda arrays, _: (_table(arrays), arrays["start"])
        )


def _table(arrays: Mapping[str, NDArray[Any]], _meta: Any = None) -> Residuals:
    return Residuals(**{name: arrays[name] for name in Residuals.__dataclass_fields__})


@dataclass(frozen=True)
class Removed:
    """A tally of what is left after each of ``STEPS``, by source id, and those values at a few stations."""

    tallies: dict[int, list[Tally]]
    sample: Floats


def remove(setup: Setup, item: tuple[Bucket, Integers]) -> Removed | None:
    """Reduce a bucket unless that is done. None asks for its observations. The item's places are the sample."""
    bucket, sample = item
    record = read_record(setup.work, bucket.name("residuals"))
    if record is not None and read_record(setup.work, bucket.name("means")) is not None:
        rows, steps = _table(record.arrays), record.arrays["steps"]
    elif (observations := read_record(setup.work, bucket.name("observations"))) is not None:
        rows, steps = _reduce(setup, observations.arrays)
        cell = rows.code >> (LEVELS - bucket.summary_level)
        first, group = group_rows(cell, rows.source, rows.line)
        means = vars(average(rows, first, group)[0]) | {"start": np.searchsorted(cell, cell[first])}
        write_record(setup.work, bucket.name("means"), means)
        write_record(setup.work, bucket.name("residuals"), vars(rows) | {"steps": steps})
    else:
        return None
    tallies = {
        int(each): list(map(Tally.of, steps[:, rows.source == each])) for each in np.unique(rows.source)
    }
    return Removed(tallies, steps[:, sample])


def _reduce(setup: Setup, stations: Mapping[str, NDArray[Any]]) -> tuple[Residuals, Floats]:
    size = len(stations["code"])
    steps, height, typical, directional = (
        np.empty((3, size)),
        np.empty(size),
        np.empty(size),
        np.empty(size, bool),
    )
    for source in setup.sources:
        rows = np.flatnonzero(stations["source"] == source.id)
        if not len(rows):
            continue
        targets = source.targets({name: column[rows] for name, column in stations.items()})
        (model,), (terrain,) = setup.background.known(targets)
        value = stations["value"][rows]
        steps[:, rows] = value, value - model, value - model - terrain
        height[rows] = setup.background.sites(targets)[0].points.height
        typical[rows] = source.quantity.typical_noise * source.quantity.unit_in_si
        directional[rows] = any(name.strip("u") for name in source.quantity.derivatives)
    variance = np.nan_to_num(stations["sigma"]) ** 2
    kept = {
        name: stations[name]
        for name in ("code", "source", "line", "longitude", "latitude", "azimuth", "time")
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
