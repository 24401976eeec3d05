"""``geoflow query``."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from geoflow.cli.versions import StoreName


def query(
    store: StoreName,
    at: Annotated[Path, typer.Option(help="A table with longitude and latitude.")],
    output: Annotated[
        Path | None, typer.Option(help="The CSV file to write. Default: standard output.")
    ] = None,
    version: Annotated[str | None, typer.Option(help="Default: the latest.")] = None,
) -> None:
    """Interpolate a published grid at points, and write each quantity and its error as CSV."""
    import numpy as np

    from geoflow.dataset.opening import open as open_store
    from geoflow.errors import InputError
    from geoflow.formats.export.product import Product, quantities_in
    from geoflow.formats.export.table import write_csv
    from geoflow.inputs.points import read_points

    dataset = open_store(store, version)
    points = read_points(at, height_type=None)
    if output is not None and output.exists() and output.samefile(at):
        raise InputError(f"--output would overwrite the points in {at}. Choose another name.")
    product = Product(dataset, tuple(quantities_in(dataset)))
    values = dataset[product.variables].geoflow.sample(longitude=points.longitude, latitude=points.latitude)
    outside = np.isnan(values[product.quantity].values)
    if outside.any():
        first, east, north = np.argmax(outside), product.longitude, product.latitude
        logging.getLogger("geoflow").warning(
            f"{outside.sum():,} of {len(points):,} points lie outside the grid (longitude {east.first:g} to "
            f"{east.last:g}, latitude {north.first:g} to {north.last:g}), and their values are left empty. "
            f"The first is point {first + 1}, at {points.longitude[first]:g}, {points.latitude[first]:g}."
        )
    if caution := product.conventions().get("caution"):
        logging.getLogger("geoflow").warning(caution)
    columns = {name: values[name].values for name in ("longitude", "latitude", *product.variables)}
    write_csv(output or sys.stdout, columns)
