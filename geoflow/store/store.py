"""A product's versions, and the pointer that makes one of them the latest.

::

    latest.json                    the pointer, and when each earlier version stopped being the latest
    versions/<id>.zarr             immutable
    details/<id>/diagnostics.json  what the report shows
    details/<id>/work.json         the files in work/ that the version used
    work/                          tiles and other work in progress
"""

import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from geoflow.errors import GeoflowError, InputError, RunError
from geoflow.geodesy.quantities import Quantity
from geoflow.store.credentials import without_credentials
from geoflow.store.draft import ROOT, Draft, Receipt
from geoflow.store.folders import removing_new_folders, removing_new_subfolders
from geoflow.store.locks import FileLock, Lease, acquire_lock
from geoflow.store.records import plain_value
from geoflow.store.schema import CONVENTIONS, FORMAT_VERSION
from geoflow.store.storage import Storage
from geoflow.version import __version__

if TYPE_CHECKING:
    import xarray as xr

POINTER = "latest.json"
DRAFTS = "work/drafts"
_ID = re.compile(r"\d{8}T\d{9}Z")


class DamagedFile(RunError):
    """One of the store's own files cannot be understood."""


def version_time(version: str) -> datetime:
    """When a version was begun. Its id is that time in UTC, to the millisecond."""
    return datetime.strptime(version, "%Y%m%dT%H%M%S%fZ").replace(tzinfo=UTC)


class Store:
    """The output of one catalog, in a folder or at an fsspec URL. Nothing is touched until it is used."""

    def __init__(self, location: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> None:
        self.storage = Storage(location, options)
        self.work = self.storage.child("work")
        self._lock: FileLock | Lease | None = None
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

    def resolve(self, version: str | None = None) -> str:
        """The id meant by None or ``latest``, by ``previous``, or by an id or its unique beginning."""
        wanted = "latest" if version is None else without_credentials(str(version)).removesuffix(".zarr")
        if wanted == "latest" and (latest := self.latest()):
            return latest
        if _ID.fullmatch(wanted) and self._metadata(wanted):
            self._check_format()
            return wanted
        versions, where = self.versions(), self.storage.display
        if not versions:
            raise InputError(
                f"{where} holds no published version. Give the `output` of a catalog that was run."
            )
        matches = [candidate for candidate in versions if wanted and candidate.startswith(wanted)]
        if wanted == "previous":
            retired = self.retired()
            matches = sorted(set(versions) & set(retired), key=retired.__getitem__)[-1:]
        if len(matches) == 1:
            return matches[0]
        problem = "several versions that begin with" if matches else "no version"
        choices = ", ".join((matches or versions)[-5:])
        raise InputError(f"{where} has {problem} {wanted[:60]!r}. Name one in full, such as {choices}.")

    def path(self, version: str) -> str:
        """Where any Zarr reader finds a version."""
        return self._folder(version).display

    def attributes(self, version: str | None = None) -> dict[str, Any]:
        """The attributes of a version's dataset."""
        return self._metadata(self.resolve(version))["attributes"]

    def diagnostics(self, version: str | None = None) -> dict[str, Any]:
        """What the run that made a version found out about its data."""
        return self._json(f"details/{self.resolve(version)}/diagnostics.json")

    def work_used(self, version: str) -> list[str]:
        """The files under ``work`` that a rerun of a version can reuse."""
        return self._json(f"details/{version}/work.json").get("files", [])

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
        with removing_new_folders(self.storage, "locks"):
            self._lock = lock = acquire_lock(self.storage)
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
            self._confirm_lock()
            draft.verify(receipts)
            self.storage.write(f"details/{version}/diagnostics.json", _encode(diagnostics), durable=True)
            self.storage.write(f"details/{version}/work.json", _encode({"files": sorted(work)}), durable=True)
            draft.seal(json.loads(_encode(stated | added)))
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
            self._confirm_lock()
            if not self.storage.swap(POINTER, old, _encode(new)):
                raise RunError(
                    f"Another writer changed {self.storage.display}/{POINTER} just now. Try again."
                )
        return version

    def remove(self, version: str) -> None:
        """Delete a version. The caller holds the lock."""
        self._folder(version).delete([ROOT])  # First, so that it is never half a version.
        self.storage.delete_folder(f"versions/{version}.zarr")
        self.storage.delete_folder(f"details/{version}")

    def clear_leftovers(self) -> None:
        """Delete what dead writers left of their drafts. The caller holds the lock."""
        self.storage.delete_folder(DRAFTS)
        begun = {*self._begun(), *filter(_ID.fullmatch, self.storage.entries("details"))}
        for version in begun - set(self.versions()):
            self.remove(version)

    def _discard_unpublished(self) -> None:
        while self._unpublished:
            version = self._unpublished.pop().version
            self.storage.delete_folder(f"{DRAFTS}/{version}")
            self.remove(version)

    def _confirm_lock(self) -> None:
        if self._lock is None or not self._lock.is_held():
            raise RunError(f"This run lost its lock on {self.storage.display}, and stops here. Run again.")

    def _folder(self, version: str) -> Storage:
        return self.storage.child(f"versions/{version}.zarr")

    def _begun(self) -> list[str]:
        names = (name.removesuffix(".zarr") for name in self.storage.entries("versions"))
        return [name for name in names if _ID.fullmatch(name)]

    def _json(self, name: str, remedy: str = "Restore it from a copy") -> dict[str, Any]:
        data = self.storage.read(name)
        try:
            return {} if data is None else dict(json.loads(data))
        except (ValueError, TypeError):
            raise DamagedFile(f"{self.storage.display}/{name} is damaged. {remedy}.") from None

    def _pointer(self) -> dict[str, Any]:
        remedy = "`geoflow rollback STORE ID` writes it again"
        pointer = self._json(POINTER, remedy)
        self._refuse_newer(pointer)
        if pointer and not _ID.fullmatch(str(pointer.get("version"))):
            raise DamagedFile(f"{self.storage.display}/{POINTER} names no version. {remedy}.")
        return pointer

    def _metadata(self, version: str) -> dict[str, Any]:
        metadata = self._json(f"versions/{version}.zarr/{ROOT}", "Roll back to another version")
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


def _encode(value: Mapping[str, Any]) -> bytes:
    return json.dumps(value, default=plain_value).encode()
