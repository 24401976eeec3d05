"""Whole files in a local folder or behind fsspec. ``Storage`` chooses one and explains its failures."""

import os
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from geoflow.errors import InputError
from geoflow.store.credentials import user_and_password, without_credentials

# Left alone, an unreachable server is tried for minutes.
_S3_PATIENCE = {"connect_timeout": 5, "read_timeout": 30, "retries": {"mode": "standard", "max_attempts": 3}}
# What the listings of S3, Google, Azure and sftp call the time at which a file was written.
_TIME_KEYS = ("LastModified", "mtime", "last_modified")
# Requests under way at once, where each deletes one file. It is the size of botocore's pool of connections.
_DELETIONS_AT_ONCE = 10
# Tries to begin a file. One fails only if a writer that is leaving removes the empty folder in that instant.
_TRIES = 5
# Seconds to wait for a reader: Windows neither replaces nor deletes a file that is open, and a read takes far less.
_READER_SECONDS = 1.0 if sys.platform == "win32" else 0.0


class Listed(NamedTuple):
    """A file in a listing. Some kinds of storage list no time."""

    size: int
    modified: datetime | None


def open_filesystem(url: str, options: Mapping[str, Any] | None = None) -> tuple[Any, str]:
    """The fsspec file system of a URL, and the path in it. ``s3://KEY:SECRET@bucket`` is understood."""
    import fsspec

    settings = {"use_listings_cache": False, **(options or {})}
    protocol = url.partition("://")[0]
    if protocol in ("s3", "s3a"):
        if user := user_and_password(url):
            settings |= {"key": user[0], "secret": user[1]}
        settings["config_kwargs"] = _S3_PATIENCE | settings.get("config_kwargs", {})
        url = without_credentials(url)
    try:
        fsspec.get_filesystem_class(protocol.split("::")[0])
    except ValueError:
        raise InputError(f"{protocol}:// is not a kind of storage that fsspec knows.") from None
    except ImportError as error:
        remedy = "Run `pip install s3fs`" if protocol.startswith("s3") else str(error)
        raise InputError(f"{protocol}:// needs a package that is missing. {remedy}.") from None
    return fsspec.core.url_to_fs(str(url), **settings)


class LocalFiles:
    """A folder. Files appear whole, by renaming."""

    def __init__(self, folder: str) -> None:
        self.folder = Path(folder)

    def read(self, name: str, start: int = 0, stop: int | None = None) -> bytes | None:
        try:
            with (self.folder / name).open("rb") as file:
                size = os.fstat(file.fileno()).st_size
                file.seek(min(start, size))
                return file.read(-1 if stop is None else max(min(stop, size) - start, 0))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, name: str, data: bytes, durable: bool) -> None:
        path = self.folder / name
        partial = path.with_name(f".{secrets.token_hex(8)}.partial")
        try:
            with os.fdopen(create_file(partial, os.O_WRONLY | os.O_EXCL), "wb") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            _between_readers(partial.replace, path)
        finally:
            partial.unlink(missing_ok=True)
        if durable:
            _flush_folder(path.parent)

    def swap(self, name: str, old: bytes | None, new: bytes) -> bool:
        if self.read(name) != old:
            return False
        self.write(name, new, durable=True)
        return True

    def listing(self, folder: str) -> dict[str, Listed]:
        found = {}
        for parent, _, names in os.walk(self.folder / folder):
            for path in (Path(parent, name) for name in names):
                with suppress(FileNotFoundError):
                    status = path.stat()
                    listed = Listed(status.st_size, datetime.fromtimestamp(status.st_mtime, UTC))
                    found[path.relative_to(self.folder).as_posix()] = listed
        return found

    def modified(self, name: str) -> datetime:
        return datetime.fromtimestamp((self.folder / name).stat().st_mtime, UTC)

    def entries(self, folder: str) -> list[str]:
        return os.listdir(self.folder / folder) if (self.folder / folder).is_dir() else []

    def delete(self, names: Sequence[str]) -> None:
        for name in names:
            _between_readers((self.folder / name).unlink, missing_ok=True)

    def delete_folder(self, folder: str) -> None:
        with suppress(FileNotFoundError):
            _between_readers(shutil.rmtree, self.folder / folder)

    def move(self, old: str, new: str) -> None:
        target = self.folder / new
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(self.folder / old, target)
        _flush_folder(target.parent)


def create_file(path: Path, flags: int) -> int:
    """Open a file, making it and its folders if need be, and return its descriptor."""

    def attempt() -> int:
        path.parent.mkdir(parents=True, exist_ok=True)
        return os.open(path, flags | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666)

    for _ in range(_TRIES - 1):
        with suppress(FileNotFoundError):
            return attempt()
    return attempt()


def _between_readers(change: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    deadline = time.monotonic() + _READER_SECONDS
    while time.monotonic() < deadline:
        with suppress(PermissionError):
            return change(*arguments, **options)
        time.sleep(0.02)
    return change(*arguments, **options)


def _flush_folder(folder: Path) -> None:
    """Make a renaming survive a power cut. Not every file system offers this."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class RemoteFiles:
    """A prefix in an object store, where each write is whole and durable by nature."""

    def __init__(self, url: str, options: Mapping[str, Any], prefix: str) -> None:
        self.filesystem, root = open_filesystem(url, options)
        self.root = f"{root.rstrip('/')}/{prefix}".rstrip("/")

    def _path(self, name: str) -> str:
        return f"{self.root}/{name}".rstrip("/")

    def read(self, name: str, start: int = 0, stop: int | None = None) -> bytes | None:
        path = self._path(name)
        try:
            if start == 0 and stop is None:
                return self.filesystem.cat_file(path)
            if stop is not None and stop <= start:  # HTTP has no empty range, and would send the whole file.
                return b"" if self.filesystem.isfile(path) else None
            try:
                return self.filesystem.cat_file(path, start=start, end=stop)
            except OSError as error:  # Servers refuse a range that begins at the end or beyond it.
                if isinstance(error, FileNotFoundError) or self.filesystem.size(path) > start:
                    raise
                return b""
        except FileNotFoundError:
            return None

    def write(self, name: str, data: bytes, durable: bool) -> None:
        if not self.filesystem.async_impl:  # Object stores have no folders, but sftp and its kin do.
            self.filesystem.makedirs(self._path(name).rpartition("/")[0], exist_ok=True)
        self.filesystem.pipe_file(self._path(name), data)

    def swap(self, name: str, old: bytes | None, new: bytes) -> bool:
        condition = self._unchanged(name)
        if self.read(name) != old:
            return False
        try:
            self.filesystem.pipe_file(self._path(name), new, **condition)
        except OSError:
            current = self.read(name)
            if current == old:
                raise
            return current == new  # The write went through, and only its answer was lost.
        return True

    def _unchanged(self, name: str) -> dict[str, str]:
        """The arguments of a write that the server is to refuse if the file changes from now on."""
        return {}

    def listing(self, folder: str) -> dict[str, Listed]:
        try:
            found = self.filesystem.find(self._path(folder), detail=True)
        except FileNotFoundError:
            return {}
        return {
            path.removeprefix(f"{self.root}/"): Listed(entry["size"], _listed_time(entry))
            for path, entry in found.items()
            if entry["type"] != "directory"
        }

    def modified(self, name: str) -> datetime:
        return self.filesystem.modified(self._path(name)).astimezone(UTC)

    def entries(self, folder: str) -> list[str]:
        try:
            paths = self.filesystem.ls(self._path(folder), detail=False)
        except FileNotFoundError:
            return []
        return [path.rstrip("/").rpartition("/")[2] for path in paths]

    def delete(self, names: Sequence[str]) -> None:
        # Not fsspec's bulk removal, which reads a path as a glob.
        def delete_one(name: str) -> None:
            with suppress(FileNotFoundError):
                self.filesystem.rm_file(self._path(name))

        if len(names) > 1 and self.filesystem.async_impl:
            with ThreadPoolExecutor(_DELETIONS_AT_ONCE) as pool:
                list(pool.map(delete_one, names))  # The first failure cancels the rest.
        else:
            for name in names:
                delete_one(name)

    def delete_folder(self, folder: str) -> None:
        self.delete(list(self.listing(folder)))


def _listed_time(entry: Mapping[str, Any]) -> datetime | None:
    written = next((entry[key] for key in _TIME_KEYS if key in entry), None)
    if isinstance(written, int | float):
        return datetime.fromtimestamp(written, UTC)
    return written.astimezone(UTC) if isinstance(written, datetime) else None
