"""Copies of files on the web and in object stores. No message here repeats a URL as it was given."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from geoflow.errors import GeoflowError, InputError, RunError
from geoflow.store.backends import open_filesystem
from geoflow.store.locations import Location, sidecar_names, without_sidecars

_TIMEOUT_SECONDS = 30
_VERSION_KEYS = ("ETag", "etag", "Last-Modified", "LastModified", "mtime", "created")
_UNREACHED = "Check the URL, the credentials and `storage_options`."
_OFFLINE = "Check the URL, or put the file anywhere under the folder that GEOFLOW_DATA names."


def download(
    url: Location, sha256: str | None, target: Path, options: Mapping[str, Any], advice: str = _OFFLINE
) -> Path:
    """Fetch one file to ``target``, which appears only once it is whole, and has that digest if one is given."""
    import pooch

    def transfer(_display: str, temporary: str, _pooch: Any) -> None:
        with explained(url, advice):
            if url.lower().startswith(("http://", "https://")):
                pooch.HTTPDownloader(chunk_size=2**20, timeout=_TIMEOUT_SECONDS)(str(url), temporary, None)
            else:
                system, path = open_filesystem(url, {} if url.is_download else options)
                system.get_file(path, temporary)
        if sha256 and (found := pooch.file_hash(temporary)) != sha256:
            raise InputError(
                f"{url.display}: its SHA-256 digest is {found}, not the catalog's {sha256}. "
                "Check the URL, or correct `sha256` if the file has changed."
            )

    try:
        if sha256 is None:  # pooch would print advice about each such file.
            target.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=target.parent) as folder:
                transfer(url.display, str(partial := Path(folder, target.name)), None)
                return partial.replace(target)
        # pooch logs the URL that it is given, so it gets the one without credentials.
        return Path(pooch.retrieve(url.display, sha256, target.name, target.parent, downloader=transfer))
    except OSError as error:
        raise RunError(
            f"{url.display} cannot be saved in {target.parent}: {error.strerror or 'no permission'}. "
            "Set GEOFLOW_CACHE to a folder that can be written."
        ) from None


@dataclass(frozen=True, eq=False, repr=False)
class RemoteObject:
    """The object ``name`` among those at a URL. Its ``version`` tells it from another of that name, if known."""

    url: Location
    options: Mapping[str, Any]
    name: str
    display: str
    size: int
    version: str | None

    def copy(self, folder: Path, ranges: Sequence[tuple[int, int]] = ()) -> Path:
        """With those that belong to it, or else just some ranges of its bytes, end to end."""
        name, path = self.name, folder / os.path.basename(self.name.rstrip("/"))
        with explained(self.url, _UNREACHED):
            system = open_filesystem(self.url, self.options)[0]
            if ranges:
                with path.open("wb") as file:
                    file.writelines(system.cat_file(name, start=start, end=stop) for start, stop in ranges)
            elif system.isdir(name):
                system.get(name.rstrip("/") + "/", str(path), recursive=True)
            else:
                for part in (name, *filter(system.isfile, sidecar_names(name))):
                    system.get_file(part, str(folder / os.path.basename(part)))
        return path

    def current_version(self) -> str | None:
        with explained(self.url, _UNREACHED):
            return version_of(open_filesystem(self.url, self.options)[0].info(self.name))


def version_of(info: Mapping[str, Any]) -> str | None:
    """A file's size, and the server's tag or time."""
    tags = [info[key] for key in _VERSION_KEYS if info.get(key)]
    return f"{info['size']} {tags[0]}" if info["type"] == "file" and tags and info["size"] else None


def remote_objects(url: Location, options: Mapping[str, Any]) -> list[RemoteObject]:
    """Those that an fsspec URL or glob names, in order."""
    with explained(url, _UNREACHED):
        system, pattern = open_filesystem(url, options)
        found = system.glob(pattern, detail=True)
    if not found:
        raise InputError(f"{url.display}: there is no such file. {_UNREACHED}")
    return [
        RemoteObject(
            url,
            options,
            name,
            shown_match(url.display, pattern, name),
            found[name]["size"],
            version_of(found[name]),
        )
        for name in without_sidecars(sorted(found))
    ]


def copy_objects(url: Location, folder: Path, options: Mapping[str, Any]) -> Iterator[tuple[Path, str]]:
    """Copy those, one at a time. Give each with a name to show."""
    for each in remote_objects(url, options):
        (scratch := folder / "copy").mkdir()
        yield each.copy(scratch), each.display
        shutil.rmtree(scratch, ignore_errors=True)


def shown_match(display: str, pattern: str, name: str) -> str:
    """The URL as it is shown, with the parts from the first wildcard on replaced by what they matched."""
    parts = pattern.split("/")
    fixed = next((index for index, part in enumerate(parts) if set(part) & set("*?[")), None)
    if fixed is None:
        return display
    shown = display.split("/")
    start = next((index for index, part in enumerate(shown) if set(part) & set("*[")), len(shown) - 1)
    return "/".join([*shown[:start], *name.split("/")[fixed:]])


@contextmanager
def explained(url: Location, advice: str) -> Iterator[None]:
    """Name the kind of failure only: the text of a library's error may quote credentials."""
    try:
        yield
    except GeoflowError:
        raise
    except Exception as error:
        status = getattr(getattr(error, "response", None), "status_code", None)
        cause = f"the server answered {status}" if status else type(error).__name__
        raise InputError(f"{url.display} cannot be fetched ({cause}). {advice}") from None
