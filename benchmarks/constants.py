"""How far Auvergne's misfit to its levelling moves when one empirical constant is halved or doubled."""

from importlib import import_module
from typing import Any
from unittest.mock import patch

import numpy as np

import geoflow
from benchmarks.accuracy import shipped
from benchmarks.harness import DATA

# Those that act on gridded ground data with terrain, on a satellite model.
_CONSTANTS = {
    "reference.errors": ("_SATELLITE_NOISE", "_EGM2008_AT_WORST", "_BEFORE_GRACE"),
    "covariance.fit.source_terms": (
        "_GUESSED_WITHIN",
        "_BLUR",
        "_OTHER_DATUM",
        "USUAL_LENGTH",
        "USUAL_SHARE",
    ),
    "covariance.fit.findings": ("_SIGNIFICANT",),
    "covariance.relief": ("_SPACINGS", "_LONGEST", "_ON_GROUND"),
    "covariance.roughness": ("_SUPPORT",),
    "covariance.noise": ("_LEAST_MISMATCH",),
    "pipeline.tile.surroundings": ("_REACH",),
}


def _misfit() -> float:
    latitude, longitude, levelled = np.loadtxt(DATA / "auvergne/gnss.dat").T
    found = geoflow.predict(shipped("auvergne"), {"longitude": longitude, "latitude": latitude})
    return round(100 * (levelled - found.height_anomaly).std(), 2)


def measure(full: bool) -> dict[str, Any]:
    """Standard deviations in cm. The quick size varies only the reference's constants."""
    figures = {"as_they_are": _misfit()}
    for path, names in list(_CONSTANTS.items())[: None if full else 1]:
        module = import_module(f"geoflow.{path}")
        for name in names:
            for label, factor in (("halved", 0.5), ("doubled", 2.0)):
                with patch.object(module, name, factor * getattr(module, name)):
                    figures[f"{path}.{name} {label}"] = _misfit()
    return figures
