"""The worker's task: parse a file, or a part of it. What is parsed is kept under its digest."""

from collections import Counter
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from geoflow.catalog.sources import Source
from geoflow.errors import InputError
from geoflow.formats.base.parts import Lessons
from geoflow.formats.windows import OutOfReach
from geoflow.inputs.file_reader import FileReader, Remarks, Stations
from geoflow.pipeline.field.briefing import shared_known_field
from geoflow.pipeline.field.sources import source_facts
from geoflow.pipeline.pieces.jobs import FileJob
from geoflow.pipeline.work.digests import row_digests
from geoflow.pipeline.work.station_rows import MEASURED, STATION, StationRows, StoredPiece, in_order
from geoflow.store.records import Record, read_record, write_record
from geoflow.store.storage import Storage
from geoflow.terrain.heights import Heights
from geoflow.tiling.cells import cell_codes

PIECES = "pieces"
_INDEX = [each.name for each in fields(StoredPiece)][2:]


@dataclass(frozen=True, eq=False)
class Background:
    """What parsing needs beside the file. The reference is in the record ``known_name``, which covers them all."""

    records: Storage
    known_name: str
    heights: Heights | None
    density: float | None


@dataclass(frozen=True, eq=False)
class Parsed:
    """``sums`` has, for each of the ``pieces``: the sum of its heights and variances, and its stations on tracks."""

    name: str
    height_type: str
    pieces: list[StoredPiece]
    sums: list[list[float]]
    remarks: Remarks
    lessons: Lessons

    @property
    def used(self) -> set[str]:
        return {self.name, *(piece.name for piece in self.pieces)}


@dataclass(frozen=True)
class Refused:
    """Bad input, and what the rows before it taught."""

    message: str
    lessons: Lessons


def parse(background: Background, job: FileJob) -> Parsed | Refused:
    """Raises ``OutOfReach`` only if there is something to parse."""
    name, records = f"{PIECES}/{job.digest(background.known_name)}", background.records
    if job.stands_alone and (record := read_record(records, name)) is not None:
        parsed = _from_record(name, record)
        if all(piece.is_sound(records) for piece in parsed.pieces):
            return parsed
    with job.opened(records) as (file, part):
        return _parse_afresh(background, name, replace(job, file=file, part=part))


def _parse_afresh(background: Background, name: str, job: FileJob) -> Parsed | Refused:
    records, reader, pieces, sums = background.records, None, list[StoredPiece](), []
    field = shared_known_field(records, background.known_name).field
    try:
        reader = FileReader(job.source, field, background.heights, background.density, job.file, job.part)
        for stations in reader.pieces():
            rows = in_order(_rows(job.source, reader.height_type, stations))
            pieces.append(StoredPiece.write(records, f"{name}-{len(pieces)}", rows))
            sums.append(
                [stations.height.sum(), np.nansum(stations.sigma**2), np.isfinite(stations.track).sum()]
            )
        job.file.digest()  # It refuses a file that has changed since it was measured.
    except OutOfReach:
        raise
    except InputError as error:
        return Refused(str(error), reader.table.lessons() if reader else Lessons())
    lessons = reader.table.lessons() if job.part else Lessons()
    parsed = Parsed(name, reader.height_type, pieces, np.array(sums).tolist(), reader.remarks, lessons)
    write_record(records, name, *_to_record(parsed))
    return parsed


def _rows(source: Source, height_type: str, stations: Stations) -> StationRows:
    rows = np.empty(len(stations), STATION)
    for name in (*MEASURED, "line", "file", "row"):
        rows[name] = getattr(stations, name)
    rows["code"], rows["source"] = cell_codes(stations.points.up()), source_facts(source, height_type).id
    rows["has_parameters"] = bool(source.parameters)
    rows["digest"] = row_digests(rows[name] for name in ("source", "line", *MEASURED))
    return rows


def _to_record(parsed: Parsed) -> Record:
    remarks, arrays = parsed.remarks, dict[str, Any]()
    for at, (piece, sample) in enumerate(zip(parsed.pieces, remarks.samples, strict=True)):
        arrays |= {f"{at}/{key}": getattr(piece, key) for key in _INDEX}
        arrays |= {f"{at}/sample/{key}": column for key, column in vars(sample).items()}
    meta = {
        "height_type": parsed.height_type,
        "stations": [piece.count for piece in parsed.pieces],
        "sums": parsed.sums,
        "remarks": [remarks.skipped, remarks.warnings, list(remarks.lines.items()), remarks.counts],
        "lessons": list(map(list, parsed.lessons)),
    }
    return Record(arrays, meta)


def _from_record(name: str, record: Record) -> Parsed:
    (arrays, meta), (skipped, warnings, lines, counts) = record, record.meta["remarks"]
    pieces = [
        StoredPiece(f"{name}-{at}", count, *(arrays[f"{at}/{key}"] for key in _INDEX))
        for at, count in enumerate(meta["stations"])
    ]
    samples = [
        Stations(*(arrays[f"{at}/sample/{each.name}"] for each in fields(Stations)))
        for at in range(len(pieces))
    ]
    remarks = Remarks(Counter(skipped), warnings, dict(lines), samples, Counter(counts))
    lessons = Lessons(*(frozenset(map(tuple, each)) for each in meta["lessons"]))
    return Parsed(name, meta["height_type"], pieces, meta["sums"], remarks, lessons)
