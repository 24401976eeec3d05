"""Copies of files on the web and in object stores. No message here repeats a URL as it was given."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from geoflow.errors import GeoflowError, InputError, RunError
from geoflow.store.backends import open_filesystem
from geoflow.store.locations import Location, sidecar_names, without_sidecars

_TIMEOUT_SECONDS = 30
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


def copy_objects(url: Location, folder: Path, options: Mapping[str, Any]) -> Iterator[tuple[Path, str]]:
    """Copy the objects that an fsspec URL or glob names, one at a time. Give each with a name to show."""
    advice = "Check the URL, the credentials and `storage_options`."
    with explained(url, advice):
        system, pattern = open_filesystem(url, options)
        names = without_sidecars(sorted(system.glob(pattern)))
    if not names:
        raise InputError(f"{url.display}: there is no such file. {advice}")
    for name in names:
        scratch = folder / "copy"
        scratch.mkdir()
        copy = scratch / os.path.basename(name.rstrip("/"))
        with explained(url, advice):
            if system.isdir(name):
                system.get(name.rstrip("/") + "/", str(copy), recursive=True)
            else:
                for part in (name, *filter(system.isfile, sidecar_names(name))):
                    system.get_file(part, str(scratch / os.path.basename(part)))
        yield copy, shown_match(url.display, pattern, name)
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
