"""The client's part in reading: it gives out files and their parts, and adds up what comes back."""

import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

from geoflow.catalog.sources import Source
from geoflow.errors import InputError
from geoflow.formats.base.parts import Lessons
from geoflow.inputs.fetch import LocalFile, local_files
from geoflow.inputs.remote import RemoteObject, remote_objects
from geoflow.inputs.stations import SourceReader, terrain_density
from geoflow.pipeline.field.known import KnownField
from geoflow.pipeline.pieces.copies import Uploader
from geoflow.pipeline.pieces.parsing import (
    Background,
    MeasuredFile,
    Parsed,
    ParseJob,
    Refused,
    measure_file,
    parse,
)
from geoflow.pipeline.work.executor import is_remote
from geoflow.pipeline.work.files import on_client, on_workers
from geoflow.pipeline.work.station_rows import StoredPiece
from geoflow.pipeline.work.workspace import Workspace
from geoflow.store.locations import Location


@dataclass(frozen=True, eq=False)
class ParsedSource:
    """The ``reader`` has all that was found in its files, and ``sums`` those of ``Parsed``."""

    reader: SourceReader
    pieces: list[StoredPiece]
    sums: list[list[float]]
    used: set[str]


def parse_sources(
    workspace: Workspace, entries: Sequence[Source], known: KnownField, known_name: str
) -> list[ParsedSource]:
    """Of several faults, the one that is raised does not depend on the workers."""
    catalog = workspace.catalog
    # The path may be a whole table, in the client's memory.
    sources = [entry.model_copy(update={"path": None}) for entry in entries]
    jobs = [
        ParseJob(source, found.file, found.file.digest(), part, found.stands_alone)
        for source, found in _measure(workspace, list(zip(entries, sources, strict=True)))
        for part in found.parts
    ]
    background = Background(workspace.records, known_name, known.heights, terrain_density(catalog))
    results = _parse_in_turn(workspace, background, jobs)
    parsed = {
        id(source): ParsedSource(SourceReader(catalog, entry, known.field, known.heights), [], [], set())
        for entry, source in zip(entries, sources, strict=True)
    }
    for numbers in _by_file(jobs):
        _add_file(parsed[id(jobs[numbers[0]].source)], jobs[numbers[0]], [results[at] for at in numbers])
    for each in parsed.values():
        each.reader.finish()
    return list(parsed.values())


def _measure(
    workspace: Workspace, sources: Sequence[tuple[Source, Source]]
) -> list[tuple[Source, MeasuredFile]]:
    """The files of each entry, with the source that stands for it."""
    items = [(source, file) for entry, source in sources for file in _files(workspace, entry)]
    measured = _on_workers(workspace, "read (files)", measure_file, items, [file for _, file in items])
    for at, (source, file) in enumerate(items):
        if measured[at] is None and isinstance(file.content, RemoteObject):
            copy = file.content.copy(Path(tempfile.mkdtemp(dir=workspace.scratch)))
            items[at] = source, LocalFile(copy, file.display)
    files = []
    for (source, _), found in zip(items, on_client("read", measure_file, items, measured), strict=True):
        if isinstance(found, InputError):
            raise found
        files.append((source, found))
    return files


def _files(workspace: Workspace, entry: Source) -> Iterable[LocalFile]:
    """Workers on other machines fetch objects themselves. Those on this one share a copy."""
    path, options = entry.path, workspace.catalog.storage_options
    if is_remote(workspace.executor) and isinstance(path, Location) and path.is_url and entry.sha256 is None:
        objects = remote_objects(path, options)
        if all(each.version for each in objects):
            return [LocalFile(each, each.display) for each in objects]
    return local_files(path, entry.sha256, options, workspace.scratch)


def _add_file(source: ParsedSource, job: ParseJob, results: Sequence[Parsed | Refused]) -> None:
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


def _by_file(jobs: Sequence[ParseJob]) -> list[list[int]]:
    return [list(numbers) for _, numbers in groupby(range(len(jobs)), lambda at: id(jobs[at].file))]


def _parse_in_turn(
    workspace: Workspace, background: Background, jobs: list[ParseJob]
) -> list[Parsed | Refused]:
    """As if a file's parts were read one after another: one that needed what came before it is parsed again."""
    results = _parse(workspace, background, jobs)
    while again := dict(each for numbers in _by_file(jobs) for each in _untaught(numbers, jobs, results)):
        for (at, job), result in zip(
            again.items(), _parse(workspace, background, [*again.values()]), strict=True
        ):
            jobs[at], results[at] = job, result
    return results


def _untaught(
    numbers: list[int], jobs: list[ParseJob], results: list[Parsed | Refused]
) -> list[tuple[int, ParseJob]]:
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


def _parse(workspace: Workspace, background: Background, jobs: Sequence[ParseJob]) -> list[Parsed | Refused]:
    """From the files, or else from uploads. What is left needs something that only the client has."""
    task, uploader = partial(parse, background), Uploader(workspace.records)
    results = _on_workers(workspace, "read", task, jobs, [job.file for job in jobs])
    unseen = [
        at
        for at, job in enumerate(jobs)
        if results[at] is None and isinstance(job.file.content, Path) and job.stands_alone
    ]

    def uploaded(job: ParseJob) -> ParseJob:
        upload = uploader.send(job.file.content, job.part)
        job.file.digest()  # It refuses a file that has changed since it was measured.
        return replace(job, upload=upload)

    uploads = on_client("read (uploading)", uploaded, [jobs[at] for at in unseen])
    for at, result in zip(
        unseen, on_workers(workspace.executor, "read (uploads)", task, uploads), strict=True
    ):
        results[at] = result
    return on_client("read", task, jobs, results)


def _on_workers(
    workspace: Workspace, label: str, task: Callable[[Any], Any], items: Sequence[Any], files: Sequence[Any]
) -> list[Any]:
    """None for the items whose files are in memory, or out of the workers' reach."""
    stored = [at for at, file in enumerate(files) if isinstance(file.content, Path | RemoteObject)]
    found = dict(
        zip(stored, on_workers(workspace.executor, label, task, [items[at] for at in stored]), strict=True)
    )
    return [found.get(at) for at in range(len(items))]
