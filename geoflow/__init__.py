"""Grids of the geoid, gravity and deflections of the vertical, each with its error.

Only the names listed here are public. They load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import Any

from geoflow.dataset.registration import register_accessor as _register_accessor
from geoflow.errors import GeoflowError, InputError, RunError
from geoflow.version import __version__

_HOMES = {
    "run": "geoflow.workflow.run",
    "predict": "geoflow.pipeline.prediction",
    "validate": "geoflow.pipeline.validation",
    "error_covariance": "geoflow.pipeline.error_covariance",
    "coefficient_corrections": "geoflow.pipeline.corrections",
    "open": "geoflow.dataset.opening",
    "Points": "geoflow.geodesy.points",
    "Collocation": "geoflow.solvers.collocation",
    "Finite": "geoflow.solvers.finite",
    "Dirac": "geoflow.solvers.dirac",
    "Robust": "geoflow.solvers.robust",
    "InversionFree": "geoflow.solvers.inversion_free",
    "Helmert": "geoflow.solvers.helmert",
    "empirical_covariance": "geoflow.covariance.empirical",
}

__all__ = ["GeoflowError", "InputError", "RunError", "__version__", *_HOMES]

_register_accessor()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'geoflow' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
