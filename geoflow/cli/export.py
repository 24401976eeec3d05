"""``geoflow export``."""

import logging
from typing import Annotated

import typer

from geoflow.cli.versions import StoreName


def export(
    store: StoreName,
    file: Annotated[str, typer.Argument(help="Ends in .gtx, .tif, .isg, .nc, .gri, .csv or .gfc.")],
    quantity: Annotated[str | None, typer.Option(help="Needed where several would fit.")] = None,
    max_degree: Annotated[
        int | None, typer.Option(min=2, help="For .gfc. Default: all the grid holds.")
    ] = None,
    version: Annotated[str | None, typer.Option(help="An id or a tag. Default: the latest.")] = None,
) -> None:
    """Write a published grid in the format that the file's ending names."""
    from geoflow.dataset.opening import open as open_store
    from geoflow.pipeline.exports import export_to
    from geoflow.store.locations import Location

    target = Location(file)
    product = export_to(open_store(store, version), target, quantity=quantity, max_degree=max_degree)
    if caution := product.conventions().get("caution"):
        logging.getLogger("geoflow").warning(caution)
    logging.getLogger("geoflow").info(f"Wrote {', '.join(product.quantities)}.")
    print(target.display)
