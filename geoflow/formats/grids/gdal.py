"""Rasters that GDAL reads, through rasterio, in their own coordinates."""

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
from geoflow.formats.grids.drivers import DRIVERS, driver_for, kind_needing_trust
from geoflow.formats.grids.geoid_binaries import stated_by_binary
from geoflow.formats.grids.links import check_overviews, linked_files
from geoflow.formats.grids.named_arrays import as_floats
from geoflow.formats.grids.rasters import rasters_as_sheet
from geoflow.formats.grids.statements import completed, height_of_export, quantity_named, stated_by_export
from geoflow.formats.grids.text_rasters import TEXT_DRIVERS, check_values

# Bytes of the GDAL cache for decoded blocks. Its default is a twentieth of the machine's memory.
_CACHE_BYTES = 64 * 2**20

Opener = Callable[..., IO[bytes]]


def recognise(file: File, request: Request) -> bool:
    return bool(driver_for(file, trusted=request.trusted) or kind_needing_trust(file))


@dataclass(frozen=True)
class GdalGrid:
    """One band of one grid in a file. With an ``opener``, the path is a name that only this knows."""

    path: str
    driver: str
    label: str
    opener: Opener | None = None
    band: int = 0

    @contextmanager
    def opened(self) -> Iterator[Any]:
        import rasterio

        kind = DRIVERS[self.driver].kind if self.driver in DRIVERS else self.driver
        with library_failures(kind, self.path, self.label), warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with (
                rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES),
                rasterio.open(self.path, driver=self.driver, opener=self.opener) as source,
            ):
                yield source

    def __call__(self, rows: slice, columns: slice) -> NDArray[np.floating]:
        """A window, as the file holds it."""
        window = (rows.start, rows.stop), (columns.start, columns.stop)
        with self.opened() as source:
            values = as_floats(source.read(self.band + 1, window=window, masked=True))
            scale, offset = source.scales[self.band], source.offsets[self.band]
        return values if (scale, offset) == (1, 0) else values.astype(np.float64) * scale + offset


def grids_in(whole: GdalGrid, request: Request) -> list[tuple[GdalGrid, Raster]]:
    """Each grid of a file, with its axes and what it states but without values."""
    with whole.opened() as source:
        if not request.trusted:
            check_overviews(source, whole.label)
        crs, pages = _system(source), len(source.subdatasets) if whole.driver == "GTiff" else 0
        # Only GeoTIFF is expected to say. Metres would not pass for degrees.
        if source.transform.is_identity or not (crs or request.crs or whole.driver != "GTiff"):
            advice = "Give it a place, as with gdal_edit" if source.transform.is_identity else "Set `crs`"
            raise fault(whole.label, f"it does not say where it lies. {advice}")
        edges = source.transform.f + source.transform.e * np.array([0.5, source.height - 0.5])
        latitude = np.abs(edges).max() * request.scales.get("latitude", 1)
        if not (crs or request.crs) and latitude > 91:
            raise fault(whole.label, "its coordinates are not degrees. Name their system in `crs`")
        names = [name or str(band) for band, name in enumerate(source.descriptions, 1)]
        whole = replace(whole, band=_band(whole.label, names, request))
        stated, is_ours = _stated(source, whole.band, crs), _is_ours(source)
    notes = [f"{whole.label} has {len(names)} bands. The first is used."] * (
        len(names) > 1 and not request.variable and not is_ours
    )
    found: list[tuple[GdalGrid, Raster]] = []
    for page in range(max(pages, 1)):
        grid = replace(whole, path=f"GTIFF_DIR:{page + 1}:{whole.path}") if page else whole
        with grid.opened() as source:
            if not request.trusted:
                check_overviews(source, whole.label)
            if source.transform.is_identity:
                continue
            check_nodes(source.height, source.width, grid.label, MAX_STREAMED_NODES)
            rows, columns = source.block_shapes[0]
            check_nodes(rows, columns, f"{grid.label}, one block")
            a, b, c, d, e, f, *_ = source.transform
            x, y = (
                c + b / 2 + a * (np.arange(source.width) + 0.5),
                f + d / 2 + e * (np.arange(source.height) + 0.5),
            )
            found.append((grid, Raster(x, y, {}, stated, list(notes), names, (b, d))))
    return found


def grids_on_disk(
    file: File, path: Path, request: Request
) -> tuple[list[tuple[GdalGrid, Raster]], list[Path]]:
    """``grids_in`` a file whose plain content is at the path, and the other files that it reads."""
    driver = driver_for(file, trusted=request.trusted)
    if driver is None:
        raise file.error(
            f"this is {kind_needing_trust(file)}. Convert it to GeoTIFF with gdal_translate or, to let GDAL "
            "read it and whatever it names, set `trusted: true`"
        )
    if driver == "VRT" and "value" in request.required and not request.as_grid:
        raise file.error("a VRT serves as terrain only. Name its files with a glob")
    linked = linked_files(path, driver, file.label, trusted=request.trusted)
    grids = grids_in(GdalGrid(str(path), driver, file.label), request)
    with grids[0][0].opened() as source:
        if driver in TEXT_DRIVERS:
            check_values(file, driver, source.height * source.width)
        elif driver in DRIVERS and (header := DRIVERS[driver].header_bytes) is not None:
            _check_size([*linked, path][0], header, source, file)
    grids[0][1].stated = completed(grids[0][1].stated, stated_by_binary(driver, file.head))
    return grids, linked


def read(file: File, request: Request) -> Raster | Sheet:
    with file.for_library("a raster") as path:
        grids, _ = grids_on_disk(file, path, request)
        (first, raster), *others = grids
        shapes = [(len(each.latitude), len(each.longitude)) for _, each in grids]
        check_nodes(sum(rows for rows, _ in shapes), max(columns for _, columns in shapes), file.label)
        with first.opened() as source:
            height = height_of_export(source.tags()) if _is_ours(source) and not request.as_grid else None
        for (grid, each), shape in zip(grids[:1] if request.as_grid else grids, shapes, strict=False):
            each.layers["value"] = grid(slice(0, shape[0]), slice(0, shape[1]))
            if height:
                each.layers["height"] = np.broadcast_to(height[0], shape)
                each.stated = replace(each.stated, height_type=height[1])
    if others and not request.as_grid:
        return rasters_as_sheet([each for _, each in grids], request, file.label)
    raster.notes += [f"{file.label} has {len(grids)} grids. The first is used."] * bool(others)
    return raster


def _system(source: Any) -> str | None:
    """Formats that must name a system call an unknown one local."""
    is_known = source.crs and (source.crs.is_geographic or source.crs.is_projected)
    return source.crs.to_wkt(version="WKT2_2019") if is_known else None


def _is_ours(source: Any) -> bool:
    return "by geoflow" in source.tags().get("version", "")


def _stated(source: Any, band: int, crs: str | None) -> Stated:
    unit, tags = source.units[band], source.tags()
    stated = Stated(
        unit=None if unit in ("", "unspecified") else unit,
        height_type="ellipsoidal" if "ellipsoidal height" in (crs or "").lower() else None,
        crs=crs,
    )
    if _is_ours(source):
        return stated if band else completed(stated, stated_by_export(tags.get("quantity", ""), tags))
    # PROJ's grids call a quasigeoid geoid_undulation too.
    name = "" if "TYPE" in tags else source.descriptions[band] or ""
    return replace(stated, quantity=quantity_named(name))


def _check_size(path: Path, header: int, source: Any, file: File) -> None:
    tags = {key.lower(): value for key, value in source.tags(ns="ENVI").items()}
    size = np.dtype(source.dtypes[0]).itemsize * source.count * source.height * source.width
    needed = header + int(tags.get("header_offset", 0)) + size
    if path.stat().st_size < needed:
        raise file.error(
            f"it is cut short: {source.height} by {source.width} nodes need {needed:,} bytes. Copy it again"
        )


def _band(label: str, names: list[str], request: Request) -> int:
    for choices in (names, [str(band + 1) for band in range(len(names))]):
        if request.variable in choices:
            return choices.index(str(request.variable))
    if request.variable:
        raise fault(label, f"it has no band {request.variable!r}. Choose `variable` from {', '.join(names)}")
    return 0
