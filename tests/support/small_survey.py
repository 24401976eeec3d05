"""A catalog that is solved in a moment, in a dozen tiles, for tests of what happens around the solving."""

import numpy as np
import xarray as xr
import yaml

from geoflow.catalog.loading import load_catalog
from geoflow.pipeline.recompute import recompute
from geoflow.pipeline.work.executor import ThreadExecutor


def write_survey(folder, shift=0.0):
    """Write survey.csv. ``shift`` raises its eastern half, in mGal."""
    generator = np.random.default_rng(0)
    longitude, latitude = generator.uniform([10, 45], [13, 47], (240, 2)).T
    value = 20 * np.sin(3 * longitude) * np.cos(4 * latitude) + generator.normal(0, 1, 240)
    table = np.column_stack([longitude, latitude, 0 * value, value + shift * (longitude > 11.5)])
    np.savetxt(folder / "next.csv", table, "%.5f", ",", header="longitude,latitude,height,value", comments="")
    (folder / "next.csv").replace(folder / "survey.csv")


def write_catalog(folder, file="catalog.yaml", source=None, **keys):
    """Write a catalog and its survey, and return the catalog's path. Its output is ``folder/out``."""
    folder.mkdir(exist_ok=True)
    write_survey(folder)
    catalog = {
        "name": "survey",
        "reference": {"model": "egm96", "max_degree": 60},
        "observations": [
            {"path": "survey.csv", "quantity": "gravity_anomaly", "sigma": 1.0} | (source or {})
        ],
        "quantities": ["height_anomaly"],
        "grid": {"region": [10, 13, 45, 47], "spacing": 0.25},
        "tiles": {"points": 60},
        "output": "out",
    }
    (folder / file).write_text(yaml.safe_dump(catalog | keys))
    return folder / file


def solve_here(catalog):
    """Publish a catalog with neither Prefect nor Dask, and return the grid."""
    return xr.open_zarr(recompute(load_catalog(catalog), ThreadExecutor(1)).path, chunks=None).load()


def assert_same_grid(found, expected):
    """To a micrometre."""
    xr.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)
    assert np.isfinite(found.height_anomaly).all()
