"""A closed loop: observations of EGM2008 to degree 720, solved on a reference cut at 180."""

import numpy as np
import xarray as xr

from geoflow.catalog.loading import load_catalog
from geoflow.inputs.simulation import scatter, true_values
from geoflow.pipeline.recompute import recompute
from geoflow.pipeline.work.executor import ThreadExecutor

TRUE_DEGREE, REFERENCE_DEGREE = 720, 180
PLACES = {"pole": (0, 90), "dateline": (180, -20), "himalaya": (86, 29), "plains": (-100, 45)}


def truth(quantity, points, height_type="orthometric"):
    return true_values(quantity, points, TRUE_DEGREE, height_type)


def columns(points, **others):
    return {"longitude": points.longitude, "latitude": points.latitude, "height": points.height} | others


def source(quantity, points, sigma, generator, **keys):
    """A catalog's entry that holds noisy values in memory."""
    value = truth(quantity, points, keys.get("height_type", "orthometric"))
    value = value + generator.normal(0, sigma, len(points))
    return {
        "path": columns(points, value=value),
        "quantity": quantity,
        "name": quantity,
        "sigma": sigma,
    } | keys


def catalog(observations, quantities=("height_anomaly",), **keys):
    reference = {"model": "egm2008", "max_degree": REFERENCE_DEGREE}
    return {
        "name": "loop",
        "reference": reference,
        "observations": observations,
        "quantities": list(quantities),
    } | keys


def closed_loop(centre, quantities=("height_anomaly",), *, seed=0, count=8000, radius=5.0, **keys):
    """A catalog of disturbances at 0 to 3 km with 1 mGal of noise, and 400 check points in its inner 40 %."""
    generator = np.random.default_rng(seed)
    observations = source(
        "gravity_disturbance", scatter(generator, count, centre, radius, 3000), 1.0, generator
    )
    return catalog([observations], quantities, **keys), scatter(generator, 400, centre, 0.4 * radius, 3000)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def errors(found, quantity, points):
    """The true errors of a prediction, and the sigmas that it states."""
    return found[quantity].to_numpy() - truth(quantity, points), found[f"{quantity}_sigma"].to_numpy()


def solve_grid(catalog, workers=2):
    """Publish with neither Prefect nor Dask. Return the summary and the grid."""
    summary = recompute(load_catalog(catalog), ThreadExecutor(workers))
    return summary, xr.open_zarr(summary.path, chunks=None).load()
