"""A closed loop of unlabelled surveys with biases, beside a dense estimator that knows the covariances."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import solve
from scipy.special import legendre_p_all

import geoflow
from benchmarks.harness import rms
from benchmarks.surveys.earth import REFERENCES, satellite_variances, write_satellite_model
from geoflow.formats.reading import read_model
from geoflow.inputs.simulation import scatter, true_values

_PLACES = (20, 45), (-100, 40), (135, -25), (25, -10), (-55, -15), (100, 60)
_STATIONS, _PATCHES, _RADIUS, _TRUE_DEGREE = 6000, 60, 5, 720
_METRES_PER_MGAL = 6.371e6 / 9.81e5


def _dense(stations: geoflow.Points, marks: geoflow.Points, patch: Any, bias: float, residual: Any) -> Any:
    """Collocation by Legendre's series. It knows how fast patches change, and not which station is in which."""
    truth, degree = read_model("egm2008", max_degree=_TRUE_DEGREE), np.arange(_TRUE_DEGREE + 1)
    variances = (truth.cosine**2 + truth.sine**2).sum(axis=1) * (degree - 1) ** 2
    known = REFERENCES["satellite"] + 1
    variances *= residual.var() / variances[known:].sum()
    variances[:known] = satellite_variances(degree[:known]) * (degree[:known] > 1)
    angles = np.linspace(0, np.radians(2 * _RADIUS), 8000)
    legendre = legendre_p_all(_TRUE_DEGREE, np.cos(angles))[0]
    among, to_marks = (np.arccos(np.minimum(each.up() @ stations.up().T, 1)) for each in (stations, marks))
    # An exponential with the area of a patch.
    length = np.radians(_RADIUS) * np.sqrt(np.mean(patch == patch[:, None]) / 2)
    matrix = np.interp(among, angles, variances @ legendre + bias**2 * np.exp(-angles / length))
    cross = np.interp(to_marks, angles, variances / np.maximum(degree - 1, 1) @ legendre)
    return _METRES_PER_MGAL * cross @ solve(matrix + np.eye(len(matrix)), residual, assume_a="pos")


def closed_loop(seed: int, bias: float, folder: Path) -> tuple[Any, Any, Any]:
    """At 400 marks: geoflow's errors, its sigmas, and the dense estimator's errors. The bias is in mGal."""
    generator, centre = np.random.default_rng(seed), _PLACES[seed]
    stations, marks, middles = (
        scatter(generator, *each)
        for each in ((_STATIONS, centre, _RADIUS), (400, centre, 3), (_PATCHES, centre, _RADIUS))
    )
    patch = (stations.up() @ middles.up().T).argmax(axis=1)
    error = generator.normal(size=_STATIONS) + bias * generator.normal(size=_PATCHES)[patch]
    value = true_values("gravity_anomaly", stations, _TRUE_DEGREE) + error
    model = write_satellite_model(
        folder / "model.gfc", read_model("egm2008", max_degree=240), "satellite", seed
    )
    alone = {"name": "patches", "reference": str(model), "quantities": ["height_anomaly", "gravity_anomaly"]}
    table = {name: getattr(stations, name) for name in ("longitude", "latitude", "height")} | {"value": value}
    observed = {"observations": [{"path": table, "quantity": "gravity_anomaly", "sigma": 1.0}]}
    found, truth = (
        geoflow.predict(alone | observed, marks),
        true_values("height_anomaly", marks, _TRUE_DEGREE),
    )
    residual = value - geoflow.predict(alone, stations).gravity_anomaly.to_numpy()
    dense = geoflow.predict(alone, marks).height_anomaly + _dense(stations, marks, patch, bias, residual)
    return found.height_anomaly - truth, found.height_anomaly_sigma, dense - truth


def measure(full: bool) -> dict[str, Any]:
    """Over two places, or six."""
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, bias in (("biased", 2.0), ("unbiased", 0.0)):
            loops = [closed_loop(seed, bias, Path(folder)) for seed in range(len(_PLACES) if full else 2)]
            error, sigma, dense = np.swapaxes(loops, 0, 1)
            figures |= {
                f"{name}_error_cm": 100 * rms(error),
                f"{name}_over_dense": rms(error) / rms(dense),
                f"{name}_worst_over_dense": max(
                    rms(ours) / rms(best) for ours, best in zip(error, dense, strict=True)
                ),
                f"{name}_over_sigma": rms(error / sigma),
            }
    return figures
