"""Which files were exported from a version, so that a rollback can find them.

A version's catalog names those of the run that published it. A later run may add an export and publish nothing,
and those are noted in ``details/<id>/exports.json``.
"""

import json
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from geoflow.store.documents import DamagedFile, encode_document, read_document
from geoflow.store.store import Store


class NotedExport(NamedTuple):
    """``path`` and ``output``, where the store then lay, are without credentials. Anyone may have written them."""

    path: str
    quantity: str | None
    max_degree: int | None
    output: str


def noted_exports(store: Store, version: str) -> dict[str, NotedExport]:
    """By their paths. What cannot be understood is left out, since a damaged version must not stop a rollback."""
    entries = []
    with suppress(DamagedFile, ValueError, TypeError, KeyError):
        catalog = json.loads(store.attributes(version)["catalog"])
        entries += [{"output": catalog["output"]} | entry for entry in catalog["exports"]]
    with suppress(DamagedFile, TypeError, KeyError):
        entries += [{} | entry for entry in read_document(store.storage, _name(version))["exports"]]
    found = (NotedExport(*map(entry.get, NotedExport._fields)) for entry in entries)
    kinds = (str, str | None, int | None, str)
    return {each.path: each for each in found if all(map(isinstance, each, kinds))}


def note_exports(store: Store, version: str, exports: Iterable[NotedExport]) -> None:
    """Add to a version's exports. The caller holds the lock."""
    if new := {export.path: export for export in exports}:
        known = noted_exports(store, version)
        if known | new != known:
            entries = [export._asdict() for export in (known | new).values()]
            store.storage.write(_name(version), encode_document({"exports": entries}), durable=True)


def _name(version: str) -> str:
    return f"details/{version}/exports.json"
