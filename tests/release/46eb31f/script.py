"""A user's program for the release 46eb31f: python script.py CATALOG. It prints its results as JSON."""

import json
import sys

import numpy as np

import geoflow
from geoflow.errors import InputError
from geoflow.pipeline.catalog import Catalog
from geoflow.pipeline.catalog_loading import load_catalog
from geoflow.pipeline.prediction import predict
from geoflow.pipeline.validation import validate
from geoflow.solvers.collocation import Collocation
from geoflow.solvers.dirac import Dirac
from geoflow.workflow.run import run

catalog = load_catalog(sys.argv[1])
assert isinstance(catalog, Catalog)
assert (run, predict, validate) == (geoflow.run, geoflow.predict, geoflow.validate)
assert (Collocation, Dirac) == (geoflow.Collocation, geoflow.Dirac)

summary = geoflow.run(catalog=sys.argv[1], output=None, workers=None, scheduler=None)
grid = geoflow.open(store=sys.argv[1], version=summary.version, storage_options=None)
marks = geoflow.Points([11.0, 11.1], 46.0, height=0.0, elevation=None, azimuth=0.0)
predicted = geoflow.predict(catalog=catalog, points=marks, height_type="orthometric")
covariance = geoflow.error_covariance(catalog, marks, quantity="height_anomaly", height_type="orthometric")
results = {
    "tiles": summary.tiles["total"],
    "grid": float(grid.geoflow.sample(longitude=11, latitude=46).height_anomaly),
    "predict": predicted.height_anomaly[0],
    "error_covariance": covariance[0, 1],
    "validate": geoflow.validate(catalog, executor=None)["cross_validation"][1]["rms"],
    "coefficients": 1e9 * geoflow.coefficient_corrections(catalog, max_degree=20).cosine_sigma[10, 3],
}

longitude, latitude = np.random.default_rng(0).uniform([10.5, 45.5], [11.5, 46.5], (200, 2)).T
stations, anomaly = geoflow.Points(longitude, latitude), 15 * np.sin(9 * longitude) * np.cos(7 * latitude)
for estimator in (
    Collocation(**{"name": "collocation", "covariance": {"depth": 8000}, "trend": "constant"}),
    geoflow.Finite(reference_degree=360, function="k1", support=60_000, trend=None),
    Dirac(reference_degree=360, error_variances=[0, 0, 1], carriers="grid", spacing=0.1),
    geoflow.Robust(reference_degree=360, radius=6.37e6, weights="equal"),
    geoflow.InversionFree(reference_degree=360, power=2, neighbours=8),
):
    value, sigma = estimator.fit(stations, anomaly, quantity="gravity_anomaly", sigma=1).predict(marks)
    results[type(estimator).__name__] = value[0]
results["empirical"] = geoflow.empirical_covariance(stations, anomaly, spacing=0.1, classes=3).covariance[1]
helmert = geoflow.Helmert(variance=0.01, length=5, sigma=0.1).fit([[0, 0], [9, 0]], [[1, 2], [10, 2]])
results["helmert"] = helmert.predict([[4, 4]]).value[0, 0]
try:
    Dirac(dampnig=1)
except InputError:
    print(json.dumps(results))
