"""The formats that are read, in the order in which they are tried.

Each is a module with ``recognise``, which looks at the content, and ``read``. The last takes what is left.
"""

from types import ModuleType

from geoflow.formats.grids import gdal, gdf, gravsoft, gtx, isg, netcdf, zarr_store
from geoflow.formats.models import bare_model, geographiclib, gfc
from geoflow.formats.tables import delimited, mgd77t, parquet, xlsx

DATA_FORMATS: dict[str, ModuleType] = {
    "Zarr": zarr_store,
    "netCDF": netcdf,
    "raster": gdal,
    "Parquet": parquet,
    "Excel": xlsx,
    "GTX": gtx,
    "ISG": isg,
    "ICGEM grid": gdf,
    "MGD77T": mgd77t,
    "GRAVSOFT grid": gravsoft,
    "text table": delimited,
}

MODEL_FORMATS: dict[str, ModuleType] = {
    "GeographicLib": geographiclib,
    "ICGEM": gfc,
    "bare coefficients": bare_model,
}


def find_format(formats: dict[str, ModuleType], *clues: object) -> tuple[str, ModuleType]:
    """The first format that recognises the file."""
    *special, fallback = formats.items()
    return next((entry for entry in special if entry[1].recognise(*clues)), fallback)
