"""Records that many tasks read, such as the model. A worker loads each once, and keeps the most recent."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from geoflow.errors import RunError
from geoflow.store.records import Record, read_record, write_record
from geoflow.store.storage import Storage
from geoflow.terrain.shelf import Arrays, RecentValues

Value = TypeVar("Value")


def missing_record(records: Storage, name: str) -> RunError:
    return RunError(
        f"{records.display}/{name} is missing or damaged. Every worker must see the same output folder "
        "or URL. If they do, run again."
    )


def require_record(records: Storage, name: str) -> Record:
    """A record that an earlier stage of this run has written."""
    record = read_record(records, name)
    if record is None:
        raise missing_record(records, name)
    return record


class RecordCache(RecentValues):
    """Values that are built from a record each."""

    def get(self, records: Storage, name: str, build: Callable[..., Value]) -> Value:
        """``build(arrays, meta)`` of the record."""
        with self._lock:
            if (value := self.find(name)) is None:
                record = require_record(records, name)
                self.put(name, value := build(*record), sum(array.nbytes for array in record.arrays.values()))
            return value


@dataclass(frozen=True)
class RecordShelf:
    """The terrain's blocks, as records."""

    records: Storage

    def read(self, name: str) -> Arrays | None:
        return None if (record := read_record(self.records, name)) is None else record.arrays

    def require(self, name: str) -> Arrays:
        return require_record(self.records, name).arrays

    def write(self, name: str, arrays: Arrays) -> None:
        write_record(self.records, name, arrays)
