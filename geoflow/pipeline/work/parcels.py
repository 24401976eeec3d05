"""Values that one task leaves in the store for a later one, so that they need not pass through the client.

They last for one run. A parcel is a pickle, and is opened only if its SHA-256 is the one that its maker gave. So
whoever can write to the store still cannot make a worker run code. It must never hold a ``Storage`` and its keys.
"""

import hashlib
import pickle
from dataclasses import dataclass
from typing import Generic, TypeVar

from geoflow.pipeline.work.cache import missing_record
from geoflow.store.storage import Storage
from geoflow.terrain.shelf import RecentValues

Content = TypeVar("Content", covariant=True)
Value = TypeVar("Value")

SCRATCH = "scratch"

_recent = RecentValues(16_000_000)


@dataclass(frozen=True)
class Parcel(Generic[Content]):
    sha256: str

    def open(self, records: Storage, recent: RecentValues | None = _recent) -> Content:
        """The value, which must not be changed: it stays among the ``recent`` ones."""
        if recent is None or (value := recent.find(self.sha256)) is None:
            data = records.read(name := f"{SCRATCH}/{self.sha256}")
            if data is None or hashlib.sha256(data).hexdigest() != self.sha256:
                raise missing_record(records, name)
            value = pickle.loads(data)
            if recent is not None:
                recent.put(self.sha256, value, len(data))
        return value


def pack(records: Storage, value: Value) -> Parcel[Value]:
    data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    parcel: Parcel[Value] = Parcel(hashlib.sha256(data).hexdigest())
    records.write(f"{SCRATCH}/{parcel.sha256}", data)
    return parcel
