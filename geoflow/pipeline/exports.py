"""The catalog's ``exports``: checked before anything is solved, and written after publishing."""

import fnmatch
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

from geoflow.catalog.catalog import Catalog, Export
from geoflow.errors import GeoflowError, InputError
from geoflow.formats.export.files import replacing
from geoflow.formats.export.product import Product, quantities_in
from geoflow.formats.export.registry import COEFFICIENTS, choose_quantities, find_format
from geoflow.store.exported import NotedExport, note_exports
from geoflow.store.locations import Location
from geoflow.store.storage import Storage

if TYPE_CHECKING:
    import xarray as xr

    from geoflow.store.store import Store


def check_exports(catalog: Catalog) -> None:
    """Refuse an export that could not be written, or that would overwrite an input. Nothing is touched."""
    for index, export in enumerate(catalog.exports):
        with _naming(index, export):
            chosen = find_format(export.path.display)
            quantities = choose_quantities(
                chosen, [each.name for each in catalog.variables], export.quantity, export.max_degree
            )
            if chosen is COEFFICIENTS:
                _check_coefficients(catalog, quantities[0], export.max_degree)
            if any(export.path == other.path for other in catalog.exports[:index]):
                raise InputError("An earlier export has the same path. Rename one.")
            check_place(catalog, export.path)


def write_exports(catalog: Catalog, store: "Store", version: str) -> list[str]:
    """Write every export of a version, and return their paths in a form that is safe to show."""
    note_exports(store, version, [noted_export(catalog, export) for export in catalog.exports])
    for index, export in enumerate(catalog.exports):
        with _naming(index, export, f" Version {version} is published all the same."):
            export_to(
                store.open(version),
                export.path,
                quantity=export.quantity,
                max_degree=export.max_degree,
                options=catalog.storage_options,
            )
    return [export.path.display for export in catalog.exports]


def noted_export(catalog: Catalog, export: Export) -> NotedExport:
    return NotedExport(export.path.display, export.quantity, export.max_degree, catalog.output.display)


def export_to(
    dataset: "xr.Dataset",
    target: Location,
    *,
    quantity: str | None = None,
    max_degree: int | None = None,
    options: Mapping[str, Any] | None = None,
) -> Product:
    """Write a version to a path or to an object store. The file appears only when it is complete."""
    chosen = find_format(target.display)
    product = Product(
        dataset, choose_quantities(chosen, quantities_in(dataset), quantity, max_degree), max_degree
    )
    if not target.is_url:
        with replacing(target) as scratch:
            chosen.write(product, scratch)
        return product
    _refuse_download(target)
    folder, _, name = target.rpartition("/")
    with tempfile.TemporaryDirectory() as scratch_folder:
        chosen.write(product, scratch := Path(scratch_folder, "export"))
        Storage(folder, options).write(name, scratch.read_bytes())
    return product


@contextmanager
def _naming(index: int, export: Export, comfort: str = "") -> Iterator[None]:
    try:
        yield
    except GeoflowError as error:
        raise type(error)(f"exports[{index}] ({export.path.display}): {error}{comfort}") from None


def _check_coefficients(catalog: Catalog, quantity: str, max_degree: int | None) -> None:
    from geoflow.formats.export.icgem import choose_degree

    if (grid := catalog.grid) is not None:
        has_datum = quantity == "height_anomaly" and catalog.datum_source is not None
        choose_degree(
            grid.longitude, grid.latitude, max_degree, block_means=grid.block_means, has_datum=has_datum
        )


def _refuse_download(path: Location) -> None:
    if path.is_download:
        raise InputError("Nothing can be written to a web address. Give a path, or an object store's URL.")


def check_place(catalog: Catalog, path: Location) -> None:
    """Refuse a place that cannot be written to, or that holds an input."""
    _refuse_download(path)
    sources = [*catalog.observations, *catalog.controls, *catalog.terrain_grids]
    sources += [grid.density for grid in catalog.terrain_grids if not isinstance(grid.density, float)]
    for location in (catalog.reference.model, *(source.path for source in sources)):
        if isinstance(location, Location) and _is_matched(path, location):
            raise InputError(
                f"This would be an input too ({location.display}). Choose another name or folder."
            )
    if path.is_url:
        return
    if os.path.isdir(path):
        raise InputError("This is a folder. Give the name of a file.")
    folder = next(parent for parent in Path(path).parents if os.path.exists(parent))
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"{folder} is not a folder that can be written to. Choose another place.")


def _is_matched(path: Location, source: Location) -> bool:
    """Whether a source names the path, or has a wildcard that would find it at the next run."""
    if os.path.realpath(path) == os.path.realpath(source):
        return True
    same_depth = len(PurePosixPath(path).parts) == len(PurePosixPath(source.pattern).parts)
    return (same_depth or "**" in source.pattern) and fnmatch.fnmatchcase(
        path, source.pattern.replace("**/", "*")
    )
