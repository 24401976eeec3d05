"""Records that many tasks read, such as the model. A worker loads each once, and keeps the most recent."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar

from geoflow.errors import RunError
from geoflow.store.records import Record, read_record
from geoflow.store.storage import Storage

Value = TypeVar("Value")


def require_record(records: Storage, name: str) -> Record:
    """A record that an earlier stage of this run has written."""
    record = read_record(records, name)
    if record is None:
        raise RunError(
            f"{records.display}/{name} is missing or damaged. Every worker must see the same output folder "
            "or URL. If they do, run again."
        )
    return record


class RecordCache:
    """Names are digests of content, so an entry is never stale. The newest stays even if it exceeds the size."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._entries: OrderedDict[str, tuple[Any, int]] = OrderedDict()
        self._lock = threading.RLock()

    def get(self, records: Storage, name: str, build: Callable[..., Value]) -> Value:
        """``build(arrays, meta)`` of the record."""
        with self._lock:
            if name not in self._entries:
                record = require_record(records, name)
                self.put(name, build(*record), sum(array.nbytes for array in record.arrays.values()))
            self._entries.move_to_end(name)
            return self._entries[name][0]

    def put(self, name: str, value: Any, size: int) -> None:
        with self._lock:
            self._entries[name] = value, size
            self._entries.move_to_end(name)
            total = sum(size for _, size in self._entries.values())
            while total > self._most_bytes and len(self._entries) > 1:
                total -= self._entries.popitem(last=False)[1][1]
