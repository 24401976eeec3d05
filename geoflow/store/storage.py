"""A folder of files, on a disk or in an object store, that any worker can reach."""

import copy
import errno
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from typing import Any, Self

from geoflow.errors import GeoflowError, InputError, RunError
from geoflow.store.backends import LocalFiles, RemoteFiles
from geoflow.store.credentials import SCHEME, scrub, without_credentials
from geoflow.store.locations import file_path
from geoflow.store.s3 import SCHEMES, Conditions, S3Files


class DiskFull(RunError):
    """There is no room for a file."""


class Storage:
    """Whole files under one path or URL. It can be pickled, and shows no credential.

    Names are relative, with ``/`` between folders. Every failure is a ``RunError`` that says what to do.
    """

    def __init__(self, location: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> None:
        text = str(os.fspath(location))
        if text.lower().startswith("file://"):
            text = file_path(text)
        self.is_local = not SCHEME.match(text)
        self._root = os.path.abspath(os.path.expanduser(text)) if self.is_local else text
        self._options = dict(options or {})
        self._prefix = ""
        self._conditions = Conditions()

    @property
    def display(self) -> str:
        """The path, or the URL without its credentials."""
        return f"{without_credentials(self._root).rstrip('/')}/{self._prefix}".rstrip("/") or "/"

    def __repr__(self) -> str:
        return f"Storage({self.display!r})"

    def child(self, name: str) -> Self:
        """A folder inside this one."""
        child = copy.copy(self)
        child._prefix = f"{self._prefix}/{name}".strip("/")
        return child

    def parent(self) -> Self:
        """The folder that holds this one, with the same credentials. A bucket is its own parent."""
        parent = copy.copy(self)
        if self._prefix:
            parent._prefix = self._prefix.rpartition("/")[0]
        elif self.is_local:
            parent._root = os.path.dirname(self._root)
        elif "/" in self.display.partition("://")[2]:
            path, mark, query = self._root.partition("?")
            parent._root = path.rstrip("/").rpartition("/")[0] + mark + query
        return parent

    def read(self, name: str, start: int | None = None, stop: int | None = None) -> bytes | None:
        """The bytes ``[start:stop]`` of a file, or None if there is none. Both count from its beginning."""
        if min(start or 0, stop or 0) < 0:
            raise ValueError("A range of bytes cannot count from the end of a file")
        with self.explained("read"):
            return self._files().read(name, start or 0, stop)

    def write(self, name: str, data: bytes, *, durable: bool = False) -> None:
        """Replace a file in one step. A durable one also survives a power cut."""
        with self.explained("write to"):
            self._files().write(name, data, durable)

    def swap(self, name: str, old: bytes | None, new: bytes) -> bool:
        """Write a file only if it still holds ``old``, and say whether it did."""
        with self.explained("write to"):
            return self._files().swap(name, old, new)

    def learn_conditions(self, scratch: str) -> Conditions | None:
        """Find out which conditional writes an S3 server enforces, so that ``swap`` uses those. Else None."""
        with self.explained("write to"):
            if not isinstance(files := self._files(), S3Files):
                return None
            self._conditions = files.find_conditions(scratch)
        return self._conditions

    def modified(self, name: str) -> datetime:
        """When a file was last written."""
        with self.explained("read"):
            return self._files().modified(name)

    def entries(self, folder: str = "") -> list[str]:
        """The bare names of the files and folders directly in a folder, sorted."""
        with self.explained("list"):
            return sorted(self._files().entries(folder))

    def list(self, folder: str = "") -> dict[str, int]:
        """The size of each file at any depth in a folder, by the name that ``read`` takes."""
        with self.explained("list"):
            return {name: listed.size for name, listed in self._files().listing(folder).items()}

    def list_with_times(self, folder: str = "") -> dict[str, tuple[int, datetime]]:
        """Like ``list``, with when each file was last written."""
        with self.explained("list"):
            listing = self._files().listing(folder)
        return {name: (size, time or self.modified(name)) for name, (size, time) in listing.items()}

    def delete(self, names: Iterable[str]) -> None:
        """Remove files, whether or not they exist."""
        with self.explained("delete from"):
            self._files().delete(tuple(names))

    def delete_folder(self, folder: str) -> None:
        """Remove a folder and all that it holds."""
        with self.explained("delete from"):
            self._files().delete_folder(folder)

    def move(self, old: str, new: str) -> None:
        """Rename a folder in one step, which only a disk can do."""
        with self.explained("write to"):
            LocalFiles(self.display).move(old, new)

    def _files(self) -> LocalFiles | RemoteFiles:
        if self.is_local:
            return LocalFiles(self.display)
        if self._root.startswith(SCHEMES):
            return S3Files(self._root, self._options, self._prefix, self._conditions)
        return RemoteFiles(self._root, self._options, self._prefix)

    @contextmanager
    def explained(self, action: str) -> Iterator[None]:
        """Report whatever fails inside the block as a failure to do ``action`` here."""
        try:
            yield
        except (GeoflowError, MemoryError):
            raise
        except Exception as error:  # Each storage library has its own exceptions.
            # Not chained, because the library's message can hold a credential.
            raise self._explain(action, error) from None

    def _explain(self, action: str, error: Exception) -> GeoflowError:
        start = f"Cannot {action} {self.display}"
        if self.is_local and isinstance(error, NotADirectoryError | FileExistsError):
            return InputError(f"{start}: a file stands where a folder is needed. Choose another output.")
        reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
        kind = RunError
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            kind = DiskFull
            remedy = "The disk or the quota is full. Free some space (`geoflow prune` helps) and run again"
        elif isinstance(error, PermissionError) or "credentials" in reason.lower():
            remedy = "Check the permissions" if self.is_local else "Check the credentials and their rights"
        elif self.is_local:
            remedy = "Check that the disk is mounted and can be written"
        else:
            remedy = "Check that the store exists and that its server can be reached"
        return kind(f"{start}: {scrub(reason, self._root, self._options).rstrip('.')}. {remedy}.")
