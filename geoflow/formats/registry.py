"""The formats that are read, in the order in which they are tried.

Each is a module with ``recognise``, which looks at the content, and ``read``. The last takes what is left.
"""

from types import ModuleType

from geoflow.formats.grids import gdal, gdf, gmt, gravsoft, gtx, isg, netcdf, pgm, zarr_store
from geoflow.formats.models import bare_model, geographiclib, gfc, shm
from geoflow.formats.tables import (
    bgi,
    delimited,
    gdf2,
    geosoft,
    gis,
    icgem_points,
    mgd77,
    mgd77t,
    parquet,
    unread,
    xlsx,
)

TEXT_TABLE: tuple[str, ModuleType] = "text table", delimited

DATA_FORMATS: dict[str, ModuleType] = {
    "Zarr": zarr_store,
    "netCDF": netcdf,
    "GIS layer": gis,
    "raster": gdal,
    "Parquet": parquet,
    "Excel": xlsx,
    "GMT grid": gmt,
    "GeographicLib geoid": pgm,
    "GTX": gtx,
    "ISG": isg,
    "ICGEM grid": gdf,
    "ICGEM points": icgem_points,
    "MGD77T": mgd77t,
    "MGD77": mgd77,
    "ASEG-GDF2": gdf2,
    "BGI": bgi,
    "Geosoft XYZ": geosoft,
    "GRAVSOFT grid": gravsoft,
    "not read": unread,
    TEXT_TABLE[0]: delimited,
}

MODEL_FORMATS: dict[str, ModuleType] = {
    "GeographicLib": geographiclib,
    "ICGEM": gfc,
    "SHM": shm,
    "not read": unread,
    "bare coefficients": bare_model,
}


def find_format(formats: dict[str, ModuleType], *clues: object) -> tuple[str, ModuleType]:
    """The first format that recognises the file."""
    *special, fallback = formats.items()
    return next((entry for entry in special if entry[1].recognise(*clues)), fallback)
