"""Bjerhammar's (1986) global test: the Earth's field from one gravity anomaly in each of 1,654 blocks.

The anomalies are those of EGM96 to degree 36, on a sphere. Run it as: python catalogs/bjerhammar_global_test.py
"""

import numpy as np
from scipy.linalg import solve_triangular

import geoflow

RADIUS = 6_371_000.0
MODEL = {
    "name": "egm96",
    "reference": {"model": "egm96", "max_degree": 36},
    "conventions": {"w0": "ellipsoid"},
    "quantities": ["height_anomaly", "gravity_anomaly"],
}
# His rms errors on GEM 10B, in metres and mGal. s is the inner sphere's radius over the Earth's.
PRINTED = {
    "dirac, s = 0.9": (14.954, 11.38),
    "dirac, s = 0.95": (3.81, 6.09),
    "dirac, s = 0.97": (9.87, 3.95),
    "robust, s = 0.95": (1.96, 7.05),
    "robust, s = 0.99": (2.09, 6.64),
    "robust, s = 0.999": (1.96, 6.48),
}
METRES_PER_MILLIGAL = RADIUS * 1e-5 / 9.798


def block_centres() -> geoflow.Points:
    """The centres of the equal-area blocks of 5 degrees."""
    bands = np.arange(-87.5, 90, 5)
    counts = np.rint(72 * np.cos(np.radians(bands))).astype(int)
    longitude = np.concatenate([(np.arange(count) + 0.5) * 360 / count for count in counts])
    return geoflow.Points(longitude, np.repeat(bands, counts))


def methods() -> dict[str, geoflow.Dirac | geoflow.Robust | geoflow.InversionFree]:
    """His six settings, and each method with none."""
    return {
        **{f"dirac, s = {s}": geoflow.Dirac(depth=(1 - s) * RADIUS, damping=0) for s in (0.9, 0.95, 0.97)},
        **{
            f"robust, s = {s}": geoflow.Robust(depth=(1 - s) * RADIUS, damping=0, weights="equal")
            for s in (0.95, 0.99, 0.999)
        },
        "dirac, tuned": geoflow.Dirac(),
        "robust, tuned": geoflow.Robust(),
        "inversion_free, tuned": geoflow.InversionFree(),
    }


def kernels(points: geoflow.Points, centres: geoflow.Points, s: float) -> tuple[np.ndarray, np.ndarray]:
    """Stokes's kernel (2.01) in metres per mGal, and Poisson's (7.01)."""
    along = s * points.up() @ centres.up().T
    distance = np.sqrt(1 + s**2 - 2 * along)
    stokes = 1 + 2 / distance - 3 * distance - along * (5 + 3 * np.log((1 - along + distance) / 2))
    return s**2 * METRES_PER_MILLIGAL * stokes, (s**2 - s**4) / distance**3


def unfinished_solutions(
    centres: geoflow.Points, anomaly: np.ndarray, points: geoflow.Points
) -> dict[str, list]:
    """Heights and anomalies from iterations that stop early. geoflow never does, but they bear on the print."""
    system, strengths = kernels(centres, centres, 0.9)[1], np.zeros(len(centres))
    for _ in range(4):  # Gauss-Seidel, from south to north.
        strengths += solve_triangular(system, anomaly - system @ strengths, lower=True)
    found = {"dirac, s = 0.9, four sweeps": [each @ strengths for each in kernels(points, centres, 0.9)]}

    s = 0.95
    system, (stokes, poisson) = kernels(centres, centres, s)[1], kernels(points, centres, s)
    system, poisson = (s**2 * each / each.sum(axis=1, keepdims=True) for each in (system, poisson))
    for name, divisor in [("(1.07b)", system.diagonal()), ("by row sums", s**2)]:
        strengths = (2 * anomaly - system @ (anomaly / divisor)) / divisor
        found[f"robust, s = {s}, step {name}"] = [stokes @ strengths / len(centres), poisson @ strengths]
    return found


def prediction_errors() -> dict[str, dict[str, float]]:
    """For each method and quantity, the standard deviation of the error at 900 random points.

    The mean is left out, since anomalies say nothing of the geoid's degree 0.
    """
    east, north = np.random.default_rng(0).uniform(-1, 1, (2, 900))
    centres, points = block_centres(), geoflow.Points(180 * east, np.degrees(np.arcsin(north)))
    given, truth = (geoflow.predict(MODEL, each, height_type="ellipsoidal") for each in (centres, points))
    anomaly, quantities, predicted = np.asarray(given["gravity_anomaly"]), MODEL["quantities"], {}
    for name, method in methods().items():
        method.fit(centres, anomaly)
        predicted[name] = [method.predict(points, quantity=quantity).value for quantity in quantities]
    return {
        name: {
            quantity: float(np.std(value - truth[quantity]))
            for quantity, value in zip(quantities, values, strict=True)
        }
        for name, values in (predicted | unfinished_solutions(centres, anomaly, points)).items()
    }


if __name__ == "__main__":
    for name, error in prediction_errors().items():
        printed = "   printed {:5.2f} m {:5.2f} mGal".format(*PRINTED[name]) if name in PRINTED else ""
        print(f"{name:34} {error['height_anomaly']:5.2f} m {error['gravity_anomaly']:5.2f} mGal{printed}")
