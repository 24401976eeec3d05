"""Make the stitched draft a version, with all that it says about itself."""

import json
from typing import Any

from geoflow.catalog.catalog import Catalog
from geoflow.geodesy.quantities import BOUGUER
from geoflow.pipeline.quality.records import Diagnostics
from geoflow.pipeline.quality.warnings import height_note
from geoflow.pipeline.stages.read import Survey, planned_note
from geoflow.pipeline.stages.stitch import Stitched
from geoflow.pipeline.work.digests import digest
from geoflow.pipeline.work.workspace import Workspace
from geoflow.store.store import Store
from geoflow.terrain.surface import WATER_DENSITY
from geoflow.terrain.topography import BOUGUER_RADIUS
from geoflow.version import __version__

# Keys that do not change the result. Files count by their content, wherever they lie.
_NOT_IN_DIGEST = {"output", "exports", "keep", "schedule", "cluster", "path"}


def publish(
    workspace: Workspace,
    store: Store,
    survey: Survey,
    stitched: Stitched,
    diagnostics: Diagnostics,
    used: frozenset[str],
    latest: bool,
) -> str:
    """Return the version's id. It keeps the ``used`` records from being pruned."""
    attributes = _attributes(workspace.catalog, survey, diagnostics)
    return store.publish(stitched.draft, stitched.receipts, attributes, diagnostics, work=used, latest=latest)


def repeated_version(catalog: Catalog, store: Store, survey: Survey, *, latest: bool) -> str | None:
    """The version that this run would repeat: the latest, or the newest if it was kept back."""
    version = store.latest() if latest else next(reversed(store.versions()), None)
    same = version and store.attributes(version).get("run_digest") == _run_digest(catalog, survey)
    return version if same else None


def _run_digest(catalog: Catalog, survey: Survey) -> str:
    """Of all that decides the result."""

    def settings(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: settings(each) for key, each in value.items() if key not in _NOT_IN_DIGEST}
        return list(map(settings, value)) if isinstance(value, list) else value

    keys = catalog.public() | {"reference": survey.known_digest}
    return digest(settings(keys), [each.sha256 for each in survey.inputs])


def _bouguer_note(catalog: Catalog) -> str | None:
    masses = ("a flat plate", f"all terrain within {BOUGUER_RADIUS / 1000:.1f} km on the sphere")
    used = [
        f"{name} subtracts {each}"
        for name, each in zip(BOUGUER, masses, strict=True)
        if name in catalog.quantities
    ]
    if not used:
        return None
    density = catalog.terrain_grids[0].density
    rock = f"{density:g} kg/m3" if isinstance(density, float) else "varying density"
    return f"{'; '.join(used)}. Rock of {rock} replaces sea water of {WATER_DENSITY:g} kg/m3. No indirect effect."


def _attributes(catalog: Catalog, survey: Survey, diagnostics: Diagnostics) -> dict[str, Any]:
    field = survey.known.field
    assert catalog.grid is not None
    methods = catalog.methods
    return {
        "title": catalog.name,
        "geoflow_version": __version__,
        "ellipsoid": catalog.ellipsoid,
        "w0": field.w0,
        "tide_system": field.tide_system,
        "reference_model": field.model.name,
        "reference_degree": field.degree,
        "method": ", ".join(method.name for method in methods),
        "sigma_kind": methods[0].sigma_kind if len(methods) == 1 else "calibrated",
        "height": catalog.grid.height,
        "height_type": catalog.grid.height_type,
        "orthometric": catalog.conventions.orthometric,
        "height_note": height_note(catalog),
        "bouguer_note": _bouguer_note(catalog),
        "block_means": int(catalog.grid.block_means),
        "vertical_datum": catalog.datum_source and catalog.datum_source.name,
        "crs": catalog.crs,
        "vertical_crs": catalog.vertical_crs,
        "crust": catalog.conventions.crust,
        "planned_note": planned_note(catalog),
        "catalog": json.dumps(catalog.public()),
        "inputs": json.dumps([each._asdict() for each in survey.inputs]),
        "parameters": json.dumps(diagnostics["parameters"]),
        "run_digest": _run_digest(catalog, survey),
    }
