"""Modules that have moved since the first release. Programs that import them by their old paths keep working."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# The old package, the new one, and the modules that kept their names.
_RELOCATED = (
    ("pipeline", "geodesy", "units"),
    ("solvers", "geodesy", "equal_area"),
    ("covariance", "linalg", "lapack"),
    ("solvers", "linalg", "adjustment"),
    ("covariance", "covariance.kernel", "assembly operators spectra tables"),
    ("covariance", "covariance.fit", "fitting likelihood clusters"),
    ("solvers", "solvers.calibrated", "tuning stokes calibration"),
    ("solvers", "solvers.collocation", "coefficients trend"),
    ("solvers", "solvers.bjerhammar", "linear_systems"),
    ("formats", "formats.base", "files limits text cells dates headings icgem"),
    ("formats", "formats.tables", "angles arrays delimited mgd77t parquet roles xlsx"),
    ("formats", "formats.grids", "gdf gravsoft gtx isg netcdf rasters variables zarr_store"),
    ("formats", "formats.models", "bare_model built_in coefficients degree_variances geographiclib gfc"),
    ("pipeline", "store", "locations"),
    ("pipeline", "catalog", "catalog"),
    ("pipeline", "inputs", "fetch plausibility simulation"),
    ("pipeline", "pipeline.work", "executor digests station_index"),
    ("pipeline", "pipeline.field", "sources nodes parameters parameter_definitions"),
    ("pipeline", "pipeline.quality", "diagnostics controls summary statistics"),
    ("pipeline", "analyses", "prediction validation comparison error_covariance corrections"),
    ("workflow", "workflow.cluster", "executor batches dask_worker remote_call"),
)
# Each old module, and the ones that now hold its names.
NEW_HOMES = {
    **{f"{old}.{name}": f"{new}.{name}" for old, new, names in _RELOCATED for name in names.split()},
    "covariance.compiled": "linalg.intrinsics",
    "solvers.finite_cholesky": "linalg.sparse_cholesky",
    "covariance.kernel": "covariance.kernel.kernel",
    "covariance.finite": "covariance.finite.functions",
    "covariance.finite_assembly": "covariance.finite.assembly",
    "covariance.finite_kernel": "covariance.finite.kernel",
    "solvers.layout": "solvers.calibrated.neighbours",
    "solvers.quadtree": "solvers.calibrated.rings",
    "solvers.calibration_spectrum": "solvers.calibrated.spectrum",
    "solvers.collocation": "solvers.collocation.method solvers.collocation.estimator",
    "solvers.collocation_solution": "solvers.collocation.solution",
    "solvers.finite": "solvers.finite.method solvers.finite.estimator",
    "solvers.finite_exact": "solvers.finite.exact",
    "solvers.finite_system": "solvers.finite.system",
    "solvers.dirac": "solvers.bjerhammar.dirac solvers.bjerhammar.estimators",
    "solvers.dirac_carriers": "solvers.bjerhammar.carriers",
    "solvers.dirac_kernel": "solvers.bjerhammar.impulses",
    "solvers.robust": "solvers.bjerhammar.robust solvers.bjerhammar.estimators",
    "solvers.inversion_free": "solvers.bjerhammar.inversion_free solvers.bjerhammar.estimators",
    "formats.contents": "formats.base.contents formats.description",
    "formats.geotiff": "formats.grids.gdal",
    "formats.table": "formats.tables.table formats.tables.positions",
    "formats.layout": "formats.tables.extent",
    "pipeline.catalog_fields": "catalog.fields",
    "pipeline.catalog_grid": "catalog.grid",
    "pipeline.catalog_loading": "catalog.loading",
    "pipeline.catalog_methods": "catalog.methods",
    "pipeline.catalog_schema": "catalog.schema",
    "pipeline.catalog_sources": "catalog.sources",
    "pipeline.catalog_yaml": "catalog.yaml",
    "pipeline.stores": "catalog.store_lookup",
    "pipeline.fetch_remote": "inputs.remote",
    "pipeline.inputs_source": "inputs.stations inputs.file_reader",
    "pipeline.inputs_mosaic": "terrain.mosaic",
    "pipeline.inputs": "inputs.points inputs.reference inputs.terrain inputs.stations",
    "pipeline.init": "inputs.draft.catalog",
    "pipeline.init_grid": "inputs.draft.grid",
    "pipeline.init_reading": "inputs.draft.reading",
    "pipeline.shared": "pipeline.work.cache",
    "pipeline.background": "pipeline.field.known",
    "pipeline.gathering": "pipeline.tile.gather",
    "pipeline.tile_solution": "pipeline.tile.solution",
    "pipeline.costs": "analyses.costs pipeline.work.memory",
    "workflow.clusters": "workflow.cluster.kinds",
    "workflow.server": "workflow.server.starting",
    "workflow.prefect_server": "workflow.server.prefect_server_process",
}


def former_names(module: str) -> Callable[[str], Any]:
    """A module's ``__getattr__``, for one that was split, or that has become a package."""

    def find(name: str) -> Any:
        for home in () if name.startswith("__") else _homes(module):
            if hasattr(found := import_module(home), name):
                return getattr(found, name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


def keep_old_paths() -> None:
    """Each package that has lost modules calls this. Python asks the finder last, where it finds no file."""
    if not any(isinstance(finder, _OldPathFinder) for finder in sys.meta_path):
        sys.meta_path.append(_OldPathFinder())


def _homes(module: str) -> list[str]:
    package, _, rest = module.partition(".")
    return [f"geoflow.{each}" for each in NEW_HOMES.get(rest, "").split() if package == "geoflow"]


class _OldPathFinder:
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, _OldPathLoader()) if _homes(name) else None


class _OldPathLoader(Loader):
    def exec_module(self, module: ModuleType) -> None:
        if len(homes := _homes(module.__name__)) == 1:
            sys.modules[module.__name__] = import_module(homes[0])
        else:
            vars(module)["__getattr__"] = former_names(module.__name__)
