"""From a catalog's path, glob or URL to files on this disk, each with the digest of its content."""

import glob
import hashlib
import os
import re
import shutil
import tempfile
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from geoflow.errors import InputError
from geoflow.formats.windows import file_stamp
from geoflow.inputs.remote import copy_objects, download
from geoflow.store.locations import InMemory, Location, sidecar_names, without_sidecars


class LocalFile:
    """What a reader can open: a path, or data in memory. ``display`` is what messages call it."""

    def __init__(self, content: Any, display: str, sha256: str | None = None) -> None:
        self.content, self.display, self._sha256 = content, display, sha256
        self._stamp = _stamp(content)

    def is_as_found(self) -> bool:
        """False if the file has changed, or if this process has no such file."""
        return _stamp(self.content) == self._stamp

    def digest(self) -> str:
        """The SHA-256 of the content. Ask after reading, so that a refused file is never hashed."""
        if self._sha256 is None:
            is_path = isinstance(self.content, Path)
            self._sha256 = _with_sidecars(self.content) if is_path else _memory_digest(self.content)
        if not self.is_as_found():
            raise InputError(f"{self.display} changed while it was read. Run again once it is complete.")
        return self._sha256


def local_files(
    path: Location | InMemory,
    sha256: str | None = None,
    options: Mapping[str, Any] | None = None,
    keep_in: Path | None = None,
) -> Iterator[LocalFile]:
    """The files at a location, in order of name.

    A copy of a remote one lasts until the next is asked for, unless there is a folder to ``keep_in``.
    """
    if isinstance(path, InMemory):
        yield LocalFile(path.data, path.display)
    elif not path.is_url:
        yield from _on_disk(path, sha256)
    elif sha256 is not None:
        yield LocalFile(_pinned(path, sha256, options or {}), path.display, sha256)
    else:
        with tempfile.TemporaryDirectory(prefix="geoflow-") as folder:
            for copy, display in copy_objects(path, Path(folder), options or {}):
                if keep_in:
                    copy = Path(shutil.move(copy.parent, tempfile.mkdtemp(dir=keep_in)), copy.name)
                yield LocalFile(copy, display)


def cache_folder() -> Path:
    """Where downloads are kept."""
    import pooch

    return Path(os.environ.get("GEOFLOW_CACHE") or pooch.os_cache("geoflow"))


def _path_digest(path: Path) -> str:
    """The SHA-256 of a file, or of the names and contents of all files in a folder such as a Zarr store."""
    if path.is_dir():
        files = sorted(_files_under(path))
        listing = "".join(f"{_path_digest(file)} {file.relative_to(path).as_posix()}\n" for file in files)
        return hashlib.sha256(os.fsencode(listing)).hexdigest()
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def files_of(path: Path) -> list[Path]:
    """All that its digest covers."""
    return [*(_files_under(path) if path.is_dir() else [path]), *_sidecars(path)]


def _sidecars(path: Path) -> list[Path]:
    return [Path(name) for name in sidecar_names(str(path)) if os.path.isfile(name)]


def _with_sidecars(path: Path) -> str:
    """The file's digest or, if others belong to it, the digest of theirs all."""
    others = _sidecars(path)
    digests = sorted(map(_path_digest, [path, *others]))
    return hashlib.sha256("".join(digests).encode()).hexdigest() if others else digests[0]


def _on_disk(path: Location, sha256: str | None) -> Iterator[LocalFile]:
    # macOS writes an accent as a character of its own, in names and in text.
    spellings = (str(path), unicodedata.normalize("NFC", path), unicodedata.normalize("NFD", path))
    names = list(filter(os.path.exists, spellings))[:1] or sorted(glob.glob(path.pattern, recursive=True))
    if len(names) > 1:
        names = [
            name
            for name in without_sidecars(names)
            if not os.path.isdir(name) or name.rstrip("/").endswith(".zarr")
        ]
    if not names:
        fault = "no file matches" if re.search(r"[*?]", path) else "there is no such file"
        raise InputError(
            f"{path.display}: {fault}. Check the path: a relative one starts at the catalog's folder."
        )
    if sha256 is not None and len(names) > 1:
        raise InputError(
            f"{path.display} matches {len(names)} files, but `sha256` is that of one. Remove it."
        )
    for name in names:
        if not (os.path.isfile(name) or os.path.isdir(name)):
            raise InputError(f"{name} is not a regular file. Save its content to one.")
        file = LocalFile(Path(name), name)
        if sha256 is not None and (found := _path_digest(Path(name))) != sha256:
            raise InputError(
                f"{name}: its SHA-256 digest is {found}, not the catalog's {sha256}. "
                "Get the right file, or correct `sha256`."
            )
        yield file


def _pinned(url: Location, sha256: str, options: Mapping[str, Any]) -> Path:
    """The file with that digest: from an earlier download, from GEOFLOW_DATA, or from its URL."""
    name = re.sub(r"[^\w.-]", "_", url.display.rsplit("/", 1)[-1])[-100:]
    cached = cache_folder() / "downloads" / f"{sha256}-{name}"
    if cached.is_file() and _path_digest(cached) == sha256:
        return cached
    folder = os.environ.get("GEOFLOW_DATA")
    candidates = [file for file in _files_under(Path(folder)) if os.access(file, os.R_OK)] if folder else []
    for file in sorted(candidates, key=lambda file: (file.name != name, file.stat().st_size)):
        if _path_digest(file) == sha256:
            return file
    try:
        return download(url, sha256, cached, options)
    except InputError as error:
        for file in candidates:
            if file.name == name:
                raise InputError(f"{error} The digest of {file} is another: {_path_digest(file)}.") from None
        raise


def _files_under(folder: Path) -> Iterator[Path]:
    """Regular files at any depth. Links are followed, but never in a circle."""
    seen = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            folders.clear()
            continue
        seen.add(real)
        yield from filter(os.path.isfile, (Path(parent, name) for name in names))


def _stamp(content: Any) -> tuple[int, int] | None:
    return file_stamp(content) if isinstance(content, Path) else None


def _memory_digest(data: Any) -> str:
    """Of the names, values and attributes of a DataFrame, a DataArray, a Dataset or a mapping of arrays."""
    import numpy as np

    if hasattr(data, "coords"):
        parts = [*data.coords.items(), *(data.items() if isinstance(data, Mapping) else [(data.name, data)])]
    elif isinstance(data, Mapping):
        parts = list(data.items())
    else:
        parts = list((data.reset_index(allow_duplicates=True) if any(data.index.names) else data).items())
    digest = hashlib.sha256()
    for name, part in parts:
        values = np.asarray(part)
        values = values.astype(str) if values.dtype == object else values
        about = (name, values.dtype.str, values.shape, getattr(part, "dims", ()), getattr(part, "attrs", {}))
        digest.update(repr(about).encode())
        digest.update(values.tobytes())
    return digest.hexdigest()
