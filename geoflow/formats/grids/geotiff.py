"""GeoTIFF, through rasterio. A projected one is resampled as a surface, but not as observations."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoflow.formats.base.contents import Raster, Request, Sheet, Stated
from geoflow.formats.base.files import File
from geoflow.formats.base.limits import check_nodes
from geoflow.formats.grids.variables import as_floats
from geoflow.formats.tables.arrays import sheet_of_arrays
from geoflow.formats.tables.table import is_marker

_GEOGRAPHIC = "EPSG:4326"


def recognise(file: File, request: Request) -> bool:
    return file.head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))


def read(file: File, request: Request) -> Raster | Sheet:
    import rasterio

    with file.for_library("GeoTIFF") as path, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path, driver="GTiff") as source:
            check_nodes(source.height, source.width, file.label)
            if source.crs is None or source.transform.is_identity:
                raise file.error(
                    "it does not say where it lies. Give it a coordinate system, as with gdal_edit"
                )
            names = [name or str(band) for band, name in enumerate(source.descriptions, 1)]
            band = _band(file, names, request)
            values = as_floats(source.read(band + 1, masked=True))
            if (source.scales[band], source.offsets[band]) != (1, 0):
                values = values.astype(np.float64) * source.scales[band] + source.offsets[band]
            stated, transform, crs = Stated(unit=source.units[band] or None), source.transform, source.crs
        notes = [f"{file.label} has {len(names)} bands. The first is used."] * (
            len(names) > 1 and not request.variable
        )
        in_degrees = (
            crs.is_geographic and crs.units_factor[0].startswith("degree") and "pm" not in crs.to_dict()
        )
        if not in_degrees or transform.b or transform.d:
            if not request.as_grid:
                return _nodes(values, transform, crs, stated, file)
            values[is_marker(values, request.no_data) | (values == -32768)] = np.nan
            values, transform = _resample(values, transform, crs, file)
            notes.append(f"{file.label} is projected. It was resampled to longitude and latitude.")
    longitude = transform.c + transform.a * (np.arange(values.shape[1]) + 0.5)
    latitude = transform.f + transform.e * (np.arange(values.shape[0]) + 0.5)
    return Raster(longitude, latitude, {"value": values}, stated, notes, names)


def _band(file: File, names: list[str], request: Request) -> int:
    for choices in (names, [str(band + 1) for band in range(len(names))]):
        if request.variable in choices:
            return choices.index(str(request.variable))
    if request.variable:
        raise file.error(f"it has no band {request.variable!r}. Choose `variable` from {', '.join(names)}")
    return 0


def _nodes(values: NDArray[np.floating], transform: Any, crs: Any, stated: Stated, file: File) -> Sheet:
    from rasterio import warp

    row, column = np.indices(values.shape).reshape(2, -1) + 0.5
    x = transform.c + transform.a * column + transform.b * row
    y = transform.f + transform.d * column + transform.e * row
    longitude, latitude = warp.transform(crs, _GEOGRAPHIC, x, y)
    sheet = sheet_of_arrays(
        {"longitude": longitude, "latitude": latitude, "value": values.ravel()}, file.label
    )
    sheet.roles, sheet.stated, sheet.place = {"longitude": 0, "latitude": 1, "value": 2}, stated, "node"
    return sheet


def _resample(
    values: NDArray[np.floating], transform: Any, crs: Any, file: File
) -> tuple[NDArray[np.floating], Any]:
    """About as many nodes in longitude and latitude. Those outside the file's outline are holes."""
    from rasterio import Affine, warp
    from rasterio.transform import array_bounds

    rows, columns = values.shape
    west, south, east, north = warp.transform_bounds(
        crs, _GEOGRAPHIC, *array_bounds(rows, columns, transform)
    )
    south, north = sorted((south, north))
    east += 360 * (east < west)
    if not np.isfinite([west, south, east, north]).all():
        raise file.error(
            "its outline cannot be converted to longitude and latitude. Check its coordinate system"
        )
    target = Affine((east - west) / columns, 0, west, 0, (south - north) / rows, north)
    result = np.full_like(values, np.nan)
    warp.reproject(
        values,
        result,
        src_transform=transform,
        src_crs=crs,
        src_nodata=np.nan,
        dst_transform=target,
        dst_crs=_GEOGRAPHIC,
        dst_nodata=np.nan,
        resampling=warp.Resampling.bilinear,
    )
    return result, target
