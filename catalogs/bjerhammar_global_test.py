"""Bjerhammar's (1986) global test: the Earth's field from one gravity anomaly in each of 1,654 blocks.

The anomalies are those of EGM96 to degree 36, on a sphere. Run it as: python catalogs/bjerhammar_global_test.py
"""

import numpy as np

import geoflow

RADIUS = 6_371_000.0
MODEL = {
    "name": "egm96",
    "reference": {"model": "egm96", "max_degree": 36},
    "conventions": {"w0": "ellipsoid"},
    "quantities": ["height_anomaly", "gravity_anomaly"],
}


def block_centres() -> geoflow.Points:
    """The centres of the equal-area blocks of 5 degrees."""
    bands = np.arange(-87.5, 90, 5)
    counts = np.rint(72 * np.cos(np.radians(bands))).astype(int)
    longitude = np.concatenate([(np.arange(count) + 0.5) * 360 / count for count in counts])
    return geoflow.Points(longitude, np.repeat(bands, counts))


def prediction_errors() -> dict[str, dict[str, float]]:
    """For each method and quantity, the standard deviation of the error at 900 random points."""
    east, north = np.random.default_rng(0).uniform(-1, 1, (2, 900))
    centres, points = block_centres(), geoflow.Points(180 * east, np.degrees(np.arcsin(north)))
    given, truth = (geoflow.predict(MODEL, each, height_type="ellipsoidal") for each in (centres, points))
    methods = {
        "robust, s = 0.99": geoflow.Robust(depth=0.01 * RADIUS, damping=0, weights="equal"),
        "robust, tuned": geoflow.Robust(),
        "dirac, s = 0.95": geoflow.Dirac(depth=0.05 * RADIUS, damping=0),
        "dirac, tuned": geoflow.Dirac(),
        "inversion_free, tuned": geoflow.InversionFree(),
    }
    errors = {}
    for name, method in methods.items():
        method.fit(centres, given["gravity_anomaly"])
        errors[name] = {
            quantity: float(np.std(method.predict(points, quantity=quantity).value - truth[quantity]))
            for quantity in MODEL["quantities"]
        }
    return errors


if __name__ == "__main__":
    for name, error in prediction_errors().items():
        print(f"{name:22} {error['height_anomaly']:5.2f} m {error['gravity_anomaly']:5.2f} mGal")
