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
    from geoflow.catalog.store_lookup import find_store_and_catalog
    from geoflow.dataset.opening import open as open_store
    from geoflow.pipeline.exports import export_to
    from geoflow.store.locations import Location

    catalog = find_store_and_catalog(store)[1]
    # One of a catalog's own exports is reached as its runs reach it.
    own = [each.path for each in catalog.exports if each.path.display == file] if catalog else []
    target, options = (own[0], catalog.storage_options) if catalog and own else (Location(file), None)
    dataset = open_store(store, version)
    product = export_to(dataset, target, quantity=quantity, max_degree=max_degree, options=options)
    if caution := product.conventions().get("caution"):
        logging.getLogger("geoflow").warning(caution)
    logging.getLogger("geoflow").info(f"Wrote {', '.join(product.quantities)}.")
    print(target.display)
