"""A job for each file or part of one, and the way to a worker that can do it."""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from geoflow.catalog.sources import Source
from geoflow.errors import InputError
from geoflow.formats.base.files import File
from geoflow.formats.base.parts import Part
from geoflow.formats.reading import may_have_parts, may_name_files
from geoflow.formats.windows import OutOfReach
from geoflow.inputs.fetch import LocalFile, local_files
from geoflow.inputs.file_reader import FileReader
from geoflow.inputs.remote import RemoteObject, remote_objects
from geoflow.pipeline.pieces.copies import Upload, Uploader, fetched
from geoflow.pipeline.work.digests import digest
from geoflow.pipeline.work.executor import is_remote
from geoflow.pipeline.work.files import on_client, on_workers
from geoflow.pipeline.work.workspace import Workspace
from geoflow.store.locations import Location
from geoflow.store.storage import Storage


@dataclass(frozen=True, eq=False)
class FileJob:
    """The ``source`` lacks its path, and is at that ``place`` among the entries.

    The digest tells all that is read only of a file that ``stands_alone``.
    """

    place: int
    source: Source
    file: LocalFile
    sha256: str = ""
    part: Part | None = None
    stands_alone: bool = True
    upload: Upload | None = None

    def digest(self, *others: Any) -> str:
        part = self.part and [self.part.start, self.part.stop, *map(sorted, self.part.recalled)]
        settings = self.source.model_dump(mode="json", exclude={"path"})
        return digest(settings, self.file.display, self.sha256, part, *others)

    @contextmanager
    def opened(self, records: Storage) -> Iterator[tuple[LocalFile, Part | None]]:
        """The file or a copy, and the part in that. Raises ``OutOfReach``."""
        file = self.file
        if self.upload or isinstance(file.content, RemoteObject):
            copy = self.upload.restored(records) if self.upload else fetched(file.content, self.part)
            with copy as (path, part):
                yield LocalFile(path, file.display, self.sha256 or None), part
        elif file.is_as_found():
            yield file, self.part
        else:
            raise OutOfReach(f"{file.display} changed while it was read. Run again once it is complete.")


def file_jobs(workspace: Workspace, entries: Sequence[Source]) -> list[FileJob]:
    """In the order of the entries, their files and the parts of those."""
    # A path may be a whole table, in the client's memory.
    sources = [entry.model_copy(update={"path": None}) for entry in entries]
    jobs = [
        FileJob(at, sources[at], file)
        for at, entry in enumerate(entries)
        for file in _files(workspace, entry)
    ]
    task = partial(_measure, workspace.records)
    measured = _on_workers(workspace, "read (files)", task, jobs)
    for at, job in enumerate(jobs):
        if measured[at] is None and isinstance(job.file.content, RemoteObject):
            copy = job.file.content.copy(Path(tempfile.mkdtemp(dir=workspace.scratch)))
            jobs[at] = replace(job, file=LocalFile(copy, job.file.display))
    parts = []
    for found in on_client("read", task, jobs, measured):
        if isinstance(found, InputError):
            raise found
        parts += found
    return parts


def _files(workspace: Workspace, entry: Source) -> Iterable[LocalFile]:
    """Workers on other machines fetch objects themselves. Those on this one share a copy."""
    path, options = entry.path, workspace.catalog.storage_options
    if is_remote(workspace.executor) and isinstance(path, Location) and path.is_url and entry.sha256 is None:
        objects = remote_objects(path, options)
        if all(each.version for each in objects):
            return [LocalFile(each, each.display) for each in objects]
    return local_files(path, entry.sha256, options, workspace.scratch)


def _measure(records: Storage, job: FileJob) -> list[FileJob] | InputError:
    """The jobs of its parts, with the file's digest. A fault is returned, so that the client can name the first."""
    parts, stands_alone = [], True
    with job.opened(records) as (file, _):
        try:
            if isinstance(file.content, Path):
                opened = File(file.content, file.display)
                parts = FileReader.open(job.source, file).parts() if may_have_parts(opened) else []
                stands_alone = not (job.source.trusted or may_name_files(opened))
            sha256 = file.digest()
        except InputError as error:
            return InputError(str(error))
    measured = file if file is job.file else LocalFile(job.file.content, file.display, sha256)
    whole = replace(job, file=measured, sha256=sha256, stands_alone=stands_alone)
    return [replace(whole, part=part) for part in parts] if len(parts) > 1 else [whole]


def carry_out(
    workspace: Workspace, label: str, task: Callable[[FileJob], Any], jobs: Sequence[FileJob]
) -> list[Any]:
    """From the files, or else from uploads. What is left needs something that only the client has."""
    results, uploader = _on_workers(workspace, label, task, jobs), Uploader(workspace.records)
    unseen = [
        at
        for at, job in enumerate(jobs)
        if results[at] is None and isinstance(job.file.content, Path) and job.stands_alone
    ]

    def uploaded(job: FileJob) -> FileJob:
        upload = uploader.send(job.file.content, job.part)
        job.file.digest()  # It refuses a file that has changed since it was measured.
        return replace(job, upload=upload)

    uploads = on_client("read (uploading)", uploaded, [jobs[at] for at in unseen])
    for at, result in zip(
        unseen, on_workers(workspace.executor, "read (uploads)", task, uploads), strict=True
    ):
        results[at] = result
    return on_client(label, task, jobs, results)


def _on_workers(
    workspace: Workspace, label: str, task: Callable[[FileJob], Any], jobs: Sequence[FileJob]
) -> list[Any]:
    """None for the jobs whose files are in memory, or out of the workers' reach."""
    stored = [at for at, job in enumerate(jobs) if isinstance(job.file.content, Path | RemoteObject)]
    results = on_workers(workspace.executor, label, task, [jobs[at] for at in stored])
    found = dict(zip(stored, results, strict=True))
    return [found.get(at) for at in range(len(jobs))]
