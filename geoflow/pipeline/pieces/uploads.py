"""Files that only the client can see. They go to the workers through the store, as bytes."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from geoflow.formats.base.files import CHUNK_BYTES
from geoflow.formats.base.parts import Part
from geoflow.formats.tables.preamble import SEARCHED_BLOCKS
from geoflow.inputs.fetch import files_of
from geoflow.pipeline.work.parcels import Parcel, pack
from geoflow.store.storage import Storage

_PARCEL_BYTES = 4 * CHUNK_BYTES
# A table's header and the manner of its rows are found within these.
_HEAD_BYTES = (SEARCHED_BLOCKS + 1) * CHUNK_BYTES


@dataclass(frozen=True)
class Upload:
    """The file or folder ``name`` and those that belong to it. A ``part`` comes with only the head of its file."""

    name: str
    files: Mapping[str, list[Parcel[bytes]]]
    part: Part | None

    @contextmanager
    def restored(self, records: Storage) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(prefix="geoflow-") as folder:
            for name, parcels in self.files.items():
                (path := Path(folder, name)).parent.mkdir(parents=True, exist_ok=True)
                with path.open("wb") as file:
                    file.writelines(parcel.open(records, None) for parcel in parcels)
            yield Path(folder, self.name)


class Uploader:
    """Each head is sent once."""

    def __init__(self, records: Storage) -> None:
        self._records = records
        self._heads: dict[Path, list[Parcel[bytes]]] = {}

    def send(self, path: Path, part: Part | None) -> Upload:
        if part is None:
            files = {
                each.relative_to(path.parent).as_posix(): self._range(each, 0, each.stat().st_size)
                for each in files_of(path)
            }
            return Upload(path.name, files, None)
        head = min(_HEAD_BYTES, path.stat().st_size)
        if path not in self._heads:
            self._heads[path] = self._range(path, 0, head)
        parcels = self._heads[path] + self._range(path, part.start, part.stop)
        return Upload(
            path.name, {path.name: parcels}, replace(part, start=head, stop=head + part.stop - part.start)
        )

    def _range(self, path: Path, start: int, stop: int) -> list[Parcel[bytes]]:
        with path.open("rb") as file:
            file.seek(start)
            return [
                pack(self._records, file.read(min(_PARCEL_BYTES, stop - at)))
                for at in range(start, stop, _PARCEL_BYTES)
            ]
