"""Grids of the geoid, gravity and deflections of the vertical, each with its error.

Only the names listed here are public. They load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from geoflow.dataset.registration import register_accessor as _register_accessor
from geoflow.errors import GeoflowError, InputError, RunError
from geoflow.version import __version__

_HOMES = {
    "run": "geoflow.workflow.run",
    "predict": "geoflow.analyses.prediction",
    "validate": "geoflow.analyses.validation",
    "error_covariance": "geoflow.analyses.error_covariance",
    "coefficient_corrections": "geoflow.analyses.corrections",
    "open": "geoflow.dataset.opening",
    "Points": "geoflow.geodesy.points",
    "Collocation": "geoflow.solvers.collocation.estimator",
    "Finite": "geoflow.solvers.finite.estimator",
    "Dirac": "geoflow.solvers.bjerhammar.estimators",
    "Robust": "geoflow.solvers.bjerhammar.estimators",
    "InversionFree": "geoflow.solvers.bjerhammar.estimators",
    "Helmert": "geoflow.solvers.helmert",
    "empirical_covariance": "geoflow.covariance.empirical",
    # For users' own flows.
    "Catalog": "geoflow.catalog.catalog",
    "load_catalog": "geoflow.catalog.loading",
    "read_catalog_keys": "geoflow.catalog.loading",
    "recompute_catalog": "geoflow.workflow.flow",
    "prefect_server": "geoflow.workflow.server.starting",
    "markdown_table": "geoflow.workflow.artifact",
}

# Editors read this list and the imports below without running anything, so both are written out.
__all__ = [
    "Catalog",
    "Collocation",
    "Dirac",
    "Finite",
    "GeoflowError",
    "Helmert",
    "InputError",
    "InversionFree",
    "Points",
    "Robust",
    "RunError",
    "__version__",
    "coefficient_corrections",
    "empirical_covariance",
    "error_covariance",
    "load_catalog",
    "markdown_table",
    "open",
    "predict",
    "prefect_server",
    "read_catalog_keys",
    "recompute_catalog",
    "run",
    "validate",
]

if TYPE_CHECKING:
    from geoflow.analyses.corrections import coefficient_corrections
    from geoflow.analyses.error_covariance import error_covariance
    from geoflow.analyses.prediction import predict
    from geoflow.analyses.validation import validate
    from geoflow.catalog.catalog import Catalog
    from geoflow.catalog.loading import load_catalog, read_catalog_keys
    from geoflow.covariance.empirical import empirical_covariance
    from geoflow.dataset.opening import open
    from geoflow.geodesy.points import Points
    from geoflow.solvers.bjerhammar.estimators import Dirac, InversionFree, Robust
    from geoflow.solvers.collocation.estimator import Collocation
    from geoflow.solvers.finite.estimator import Finite
    from geoflow.solvers.helmert import Helmert
    from geoflow.workflow.artifact import markdown_table
    from geoflow.workflow.flow import recompute_catalog
    from geoflow.workflow.run import run
    from geoflow.workflow.server.starting import prefect_server
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'geoflow' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)


_register_accessor()
