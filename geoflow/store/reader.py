"""Open a version lazily, so that a chunk that has gone is an error and never a silent NaN."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Any, NoReturn

import xarray as xr
from zarr.abc.store import Store as ZarrStore
from zarr.core.buffer import Buffer, BufferPrototype

from geoflow.errors import RunError
from geoflow.store.storage import Storage


def open_version(storage: Storage, **options: Any) -> xr.Dataset:
    """The dataset in a version's folder. ``options`` go to ``xarray.open_zarr``."""
    options.setdefault("chunks", None)
    dataset = xr.open_zarr(_Version(storage), consolidated=True, zarr_format=3, **options)
    dataset.encoding["source"] = storage.display
    return dataset


class _Version(ZarrStore):
    """The little that Zarr needs to read whole chunks by consolidated metadata."""

    supports_writes = supports_deletes = supports_listing = False

    def __init__(self, storage: Storage) -> None:
        super().__init__(read_only=True)
        self._storage = storage

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Version) and other._storage.display == self._storage.display

    def __repr__(self) -> str:
        return self._storage.display

    async def get(self, key: str, prototype: BufferPrototype, byte_range: Any = None) -> Buffer | None:
        if byte_range is not None:
            _unsupported()
        data = await asyncio.to_thread(self._storage.read, key)
        if data is None and "/c/" in key:
            raise RunError(f"{self!r} has lost {key}, probably because it was pruned. Open the store again.")
        return None if data is None else prototype.buffer.from_bytes(data)

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self._storage.read, key) is not None

    async def get_partial_values(self, prototype: BufferPrototype, key_ranges: Iterable[Any]) -> NoReturn:
        _unsupported()

    async def set(self, key: str, value: Buffer) -> None:
        _unsupported()

    async def delete(self, key: str) -> None:
        _unsupported()

    def list_prefix(self, prefix: str = "") -> AsyncIterator[str]:
        _unsupported()

    list = list_dir = list_prefix


def _unsupported() -> NoReturn:
    raise NotImplementedError("A published version is only read, a whole file at a time.")
