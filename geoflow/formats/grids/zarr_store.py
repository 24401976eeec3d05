"""A local Zarr store, through xarray."""

from geoflow.formats.base.contents import Raster, Request, Sheet
from geoflow.formats.base.files import File
from geoflow.formats.grids.variables import read_variables, variables_of


def recognise(file: File, request: Request) -> bool:
    return not file.head and any((file.path / name).is_file() for name in ("zarr.json", ".zgroup"))


def read(file: File, request: Request) -> Raster | Sheet:
    import xarray as xr

    # Indexes would load the axes before their size is checked.
    with (
        file.for_library("Zarr") as path,
        xr.open_dataset(path, engine="zarr", consolidated=False, create_default_indexes=False) as dataset,
    ):
        return read_variables(variables_of(dataset), dataset.attrs, request, file.label)
