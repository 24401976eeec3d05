"""A product's versions, and the pointer that makes one of them the latest.

::

    latest.json                    the pointer, and when each earlier version stopped being the latest
    tags.json                      the id that each tag names
    versions/<id>.zarr             immutable
    details/<id>/diagnostics.json  what the report shows
    details/<id>/exports.json      files exported from it that its catalog does not name
    details/<id>/work.json         the files in work/ that the version used
    work/                          tiles and other work in progress
"""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from geoflow.errors import GeoflowError, InputError, RunError
from geoflow.geodesy.quantities import Quantity
from geoflow.store.credentials import without_credentials
from geoflow.store.documents import DamagedFile, encode_document, read_document
from geoflow.store.draft import ROOT, Draft, Receipt
from geoflow.store.folders import removing_new_folders, removing_new_subfolders
from geoflow.store.locks import LEASES, Lock
from geoflow.store.names import VERSION_ID, can_be_tag, check_tag, version_time
from geoflow.store.schema import CONVENTIONS, FORMAT_VERSION
from geoflow.store.storage import Storage
from geoflow.version import __version__

if TYPE_CHECKING:
    import xarray as xr

POINTER = "latest.json"
TAGS = "tags.json"
DRAFTS = "work/drafts"


class Store:
    """The output of one catalog, in a folder or at an fsspec URL. Nothing is touched until it is used."""

    def __init__(self, location: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> None:
        self.storage = Storage(location, options)
        self.work = self.storage.child("work")
        self._lock: Lock | None = None
        self._unpublished: list[Draft] = []

    def __repr__(self) -> str:
        return f"Store({self.storage.display!r})"

    def latest(self) -> str | None:
        """The id of the version that readers get, if there is one."""
        version = self._pointer().get("version")
        return version if version and self._metadata(version) else None

    def versions(self) -> list[str]:
        """The ids of all whole versions, oldest first."""
        self._check_format()
        return [version for version in self._begun() if ROOT in self._folder(version).entries()]

    def retired(self) -> dict[str, datetime]:
        """When each former latest version was replaced."""
        times = self._pointer().get("retired", {})
        return {version: datetime.fromisoformat(time) for version, time in times.items()}

    def tags(self) -> dict[str, str]:
        """The id that each tag names."""
        remedy = "Restore it from a copy, or delete it and tag the versions again"
        tags = read_document(self.storage, TAGS, remedy)
        if not all(can_be_tag(str(name)) and VERSION_ID.fullmatch(str(tags[name])) for name in tags):
            raise DamagedFile(f"{self.storage.display}/{TAGS} is damaged. {remedy}.")
        return tags

    def resolve(self, version: str | None = None) -> str:
        """The id meant by None or ``latest``, by ``previous``, by a tag, or by an id or its unique beginning."""
        wanted = "latest" if version is None else without_credentials(str(version)).removesuffix(".zarr")
        if wanted == "latest" and (latest := self.latest()):
            return latest
        if VERSION_ID.fullmatch(wanted) and self._metadata(wanted):
            self._check_format()
            return wanted
        where, tags = self.storage.display, self.tags() if can_be_tag(wanted) else {}
        if wanted in tags:
            self._check_format()
            if self._metadata(tags[wanted]):
                return tags[wanted]
            raise InputError(
                f"The tag {wanted} names {tags[wanted]}, which {where} no longer holds. "
                f"`geoflow tag STORE {wanted} --delete` removes the tag."
            )
        versions = self.versions()
        if not versions:
            raise InputError(
                f"{where} holds no published version. Give the `output` of a catalog that was run."
            )
        matches = [candidate for candidate in versions if wanted and candidate.startswith(wanted)]
        if wanted == "previous":
            retired = self.retired()
            matches = sorted(set(versions) & set(retired), key=lambda each: (retired[each], each))[-1:]
        if len(matches) == 1:
            return matches[0]
        problem = "several versions that begin with" if matches else "no version"
        choices = ", ".join((matches or versions)[-5:])
        choices += f", or a tag: {', '.join(sorted(tags)[:20])}" if tags else ""
        raise InputError(f"{where} has {problem} {wanted[:60]!r}. Name one in full, such as {choices}.")

    def path(self, version: str) -> str:
        """Where any Zarr reader finds a version."""
        return self._folder(version).display

    def attributes(self, version: str | None = None) -> dict[str, Any]:
        """The attributes of a version's dataset."""
        return self._metadata(self.resolve(version))["attributes"]

    def diagnostics(self, version: str | None = None) -> dict[str, Any]:
        """What the run that made a version found out about its data."""
        return read_document(self.storage, f"details/{self.resolve(version)}/diagnostics.json")

    def work_used(self, version: str) -> list[str]:
        """The files under ``work`` that a rerun of a version can reuse."""
        return read_document(self.storage, f"details/{version}/work.json").get("files", [])

    def open(self, version: str | None = None, **options: Any) -> "xr.Dataset":
        """A version, by default the latest. It is read lazily, and stays the same whatever is published."""
        folder = self._folder(self.resolve(version))
        from geoflow.store.reader import open_version

        return open_version(folder, **options)

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Be the one writer, or raise a ``RunError``. Blocks on one ``Store`` may be nested.

        A block that leaves no file leaves no new folder either.
        """
        if self._lock is not None:
            yield
            return
        with suppress(DamagedFile):
            self.latest()  # Refuses a newer format before anything is written.
        with removing_new_folders(self.storage, LEASES):
            self._lock = lock = Lock(self.storage)
            try:
                with removing_new_subfolders(self.work):
                    try:
                        yield
                    finally:
                        with suppress(GeoflowError):
                            self._discard_unpublished()
            finally:
                self._lock = None
                lock.release()

    def confirm_lock(self) -> None:
        """Raise a ``RunError`` unless this is still the one writer."""
        if self._lock is None or not self._lock.is_held():
            raise RunError(f"This run lost its lock on {self.storage.display}, and stops here. Run again.")

    @contextmanager
    def provisional(self, *folders: str) -> Iterator[None]:
        """Hold the lock, and if the block meets bad input, delete what it added to these folders of ``work``."""
        with self.lock():
            before = {name for folder in folders for name in self.work.list(folder)}
            try:
                yield
            except InputError:
                with suppress(GeoflowError):  # The bad input is what the user must hear of.
                    self.work.delete({name for folder in folders for name in self.work.list(folder)} - before)
                raise

    def draft(
        self, longitude: ArrayLike, latitude: ArrayLike, quantities: Sequence[Quantity], ellipsoid_name: str
    ) -> Draft:
        """Begin a version on ascending axes. No reader sees it until it is published."""
        axes = np.asarray(latitude, dtype=np.float64), np.asarray(longitude, dtype=np.float64)
        if self._lock is not None and not self._unpublished:
            self.clear_leftovers()
        # A clock that was set back must not upset the order.
        earlier = [*self._begun()[-1:], *(draft.version for draft in self._unpublished)]
        begun = max(
            [datetime.now(UTC), *(version_time(name) + timedelta(milliseconds=1) for name in earlier)]
        )
        version = f"{begun:%Y%m%dT%H%M%S%f}"[:-3] + "Z"
        # An object store cannot rename, so there a draft lies in its final place and lacks only its metadata.
        local = self.storage.is_local
        folder = self.storage.child(f"{DRAFTS}/{version}") if local else self._folder(version)
        draft = Draft(version, folder, (len(axes[0]), len(axes[1])), tuple(quantities), ellipsoid_name)
        self._unpublished.append(draft)
        draft.write_axes(*axes)
        return draft

    def publish(
        self,
        draft: Draft,
        receipts: Iterable[Receipt],
        attributes: Mapping[str, Any],
        diagnostics: Mapping[str, Any],
        *,
        work: Iterable[str],
        latest: bool = True,
    ) -> str:
        """Check that a draft is whole, make it a version, and point readers to it. Return its id."""
        version, created = draft.version, f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"
        added = {
            "Conventions": CONVENTIONS,
            "format_version": FORMAT_VERSION,
            "version": version,
            "created": created,
            "history": f"{created} computed by geoflow {__version__}",
        }
        stated = {key: value for key, value in attributes.items() if value is not None}
        with self.lock():
            self.confirm_lock()
            draft.verify(receipts)
            self.storage.write(
                f"details/{version}/diagnostics.json", encode_document(diagnostics), durable=True
            )
            self.storage.write(
                f"details/{version}/work.json", encode_document({"files": sorted(work)}), durable=True
            )
            draft.seal(json.loads(encode_document(stated | added)))
            if self.storage.is_local:
                self.storage.move(f"{DRAFTS}/{version}", f"versions/{version}.zarr")
            self._unpublished = [other for other in self._unpublished if other.version != version]
            if latest:
                self.make_latest(version)
        return version

    def make_latest(self, version: str) -> str:
        """Point readers to a version, and return its id. This also mends a damaged pointer."""
        version, now = self.resolve(version), datetime.now(UTC).isoformat()
        with self.lock():
            self.resolve(version)  # A prune may have come in between.
            old = self.storage.read(POINTER)
            try:
                pointer = self._pointer()
            except DamagedFile:
                pointer = {"retired": dict.fromkeys(self.versions(), now)}
            retired = pointer.get("retired", {}) | {pointer.get("version"): now}
            others = set(self._begun()) - {version}
            new = {
                "format_version": FORMAT_VERSION,
                "version": version,
                "path": f"versions/{version}.zarr",
                "retired": {name: time for name, time in retired.items() if name in others},
            }
            self.confirm_lock()
            if not self.storage.swap(POINTER, old, encode_document(new)):
                raise RunError(
                    f"Another writer changed {self.storage.display}/{POINTER} just now. Try again."
                )
        return version

    def tag(self, name: str, version: str | None = None, *, force: bool = False) -> str:
        """Give a version a name, and return its id. Only ``force`` takes the name from another version."""
        check_tag(name)
        version = self.resolve(version)
        with self.lock():
            self.resolve(version)  # A prune may have come in between.
            tags = self.tags()
            if tags.get(name, version) != version and not force:
                raise InputError(f"The tag {name} already names {tags[name]}. Add --force to move it.")
            self._write_tags(tags | {name: version})
        return version

    def untag(self, name: str) -> str:
        """Delete a tag, and return the id that it named. The version stays."""
        check_tag(name)
        with self.lock():
            tags = self.tags()
            if name not in tags:
                known = f" Its tags are {', '.join(sorted(tags)[:20])}." if tags else ""
                raise InputError(f"{self.storage.display} has no tag {name}.{known}")
            version = tags.pop(name)
            self._write_tags(tags)
        return version

    def remove(self, version: str) -> None:
        """Delete a version. The caller holds the lock."""
        self._folder(version).delete([ROOT])  # First, so that it is never half a version.
        self.storage.delete_folder(f"versions/{version}.zarr")
        self.storage.delete_folder(f"details/{version}")

    def clear_leftovers(self) -> None:
        """Delete what dead writers left of their drafts. The caller holds the lock."""
        self.storage.delete_folder(DRAFTS)
        begun = {*self._begun(), *filter(VERSION_ID.fullmatch, self.storage.entries("details"))}
        for version in begun - set(self.versions()):
            self.remove(version)

    def _discard_unpublished(self) -> None:
        while self._unpublished:
            version = self._unpublished.pop().version
            self.storage.delete_folder(f"{DRAFTS}/{version}")
            self.remove(version)

    def _write_tags(self, tags: Mapping[str, str]) -> None:
        self.confirm_lock()
        self.storage.write(TAGS, encode_document(tags), durable=True)

    def _folder(self, version: str) -> Storage:
        return self.storage.child(f"versions/{version}.zarr")

    def _begun(self) -> list[str]:
        names = (name.removesuffix(".zarr") for name in self.storage.entries("versions"))
        return [name for name in names if VERSION_ID.fullmatch(name)]

    def _pointer(self) -> dict[str, Any]:
        remedy = "`geoflow rollback STORE ID` writes it again"
        pointer = read_document(self.storage, POINTER, remedy)
        self._refuse_newer(pointer)
        if pointer and not VERSION_ID.fullmatch(str(pointer.get("version"))):
            raise DamagedFile(f"{self.storage.display}/{POINTER} names no version. {remedy}.")
        return pointer

    def _metadata(self, version: str) -> dict[str, Any]:
        metadata = read_document(
            self.storage, f"versions/{version}.zarr/{ROOT}", "Roll back to another version"
        )
        self._refuse_newer(metadata.get("attributes", {}))
        return metadata

    def _check_format(self) -> None:
        with suppress(DamagedFile):
            self._pointer()

    def _refuse_newer(self, description: Mapping[str, Any]) -> None:
        found = str(description.get("format_version", FORMAT_VERSION))
        if not found.isdecimal() or int(found) > FORMAT_VERSION:
            raise InputError(
                f"{self.storage.display} has format {found[:20]}, which is newer than this geoflow "
                f"({__version__}, format {FORMAT_VERSION}) can use. Upgrade geoflow from its repository."
            )
