"""Error degree variances for a model whose file states none."""

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.quantities import MILLIGAL
from geoflow.reference.model import HarmonicModel

# Satellite-only models end between these degrees. From an orbit 220 km up, the variance of their noise
# grows e-fold in R / (2 h) degrees.
_SATELLITE_DEGREES, _E_FOLDING = range(100, 331), 15.0


def typical_error_variances(model: HarmonicModel) -> Floats:
    """Of the potential, by degree."""
    degree = np.arange(model.max_degree + 1)
    if (fading := _fading_degree(model)) is not None:
        # Damping has taken the signal out of its last degrees, and what is missing there is error.
        missing = 1 / (1 + np.exp((fading - degree) / _E_FOLDING))
        anomaly = 1e-4 * np.minimum(1, degree / 100) ** 3 + missing * 192 / np.maximum(degree, 100)
    else:
        level, knee, power = (0.27, 120, 2.5) if "egm96" in model.name.lower() else (0.02, 100, 8.0)
        anomaly = level * np.minimum(1, degree / knee) ** power
    return np.where(degree < 2, 0.0, anomaly * (MILLIGAL * model.radius / np.maximum(degree - 1, 1)) ** 2)


def _fading_degree(model: HarmonicModel) -> int | None:
    """Where a damped satellite-only model falls for good below half of the power of Kaula's rule."""
    if model.max_degree not in _SATELLITE_DEGREES:
        return None
    degree = np.arange(model.max_degree + 1)
    share = (model.cosine**2 + model.sine**2).sum(axis=1) * degree**4.0 / (1e-10 * (2 * degree + 1))
    fading = int(degree[share > 0.5].max(initial=0))
    return fading if fading in _SATELLITE_DEGREES and share[-1] < 0.25 else None
