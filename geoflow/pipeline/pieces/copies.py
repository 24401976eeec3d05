"""A worker's own copy of a file, or of a part: from an object store, or from bytes that the client has uploaded."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from geoflow.errors import InputError
from geoflow.formats.base.files import CHUNK_BYTES
from geoflow.formats.base.parts import Part
from geoflow.formats.tables.preamble import SEARCHED_BLOCKS
from geoflow.formats.windows import OutOfReach
from geoflow.inputs.fetch import files_of
from geoflow.inputs.remote import RemoteObject
from geoflow.pipeline.work.parcels import Parcel, pack
from geoflow.store.storage import Storage

_PARCEL_BYTES = 4 * CHUNK_BYTES
# A table's header and the manner of its rows are found within these.
_HEAD_BYTES = (SEARCHED_BLOCKS + 1) * CHUNK_BYTES


# The path of a copy, and where the part lies in it. A part comes with only the head of its file.
Copy = tuple[Path, Part | None]


def _after_head(part: Part, head: int) -> Part:
    return replace(part, start=head, stop=head + part.stop - part.start)


@contextmanager
def fetched(remote: RemoteObject, part: Part | None) -> Iterator[Copy]:
    """Raises ``OutOfReach`` if this process gets nothing there, or not what the client has seen."""
    with tempfile.TemporaryDirectory(prefix="geoflow-") as folder:
        try:
            path = remote.copy(
                Path(folder), [(0, min(_HEAD_BYTES, remote.size)), (part.start, part.stop)] if part else ()
            )
            version = remote.current_version()
        except InputError as error:
            raise OutOfReach(str(error)) from None
        if version != remote.version:
            raise OutOfReach(f"{remote.display} changed while it was read. Run again once it is complete.")
        yield path, part and _after_head(part, min(_HEAD_BYTES, remote.size))


@dataclass(frozen=True)
class Upload:
    """The file or folder ``name``, and those that belong to it."""

    name: str
    files: Mapping[str, list[Parcel[bytes]]]
    part: Part | None

    @contextmanager
    def restored(self, records: Storage) -> Iterator[Copy]:
        with tempfile.TemporaryDirectory(prefix="geoflow-") as folder:
            for name, parcels in self.files.items():
                (path := Path(folder, name)).parent.mkdir(parents=True, exist_ok=True)
                with path.open("wb") as file:
                    file.writelines(parcel.open(records, None) for parcel in parcels)
            yield Path(folder, self.name), self.part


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
        return Upload(path.name, {path.name: parcels}, _after_head(part, head))

    def _range(self, path: Path, start: int, stop: int) -> list[Parcel[bytes]]:
        with path.open("rb") as file:
            file.seek(start)
            return [
                pack(self._records, file.read(min(_PARCEL_BYTES, stop - at)))
                for at in range(start, stop, _PARCEL_BYTES)
            ]
