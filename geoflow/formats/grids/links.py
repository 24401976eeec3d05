"""The other files that GDAL would open for a raster. Unless it is trusted, they must be plain ones beside it."""

import os
import re
from itertools import islice
from pathlib import Path
from typing import Any

from geoflow.formats.base.files import File, fault
from geoflow.formats.grids.drivers import driver_of
from geoflow.formats.grids.vrt import linked_names

_ADVICE = "Convert it to GeoTIFF with gdal_translate or, if you trust its source, set `trusted: true`"
# GDAL chooses the driver of a VRT's source itself. These formats name no further files.
_IN_A_VRT = ("GTiff", "VRT", "AAIGrid", "GSAG", "GSBG", "GS7BG", "SRTMHGT", "EHdr", "DTED", "USGSDEM")
_MARKUP = rb'<[A-Za-z_]{6}|"stac_'
# In a folder of more files than this, GDAL only tries the usual spellings.
_LISTED = 1000
_ERS_ENDINGS = ("", ".bil", ".dat", ".bin", ".raw")


def linked_files(
    path: Path, driver: str, label: str, *, trusted: bool, seen: tuple[Path, ...] = ()
) -> list[Path]:
    """The files on this disk that the raster names, at any depth. It is called before GDAL sees the raster."""
    if not trusted:
        _check_companions(path, label)
        if driver == "HFA":
            _check_spill_file(path, label)
        if driver == "RST":
            _check_reference_file(path, label)
    if driver == "ERS":
        return [_data_of_ers(path, label, trusted=trusted)]
    if driver == "RRASTER":
        return [path.with_suffix(".gri")]
    if driver != "VRT":
        return []
    found = []
    for name in linked_names(path.read_bytes(), str(path.parent), label, trusted=trusted):
        if trusted and not (path.parent / name).is_file():
            continue
        file = File(path.parent / name, f"{label}, its source {name}")
        kind = None if file.is_compressed else driver_of(file.head, name)
        is_plain = kind == "VRT" or (kind in _IN_A_VRT and not re.search(_MARKUP, _leading_text(file.head)))
        if not (is_plain or trusted) or file.path.resolve() in seen:
            raise file.error(
                "this is not a raster that a VRT may name here. Name the files themselves with a glob"
            )
        found.append(file.path)
        found += linked_files(file.path, str(kind), label, trusted=trusted, seen=(*seen, file.path.resolve()))
        if not trusted and kind != "VRT":
            import rasterio

            with file.for_library("a raster") as plain, rasterio.open(plain, driver=kind) as source:
                check_overviews(source, file.label)
    return found


def check_overviews(source: Any, label: str) -> None:
    """GDAL opens the file that this tag names as soon as it looks for holes."""
    if "OVERVIEW_FILE" in map(str.upper, source.tags(ns="OVERVIEWS")):
        raise fault(label, f"it names another file for its overviews, which could be anywhere. {_ADVICE}")


def _leading_text(head: bytes) -> bytes:
    """The part in which GDAL's drivers of XML and JSON look for their marks."""
    return head.partition(b"\0")[0]


def _check_companions(path: Path, label: str) -> None:
    """GDAL opens masks and overviews with any driver, and finds them in any letter case."""
    wanted = [(path.name, ".msk"), (path.name, ".ovr"), (path.name, ".aux"), (path.stem, ".aux")]
    spelled = {stem + each for stem, ending in wanted for each in (ending, ending.upper())}
    folded = set(map(str.lower, spelled))
    with os.scandir(path.parent) as entries:
        listed = {entry.name for entry in islice(entries, _LISTED) if entry.name.lower() in folded}
    for name in sorted(name for name in listed | spelled if os.path.exists(path.parent / name)):
        file = File(path.parent / name)
        is_unread = name.lower().endswith(".aux") and not file.head.upper().startswith(b"EHFA_HEADER_TAG")
        if not is_unread and (file.is_compressed or driver_of(file.head, "") not in ("GTiff", "HFA")):
            raise fault(label, f"{name} beside it is not a plain mask or overview. Remove that file")


def _check_spill_file(path: Path, label: str) -> None:
    """A large Imagine grid keeps its values in a file that it names."""
    rest = b""
    for chunk in File(path, label).chunks():
        if re.search(rb"\.\.[/\\][ -~]{0,200}\.(?i:ige)\0", rest + chunk):
            raise fault(label, f"it names a file that is not in its own folder. {_ADVICE}")
        rest = chunk[-256:]


def _check_reference_file(path: Path, label: str) -> None:
    """Idrisi's header names the file that describes its coordinates."""
    for header in filter(Path.is_file, map(path.with_suffix, (".rdc", ".RDC"))):
        if any(re.search(rb"(?i)ref\. system[^\n]*[/\\]", chunk) for chunk in File(header).chunks()):
            raise fault(label, f"it names a file that is not in its own folder. {_ADVICE}")


def _data_of_ers(path: Path, label: str, *, trusted: bool) -> Path:
    text = b"".join(File(path, label).chunks()).decode(errors="replace")
    named = [name.strip('" \t\r') for name in re.findall(r"(?i)DataFile[^=\n]*=(.*)", text)]
    beside = [path.stem + ending for ending in _ERS_ENDINGS]
    if not trusted and (re.search(r"(?i)=[\s\"]*Translated", text) or not set(named) <= set(beside)):
        raise fault(label, f"it names a file other than {path.stem!r} for its values. {_ADVICE}")
    return path.parent / [*named, path.stem][0]
