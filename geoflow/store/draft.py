"""A version while it is written. Zarr encodes in memory, and ``Storage`` writes each file in one step."""

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geoflow.errors import RunError
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.quantities import Quantity
from geoflow.store import schema
from geoflow.store.storage import Storage

CHUNK_SIDE = 256
ROOT = "zarr.json"

Chunk = tuple[slice, slice]
Receipt = dict[str, int]


@dataclass(frozen=True)
class Draft:
    """What a worker needs to write chunks of one version. One task writes one chunk."""

    version: str
    storage: Storage
    shape: tuple[int, int]
    quantities: tuple[Quantity, ...]
    ellipsoid: str

    @property
    def chunk_shape(self) -> tuple[int, int]:
        """Equal parts, so that no sliver is left at an edge."""
        rows, columns = (math.ceil(size / math.ceil(size / CHUNK_SIDE)) for size in self.shape)
        return rows, columns

    @property
    def chunks(self) -> list[Chunk]:
        """The rows and columns of each chunk."""
        rows, columns = (
            [slice(start, min(start + step, size)) for start in range(0, size, step)]
            for size, step in zip(self.shape, self.chunk_shape, strict=True)
        )
        return [(row, column) for row in rows for column in columns]

    def write(self, chunk: Chunk, values: Mapping[str, ArrayLike]) -> Receipt:
        """Write one chunk of each variable given, in users' units. Return the size of each file."""
        size = tuple(part.stop - part.start for part in chunk)
        receipt = {}
        for name, array in values.items():
            files: dict[str, Any] = {}
            whole = np.full(self.chunk_shape, np.nan)
            whole[: size[0], : size[1]] = array
            _create_array(files, name, self.chunk_shape, self.chunk_shape)[...] = whole
            key, data = self._key(name, chunk), files[f"{name}/c/0/0"].to_bytes()
            self.storage.write(key, data, durable=True)
            receipt[key] = len(data)
        return receipt

    def write_axes(self, latitude: Floats, longitude: Floats) -> None:
        """Write the coordinates and the grid mapping's value."""
        files: dict[str, Any] = {}
        for name, axis in {"latitude": latitude, "longitude": longitude}.items():
            _create_array(files, name, axis.shape, axis.shape)[...] = axis
        _create_array(files, schema.GRID_MAPPING, (), ())[...] = 0
        for key, buffer in files.items():
            if not key.endswith(ROOT):
                self.storage.write(key, buffer.to_bytes(), durable=True)

    def verify(self, receipts: Iterable[Receipt]) -> None:
        """Make sure that each chunk is in the store, at the size its writer reported."""
        written = {key: size for receipt in receipts for key, size in receipt.items()}
        names = schema.variable_names(self.quantities)
        expected = {self._key(name, chunk) for name in names for chunk in self.chunks}
        axes = {"latitude/c/0", "longitude/c/0", f"{schema.GRID_MAPPING}/c"}
        found = self.storage.list()
        faulty = {key for key in expected if key not in found or found[key] != written.get(key)}
        if faulty := faulty | (axes - set(found)):
            raise RunError(
                f"Nothing was published: {len(faulty)} chunks, such as {min(faulty)}, are missing from "
                f"{self.storage.display} or cut short. Check that all workers see the same store."
            )
        self.storage.delete(set(found) - expected - axes)

    def seal(self, attributes: Mapping[str, Any]) -> None:
        """Write the metadata. The root's comes last: without it, no reader takes this for a dataset."""
        import zarr

        files: dict[str, Any] = {}
        zarr.create_group(files, attributes=dict(attributes), zarr_format=3)
        for (name, description), size in zip(schema.COORDINATES.items(), self.shape, strict=True):
            _create_array(files, name, (size,), (size,), description)
        frame = schema.describe_frame(self.ellipsoid, attributes.get("crs"), attributes.get("vertical_crs"))
        _create_array(files, schema.GRID_MAPPING, (), (), frame)
        variables = schema.describe_variables(self.quantities, attributes.get("height_type"))
        for name, description in variables.items():
            _create_array(files, name, self.shape, self.chunk_shape, description)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(files)
        for key in sorted(files, key=lambda key: key == ROOT):
            self.storage.write(key, files[key].to_bytes(), durable=True)

    def _key(self, name: str, chunk: Chunk) -> str:
        row, column = (part.start // step for part, step in zip(chunk, self.chunk_shape, strict=True))
        return f"{name}/c/{row}/{column}"


def _create_array(
    files: dict[str, Any],
    name: str,
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    attributes: Mapping[str, Any] | None = None,
) -> Any:
    import zarr
    from zarr.codecs import BloscCodec

    return zarr.create_array(
        files,
        name=name,
        shape=shape,
        chunks=chunks,
        dtype="float64" if shape else "int32",
        fill_value=np.nan if shape else 0,
        compressors=BloscCodec(cname="zstd", clevel=3, shuffle="shuffle"),
        dimension_names=[(), (name,), tuple(schema.COORDINATES)][len(shape)],
        attributes=dict(attributes or {}),
        zarr_format=3,
        # Then a chunk that is absent is always a fault, and a reader can say so.
        config={"write_empty_chunks": True},
    )
