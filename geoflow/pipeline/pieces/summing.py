"""The client's part in parsing: it adds up what the files and their parts have shown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any

from geoflow.catalog.sources import Source
from geoflow.errors import InputError
from geoflow.formats.base.parts import Lessons
from geoflow.inputs.stations import SourceReader, terrain_density
from geoflow.pipeline.field.known import KnownField
from geoflow.pipeline.pieces.jobs import FileJob, carry_out
from geoflow.pipeline.pieces.parsing import Background, Parsed, Refused, parse
from geoflow.pipeline.work.station_rows import StoredPiece
from geoflow.pipeline.work.workspace import Workspace


@dataclass(frozen=True, eq=False)
class ParsedSource:
    """The ``reader`` has all that was found in its files, and ``sums`` those of ``Parsed``."""

    reader: SourceReader
    pieces: list[StoredPiece]
    sums: list[list[float]]
    used: set[str]


def parse_sources(
    workspace: Workspace,
    entries: Sequence[Source],
    jobs: Sequence[FileJob],
    known: KnownField,
    known_name: str,
) -> list[ParsedSource]:
    """Of several faults, the one that is raised does not depend on the workers."""
    catalog = workspace.catalog
    task = partial(parse, Background(workspace.records, known_name, known.heights, terrain_density(catalog)))
    results = _parse_in_turn(partial(carry_out, workspace, "read", task), list(jobs))
    parsed = [
        ParsedSource(SourceReader(catalog, entry, known.field, known.heights), [], [], set())
        for entry in entries
    ]
    for numbers in _by_file(jobs):
        _add_file(parsed[(job := jobs[numbers[0]]).place], job, [results[at] for at in numbers])
    for each in parsed:
        each.reader.finish()
    return parsed


def _add_file(source: ParsedSource, job: FileJob, results: Sequence[Parsed | Refused]) -> None:
    parts = []
    for result in results:
        if isinstance(result, Refused):
            raise InputError(result.message)
        parts.append(result)
        source.pieces.extend(piece.of_file(len(source.reader.inputs)) for piece in result.pieces)
        source.sums.extend(result.sums)
        source.used.update(result.used)
    source.reader.add_file(
        job.file.display, job.sha256, parts[0].height_type, [part.remarks for part in parts]
    )


def _by_file(jobs: Sequence[FileJob]) -> list[list[int]]:
    return [
        list(numbers)
        for _, numbers in groupby(range(len(jobs)), lambda at: (jobs[at].place, jobs[at].file.display))
    ]


def _parse_in_turn(
    parse_all: Callable[[list[FileJob]], list[Any]], jobs: list[FileJob]
) -> list[Parsed | Refused]:
    """As if a file's parts were read one after another: one that needed what came before it is parsed again."""
    results = parse_all(jobs)
    while again := dict(each for numbers in _by_file(jobs) for each in _untaught(numbers, jobs, results)):
        for (at, job), result in zip(again.items(), parse_all([*again.values()]), strict=True):
            jobs[at], results[at] = job, result
    return results


def _untaught(
    numbers: list[int], jobs: list[FileJob], results: list[Parsed | Refused]
) -> list[tuple[int, FileJob]]:
    earlier, again = Lessons(), []
    for at in numbers:
        part, result = jobs[at].part, results[at]
        # A refusal may be of a date or a number that the earlier rows would have settled.
        own = Lessons(part.recalled.marks) if part and isinstance(result, Refused) else result.lessons
        if part and earlier.missed_by(own) and earlier != part.recalled:
            again.append((at, replace(jobs[at], part=replace(part, recalled=earlier))))
        elif isinstance(result, Refused):
            break
        earlier = earlier.then(result.lessons)
    return again
