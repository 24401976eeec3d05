"""Rasters that GDAL reads, through rasterio. A projected one is resampled as a surface, but not as observations."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from geoflow.formats.base.contents import Raster, Request, Sheet, Stated
from geoflow.formats.base.files import File, fault, library_failures
from geoflow.formats.base.limits import MAX_STREAMED_NODES, check_nodes
from geoflow.formats.grids.rasters import with_holes
from geoflow.formats.grids.reprojection import geographic_lattice, is_geographic, positions, resample
from geoflow.formats.grids.text_rasters import TEXT_DRIVERS, check_values
from geoflow.formats.grids.variables import as_floats
from geoflow.formats.grids.vrt import linked_names
from geoflow.formats.tables.arrays import sheet_of_arrays
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.lattice import Lattice

# GDAL is told the driver, so that a file cannot have it try one that reaches a network.
_SIGNATURES = {
    "GTiff": rb"II[*+]\0|MM\0[*+]",
    "VRT": rb"(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?<VRTDataset",
    "AAIGrid": rb"(?i)\s*(ncols|nrows)\s+\d+\s+(ncols|nrows|[xy]ll)",
    "GSAG": rb"DSAA\s",
    "GSBG": rb"DSBB",
    "GS7BG": rb"DSRB",
}
_ENDINGS = {".hgt": "SRTMHGT", ".flt": "EHdr", ".bil": "EHdr"}
_KINDS = {"GTiff": "GeoTIFF", "VRT": "a VRT", "SRTMHGT": "an SRTM tile, named as in N45E002.hgt"}
# Bytes of the GDAL cache for decoded blocks. Its default is a twentieth of the machine's memory.
_CACHE_BYTES = 64 * 2**20

Opener = Callable[..., IO[bytes]]


def driver_of(head: bytes, name: str) -> str | None:
    by_ending = _ENDINGS.get(Path(name).suffix.lower())
    return next((driver for driver, start in _SIGNATURES.items() if re.match(start, head)), by_ending)


def recognise(file: File, request: Request) -> bool:
    return bool(file.head and driver_of(file.head, file.plain_name))


@dataclass(frozen=True)
class GdalGrid:
    """One band of one grid in a file. With an ``opener``, the path is a name that only this knows.

    If it is not in longitude and latitude on a modern datum, it has a ``crs`` and is resampled to the ``lattice``.
    """

    path: str
    driver: str
    label: str
    opener: Opener | None = None
    band: int = 0
    no_data: float | None = None
    crs: str | None = None
    lattice: Lattice | None = None

    @contextmanager
    def opened(self) -> Iterator[Any]:
        import rasterio

        kind = _KINDS.get(self.driver, "an Esri or Surfer grid")
        with library_failures(kind, self.path, self.label), warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with (
                rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES),
                rasterio.open(self.path, driver=self.driver, opener=self.opener) as source,
            ):
                yield source

    def axes(self, source: Any) -> tuple[Floats, Floats]:
        if self.lattice:
            return self.lattice.longitude, self.lattice.latitude
        transform = source.transform
        return (
            transform.c + transform.a * (np.arange(source.width) + 0.5),
            transform.f + transform.e * (np.arange(source.height) + 0.5),
        )

    def __call__(self, rows: slice, columns: slice) -> NDArray[np.floating]:
        """A window, along the ``axes``."""
        with self.opened() as source:
            if self.lattice is None or self.crs is None:
                return self.values(source, rows, columns)
            window = self.lattice.window(range(rows.start, rows.stop), range(columns.start, columns.stop))
            return resample(
                lambda *part: with_holes(self.values(source, *part), self.no_data), source, self.crs, window
            )

    def values(self, source: Any, rows: slice, columns: slice) -> NDArray[np.floating]:
        """As the file holds them."""
        window = (rows.start, rows.stop), (columns.start, columns.stop)
        values = as_floats(source.read(self.band + 1, window=window, masked=True))
        if (source.scales[self.band], source.offsets[self.band]) != (1, 0):
            values = values.astype(np.float64) * source.scales[self.band] + source.offsets[self.band]
        return values


def grids_in(whole: GdalGrid, request: Request) -> list[tuple[GdalGrid, Raster]]:
    """Each grid of a file, with its axes and what it states but without values."""
    from rasterio.crs import CRS
    from rasterio.errors import CRSError

    try:
        given = request.crs and CRS.from_user_input(request.crs)
    except CRSError:
        raise fault(
            whole.label, f"`crs` is {request.crs!r}, which is unknown. Write it as in EPSG:32632"
        ) from None
    with whole.opened() as source:
        crs, pages = given or source.crs, len(source.subdatasets) if whole.driver == "GTiff" else 0
        # Only GeoTIFF is expected to say. Metres would not pass for degrees.
        if source.transform.is_identity or (crs is None and whole.driver == "GTiff"):
            raise fault(
                whole.label, "it does not say where it lies. Give it a coordinate system, as with gdal_edit"
            )
        if crs is None and max(abs(source.bounds.top), abs(source.bounds.bottom)) > 91:
            raise fault(
                whole.label, "its coordinates are not degrees. For terrain, name their system in `crs`"
            )
        names = [name or str(band) for band, name in enumerate(source.descriptions, 1)]
        whole = replace(whole, band=_band(whole.label, names, request), no_data=request.no_data)
        is_ellipsoidal = crs is not None and "ellipsoidal height" in crs.to_wkt(version="WKT2_2019").lower()
        stated = Stated(
            unit=source.units[whole.band] or None, height_type="ellipsoidal" if is_ellipsoidal else None
        )
    notes = [f"{whole.label} has {len(names)} bands. The first is used."] * (
        len(names) > 1 and not request.variable
    )
    found = []
    for page in range(max(pages, 1)):
        grid = replace(whole, path=f"GTIFF_DIR:{page + 1}:{whole.path}") if page else whole
        with grid.opened() as source:
            if source.transform.is_identity:
                continue
            check_nodes(source.height, source.width, grid.label, MAX_STREAMED_NODES)
            rows, columns = source.block_shapes[0]
            check_nodes(rows, columns, f"{grid.label}, one block")
            if crs is not None and not is_geographic(crs, source):
                grid = replace(grid, crs=crs.to_wkt(), lattice=geographic_lattice(crs, source, grid.label))
            found.append((grid, Raster(*grid.axes(source), {}, stated, list(notes), names)))
    return found


def _linked_files(path: Path, label: str, *, trusted: bool, seen: tuple[Path, ...] = ()) -> list[Path]:
    """The files on this disk that a VRT reads, at any depth."""
    found = []
    for name in linked_names(path.read_bytes(), str(path.parent), label, trusted=trusted):
        if trusted and not (path.parent / name).is_file():
            continue
        file = File(path.parent / name, f"{label}, its source {name}")
        driver = None if file.is_compressed else driver_of(file.head, name)
        if (driver is None and not trusted) or file.path.resolve() in seen:
            raise file.error(
                "this is not a raster that a VRT may name here. Name the files themselves with a glob"
            )
        found.append(file.path)
        if driver == "VRT":
            found += _linked_files(file.path, label, trusted=trusted, seen=(*seen, file.path.resolve()))
    return found


def grids_on_disk(
    file: File, path: Path, request: Request
) -> tuple[list[tuple[GdalGrid, Raster]], list[Path]]:
    """``grids_in`` a file whose plain content is at the path, and the other files that it reads."""
    driver = str(driver_of(file.head, file.plain_name))
    if driver == "VRT" and "value" in request.required and not request.as_grid:
        raise file.error("a VRT serves as terrain only. Name its files with a glob")
    linked = _linked_files(path, file.label, trusted=request.trusted) if driver == "VRT" else []
    grids = grids_in(GdalGrid(str(path), driver, file.label), request)
    if driver in TEXT_DRIVERS:
        with grids[0][0].opened() as source:
            check_values(file, driver, source.height * source.width)
    return grids, linked


def read(file: File, request: Request) -> Raster | Sheet:
    with file.for_library("a raster") as path:
        grids, _ = grids_on_disk(file, path, request)
        (grid, raster), *others = grids
        check_nodes(sum(len(each.latitude) for _, each in grids), len(raster.longitude), file.label)
        if not request.as_grid and (others or grid.crs):
            return _nodes([grid for grid, _ in grids], raster)
        raster.layers["value"] = grid(slice(0, len(raster.latitude)), slice(0, len(raster.longitude)))
    raster.notes += [f"{file.label} has {len(grids)} grids. The first is used."] * bool(others)
    return raster


def _band(label: str, names: list[str], request: Request) -> int:
    for choices in (names, [str(band + 1) for band in range(len(names))]):
        if request.variable in choices:
            return choices.index(str(request.variable))
    if request.variable:
        raise fault(label, f"it has no band {request.variable!r}. Choose `variable` from {', '.join(names)}")
    return 0


def _nodes(grids: list[GdalGrid], first: Raster) -> Sheet:
    parts = []
    for grid in grids:
        with grid.opened() as source:
            check_nodes(source.height, source.width, grid.label)
            values = grid.values(source, slice(0, source.height), slice(0, source.width))
            row, column = np.indices(values.shape).reshape(2, -1) + 0.5
            parts.append([*positions(grid.crs, source, row, column), values.ravel()])
    roles = ("longitude", "latitude", "value")
    columns = map(np.concatenate, zip(*parts, strict=True))
    sheet = sheet_of_arrays(dict(zip(roles, columns, strict=True)), grids[0].label)
    sheet.roles, sheet.place = {role: index for index, role in enumerate(roles)}, "node"
    sheet.stated, sheet.notes = first.stated, first.notes
    return sheet
