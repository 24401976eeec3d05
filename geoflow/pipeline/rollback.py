"""Make another version the latest, and bring the exports along.

A catalog is its user's own word, and its exports are written as a run writes them. A store can come from anyone,
and so can the paths in it. Such a file is replaced only if it is seen to hold the version that is being left, the
store is where it was when the file was exported, and the file lies near the store or in the current folder.
"""

import os
import shlex
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from geoflow.catalog.catalog import Catalog
from geoflow.errors import GeoflowError, InputError
from geoflow.formats.export.product import one_line, quantities_in
from geoflow.formats.export.registry import choose_quantities, find_format
from geoflow.pipeline.exports import check_place, export_to, noted_export
from geoflow.store.credentials import scrub
from geoflow.store.exported import NotedExport, note_exports, noted_exports
from geoflow.store.locations import Location
from geoflow.store.storage import Storage
from geoflow.store.store import Store

# These formats have no room for a version's id. The others state it, whichever release wrote them.
_WITHOUT_ID = (".gtx", ".gri", ".csv")
# Bytes read at a time: a global grid need not fit in memory.
_BLOCK = 1 << 24


class Stale(NamedTuple):
    """An export that may not hold the latest version: why it was left, and what mends it."""

    path: str
    reason: str
    remedy: str


@dataclass(frozen=True)
class RolledBack:
    """The new latest version, the exports that were written from it, and those that were not."""

    version: str
    written: list[str] = field(default_factory=list)
    stale: list[Stale] = field(default_factory=list)


def roll_back(store: Store, version: str, catalog: Catalog | None, name: str) -> RolledBack:
    """``name`` is what the user called the store or its catalog, for the commands that mend an export."""
    version = store.resolve(version)
    with store.lock():
        result = RolledBack(store.make_latest(version))
        left, of_left = None, {}
        with suppress(GeoflowError):  # Asked now, so that a second rollback to an id finishes the first.
            left = store.resolve("previous")
            of_left = _by_place(noted_exports(store, left).values())
        wanted = of_left | _by_place(noted_exports(store, version).values())
        own = {_place(export.path.display): export for export in catalog.exports} if catalog else {}
        wanted |= {place: noted_export(catalog, export) for place, export in own.items()} if catalog else {}
        for place, export in wanted.items():
            try:
                if catalog and place in own:
                    check_place(catalog, own[place].path)
                    _export(store, version, export, own[place].path, catalog)
                elif not _replace(store, version, export, left, of_left.get(place, export)):
                    continue
                result.written.append(one_line(export.path))
            except Exception as error:  # The pointer has moved, so every file must be accounted for.
                remedy = _remedy(store, version, export, name)
                result.stale.append(Stale(one_line(export.path), one_line(scrub(str(error))), remedy))
        with suppress(GeoflowError):  # On a full disk, the user must still hear of the files.
            note_exports(store, version, wanted.values())
    return result


def _place(path: str) -> str:
    """One spelling for each file: a catalog's paths depend on the folder from which it was named."""
    return os.path.realpath(path) if os.path.isabs(path) and "\0" not in path else path


def _by_place(exports: Iterable[NotedExport]) -> dict[str, NotedExport]:
    return {_place(export.path): export for export in exports}


def _export(
    store: Store, version: str, export: NotedExport, target: Location, catalog: Catalog | None = None
) -> None:
    options = catalog.storage_options if catalog else None
    export_to(
        store.open(version), target, quantity=export.quantity, max_degree=export.max_degree, options=options
    )


def _replace(store: Store, version: str, new: NotedExport, left: str | None, old: NotedExport) -> bool:
    """Write a file that only the store names. Return False if it holds the version already."""
    folder, file = _find(store, old.path)
    with tempfile.TemporaryDirectory() as scratch_folder:
        scratch = Path(scratch_folder, "export" + PurePosixPath(file).suffix)

        def holds(candidate: str, export: NotedExport) -> bool:
            if scratch.suffix.lower() not in _WITHOUT_ID:
                return _contains(folder, file, candidate.encode())
            try:
                _export(store, candidate, export, Location(str(scratch)))
            except GeoflowError:  # That version is damaged, or lacks the quantity.
                return False
            return _equals(folder, file, scratch)

        if holds(version, new):
            return False
        if left is None or not holds(left, old):
            raise InputError(
                "It does not hold the latest version, nor is it known as an export of the one replaced."
            )
        _check_trust(store, old, folder, left)
        if folder.is_local:
            _export(store, version, new, Location(os.path.join(folder.display, file)))
        else:
            _export(store, version, new, Location(str(scratch)))
            folder.write(file, scratch.read_bytes())
    return True


def _find(store: Store, path: str) -> tuple[Storage, str]:
    """The folder and the name of an export that exists. No server but the store's own is asked."""
    find_format(path)
    if os.path.isabs(path):
        if not os.path.isfile(path):
            raise InputError("There is no such file on this machine, so it may be stale on another.")
        real = Path(os.path.realpath(path))
        if real.suffix != Path(path).suffix:
            raise InputError("It is a link to a file of another kind, and may be stale.")
        return Storage(real.parent), real.name
    around = store.storage.parent()
    name = path.removeprefix(f"{around.display}/")
    if name == path or not {"", ".", ".."}.isdisjoint(name.split("/")):
        raise InputError("It does not lie near the store, so it was not read, and may be stale.")
    if around.read(name, 0, 0) is None:
        raise InputError("There is no such file.")
    return around, name


def _check_trust(store: Store, export: NotedExport, folder: Storage, left: str) -> None:
    stale, here = f"It is stale: it holds version {left}.", store.storage
    plain = os.path.realpath if here.is_local else lambda url: url.rstrip("/")
    if plain(export.output) != plain(here.display):
        raise InputError(
            f"{stale} But it belongs to the store at {export.output}, of which this may be a copy."
        )
    if folder.is_local:
        near = [Path.cwd(), *([Path(here.parent().display)] if here.is_local else [])]
        near = [each.resolve() for each in near]
        if not any(Path(folder.display).is_relative_to(each) and each != each.parent for each in near):
            raise InputError(f"{stale} But it lies neither near the store nor in the current folder.")


def _contains(folder: Storage, file: str, text: bytes) -> bool:
    start = 0
    while block := folder.read(file, start, start + _BLOCK + len(text)):
        if text in block:
            return True
        start += _BLOCK
    return False


def _equals(folder: Storage, file: str, other: Path) -> bool:
    with other.open("rb") as stream:
        start = 0
        while (block := folder.read(file, start, start + _BLOCK)) == stream.read(_BLOCK):
            if not block:
                return True
            start += _BLOCK
    return False


def _remedy(store: Store, version: str, export: NotedExport, name: str) -> str:
    try:
        available = quantities_in(store.open(version))
        choose_quantities(find_format(export.path), available, export.quantity, export.max_degree)
    except GeoflowError as error:
        return f"Withdraw it, since version {version} cannot take its place. {one_line(error)}"
    words = ["geoflow", "export", name, export.path, "--version", version]
    words += ["--quantity", export.quantity] if export.quantity else []
    words += ["--max-degree", str(export.max_degree)] if export.max_degree else []
    if "${" in export.path or export.path.startswith("-") or not export.path.isprintable():
        words = ["geoflow", "rollback", "CATALOG", version]  # Only the catalog knows the path in full.
    return f"To write it: {shlex.join(words)}"
