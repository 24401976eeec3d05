"""The catalog's reference model."""

import logging

from geoflow.catalog.catalog import Catalog
from geoflow.errors import InputError
from geoflow.formats.models.built_in import BUILT_IN
from geoflow.formats.reading import read_model
from geoflow.inputs.fetch import local_files
from geoflow.inputs.stations import Input
from geoflow.reference.field import ReferenceField
from geoflow.store.locations import Location

logger = logging.getLogger("geoflow")


def load_reference(catalog: Catalog) -> tuple[ReferenceField, Input]:
    """The catalog's model, in its conventions."""
    reference = catalog.reference
    settings = reference.model_dump(include={"max_degree", "epoch", "gm", "radius", "tide_system"})
    if isinstance(reference.model, Location):
        files = local_files(reference.model, reference.sha256, catalog.storage_options)
        file = next(files)
        model = read_model(file.content, label=file.display, **settings)
        used = Input("reference", file.display, file.digest())
        if next(files, None) is not None:
            raise InputError(f"reference.model: {reference.model.display} matches several files. Name one.")
    else:
        model = read_model(reference.model, **settings)
        used = Input("reference", reference.model, BUILT_IN[reference.model].sha256)
    conventions = catalog.conventions
    field = ReferenceField(
        model,
        ellipsoid=catalog.ellipsoid,
        w0=conventions.w0,
        tide_system=conventions.tide_system,
        crust=conventions.crust,
    )
    if field.assumed_tide_system:
        logger.warning(
            f"{used.path} states no tide system. By its C20 it is {field.assumed_tide_system}: "
            "confirm that with `tide_system` under `reference`."
        )
    return field, used
