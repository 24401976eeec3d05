"""The small JSON files in which a store describes itself."""

import json
from collections.abc import Mapping
from typing import Any

from geoflow.errors import RunError
from geoflow.store.records import plain_value
from geoflow.store.storage import Storage


class DamagedFile(RunError):
    """One of the store's own files cannot be understood."""


def read_document(storage: Storage, name: str, remedy: str = "Restore it from a copy") -> dict[str, Any]:
    """A file's JSON object, which is empty if there is no such file."""
    data = storage.read(name)
    try:
        return {} if data is None else dict(json.loads(data))
    except (ValueError, TypeError):
        raise DamagedFile(f"{storage.display}/{name} is damaged. {remedy}.") from None


def encode_document(value: Mapping[str, Any]) -> bytes:
    return json.dumps(value, default=plain_value).encode()
