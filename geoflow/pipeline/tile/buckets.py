"""Buckets of neighbouring stations: the unit in which residuals are stored, and read by the tiles."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from geoflow.geodesy.arrays import Integers
from geoflow.pipeline.work.cache import RecordCache
from geoflow.pipeline.work.digests import digest
from geoflow.pipeline.work.station_list import BucketTable
from geoflow.store.storage import Storage
from geoflow.tiling.cells import LEVELS
from geoflow.tiling.means import Residuals
from geoflow.tiling.tile import Tile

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
        """Of the record of its "residuals" or "means"."""
        return f"{part}/{self.digest}"

    def residuals(self, records: Storage) -> Residuals:
        return _stations.get(records, self.name("residuals"), residuals_in)

    def means(self, records: Storage) -> tuple[Residuals, Integers]:
        """Means by cell, source and line, and where in the bucket each one's cell starts."""
        return _summaries.get(
            records, self.name("means"), lambda arrays, _: (residuals_in(arrays), arrays["start"])
        )


def bucket_at(table: BucketTable, known_digest: str, at: int) -> Bucket:
    cell, (start, stop) = Tile(int(table.code[at]), int(table.level[at])), table.numbers[at : at + 2].tolist()
    return Bucket(
        digest(known_digest, cell.name, table.totals[at + 1] - table.totals[at]), start, stop, cell.level
    )


def residuals_in(arrays: Mapping[str, NDArray[Any]], _meta: Any = None) -> Residuals:
    return Residuals(**{name: arrays[name] for name in Residuals.__dataclass_fields__})
