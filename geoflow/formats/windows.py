"""Grids that are read a window at a time, by any process that can reach their file."""

import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoflow.errors import InputError
from geoflow.formats.base.contents import Raster, Request, Stated
from geoflow.formats.base.files import File
from geoflow.formats.grids import gdal, netcdf, zarr_store
from geoflow.formats.grids.rasters import orient, with_holes
from geoflow.formats.grids.reprojection import Slicer
from geoflow.formats.grids.surfaces import as_surface
from geoflow.formats.grids.text_rasters import TEXT_DRIVERS
from geoflow.formats.reading import read_grid
from geoflow.formats.registry import DATA_FORMATS, find_format
from geoflow.geodesy.lattice import Lattice


class OutOfReach(InputError):
    """A process does not find a file as it was when it was opened."""


@dataclass(frozen=True, eq=False)
class WindowedGrid:
    """``slicer`` reads in the file's own order, which the ``directions`` of its rows and columns give.

    ``linked`` are the other files that it reads. ``stamp`` is the size and time of the one at ``path``.
    """

    label: str
    lattice: Lattice
    slicer: Slicer
    directions: tuple[int, int] = (1, 1)
    file_columns: int = 0
    no_data: float | None = None
    stated: Stated = Stated()
    notes: tuple[str, ...] = ()
    linked: tuple[Path, ...] = ()
    path: Path | None = None
    stamp: tuple[int, int] | None = None

    def read(self, rows: range, columns: range) -> NDArray[np.floating]:
        """Those of the lattice, with NaN in holes."""
        if self.path and file_stamp(self.path) != self.stamp:
            raise OutOfReach(f"{self.label} changed while it was read. Run again once it is complete.")
        sizes = self.lattice.rows, self.file_columns
        window = (
            slice(each.start, each.stop) if direction > 0 else slice(size - each.stop, size - each.start)
            for each, size, direction in zip((rows, columns), sizes, self.directions, strict=True)
        )
        return with_holes(self.slicer(*window)[:: self.directions[0], :: self.directions[1]], self.no_data)


def file_stamp(path: Path) -> tuple[int, int] | None:
    try:
        return path.stat().st_size, path.stat().st_mtime_ns
    except OSError:
        return None


def open_grids(source: Any, request: Request, label: str, scratch: Path) -> list[WindowedGrid]:
    """The grids in a file or in memory. What cannot be read in windows is first saved in ``scratch`` so that it can."""
    if isinstance(source, gdal.GdalGrid):
        return [_windowed(grid, raster, request, label) for grid, raster in gdal.grids_in(source, request)]
    if isinstance(source, str | os.PathLike):
        file = File(source, label)
        module = find_format(DATA_FORMATS, file, request)[1]
        if module is gdal:
            return _open_with_gdal(file, request, scratch)
    if isinstance(source, str | os.PathLike) and module in (netcdf, zarr_store):
        path = file.unpacked(scratch)
        raster = module.read(File(path, label), replace(request, window=(slice(0, 1), slice(0, 1))))
        if isinstance(raster, Raster):
            slicer = partial(_variable_window, module.read, path, label, request)
            return [_at(_windowed(slicer, raster, request, label), path)]
    keys = ("columns", "variable", "no_data", "crs", "widths", "scales", "trusted")
    read = read_grid(source, label=label, **{key: getattr(request, key) for key in keys})
    path = Path(tempfile.mkdtemp(dir=scratch), "grid.npy")
    np.save(path, read.grid.values.astype(np.float32))
    # What a table or an ICGEM grid says of heights is about where its values were computed.
    stated = read.stated if hasattr(source, "dims") else replace(read.stated, height_type=None)
    saved = WindowedGrid(label, Lattice.of(read.grid), partial(_saved_window, path), stated=stated)
    return [_at(replace(saved, notes=tuple(read.notes)), path)]


def _open_with_gdal(file: File, request: Request, scratch: Path) -> list[WindowedGrid]:
    import rasterio.shutil

    found, linked = gdal.grids_on_disk(file, path := file.unpacked(scratch), request)
    if found[0][0].driver in TEXT_DRIVERS:
        # In text, a window can only be found by reading all that comes before it.
        path, ((grid, raster),) = Path(tempfile.mkdtemp(dir=scratch), "grid.tif"), found
        with grid.opened() as source:
            rasterio.shutil.copy(source, path, driver="GTiff", tiled=True)
        found = [(replace(grid, path=str(path), driver="GTiff"), raster)]
    return [
        _at(replace(_windowed(grid, raster, request, file.label), linked=tuple(linked)), path)
        for grid, raster in found
    ]


def _windowed(slicer: Slicer, raster: Raster, request: Request, label: str) -> WindowedGrid:
    slicer, raster = as_surface(slicer, raster, request, label)
    lattice, directions = orient(raster.longitude, raster.latitude, label)
    return WindowedGrid(
        label,
        lattice,
        slicer,
        directions,
        len(raster.longitude),
        request.no_data,
        raster.stated,
        tuple(raster.notes),
    )


def _at(grid: WindowedGrid, path: Path) -> WindowedGrid:
    return replace(grid, path=path, stamp=file_stamp(path))


def _saved_window(path: Path, rows: slice, columns: slice) -> NDArray[np.floating]:
    return np.array(np.load(path, mmap_mode="r")[rows, columns])


def _variable_window(
    read: Callable[[File, Request], Raster],
    path: Path,
    label: str,
    request: Request,
    rows: slice,
    columns: slice,
) -> NDArray[np.floating]:
    return read(File(path, label), replace(request, window=(rows, columns))).layers["value"]
