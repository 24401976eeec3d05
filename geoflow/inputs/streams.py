"""GeoTIFF and VRT files that stay on their server, where each process reads just the bytes that it needs."""

import hashlib
import posixpath
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

from geoflow.errors import InputError
from geoflow.formats.grids.drivers import driver_of
from geoflow.formats.grids.gdal import GdalGrid
from geoflow.formats.grids.links import check_overviews
from geoflow.formats.grids.vrt import linked_names
from geoflow.inputs.fetch import LocalFile
from geoflow.inputs.remote import explained, shown_match, version_of
from geoflow.store.backends import open_filesystem
from geoflow.store.locations import Location, without_sidecars

_BLOCK_BYTES, _HEAD_BYTES, _AT_ONCE = 2**19, 256, 8
# GDAL sees only names under this one, so no credential reaches its messages.
_FOLDER = "remote"


@dataclass(frozen=True, repr=False)
class _Opener:
    system: Any
    paths: Mapping[str, str]

    def __call__(self, name: str, mode: str = "rb") -> IO[bytes]:
        if (path := self.paths.get(posixpath.normpath(name))) is None:
            raise FileNotFoundError(name)
        return self.system.open(path, "rb", block_size=_BLOCK_BYTES, cache_type="blockcache")


def streamed_files(url: Location, options: Mapping[str, Any]) -> list[LocalFile] | None:
    """Each is known by its size and the server's tag or time. None if any would have to be copied."""
    with explained(url, "Check the URL, the credentials and `storage_options`."):
        system, pattern = open_filesystem(url, {} if url.is_download else options)
        names = [pattern] if url.is_download else without_sidecars(sorted(system.glob(pattern)))
        with ThreadPoolExecutor(_AT_ONCE) as pool:
            labels = [
                url.display if url.is_download else shown_match(url.display, pattern, name) for name in names
            ]
            files = list(pool.map(partial(_streamed, system), names, labels))
    return [file for file in files if file] if files and all(files) else None


def _streamed(system: Any, path: str, label: str) -> LocalFile | None:
    driver, version = _probe(system, path)
    if version is None or driver not in ("GTiff", "VRT"):
        return None
    paths, versions = {f"{_FOLDER}/grid": path}, [version]
    if driver == "VRT":
        for name in linked_names(system.cat_file(path), f"/{_FOLDER}", label, trusted=False):
            paths[f"{_FOLDER}/{name}"] = linked = f"{path.partition('?')[0].rpartition('/')[0]}/{name}"
            kind, version = _probe(system, linked)
            if kind != "GTiff" or version is None:
                raise InputError(
                    f"{label}: a VRT on a server can name only GeoTIFF files, and {name} is none."
                )
            versions.append(version)
            tile = GdalGrid(posixpath.normpath(f"{_FOLDER}/{name}"), kind, label, _Opener(system, paths))
            with tile.opened() as source:
                check_overviews(source, f"{label}, its source {name}")
    digest = hashlib.sha256(repr([label, versions]).encode()).hexdigest()
    return LocalFile(GdalGrid(f"{_FOLDER}/grid", str(driver), label, _Opener(system, paths)), label, digest)


def _probe(system: Any, path: str) -> tuple[str | None, str | None]:
    """A file's driver, and what tells its versions apart if the server gives that and serves parts of it."""
    if (version := version_of(system.info(path))) is None:
        return None, None
    head = system.cat_file(path, start=0, end=_HEAD_BYTES)
    return driver_of(head, ""), version if len(head) <= _HEAD_BYTES else None
