"""Read one source as a run would, and simulate surveys to read."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from geoflow.catalog.loading import load_catalog
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.inputs.reference import load_reference
from geoflow.inputs.stations import SourceReader, Stations
from geoflow.inputs.terrain import TerrainReader

BASE = {
    "name": "test",
    "reference": {"model": "egm2008", "max_degree": 360},
    "quantities": ["height_anomaly"],
}
_SCRATCH = tempfile.TemporaryDirectory()


@cache
def egm2008(degree=360):
    return load_reference(load_catalog(BASE | {"reference": {"model": "egm2008", "max_degree": degree}}))[0]


def read_terrain(catalog):
    """The heights, and their exhausted reader."""
    reader = TerrainReader(catalog, egm2008(), Path(_SCRATCH.name))
    return reader.ground().heights, reader


def read_source(path, *, terrain=None, folder=None, storage_options=None, **keys):
    """All stations of a source, of gravity anomalies unless said otherwise, and its exhausted reader."""
    sections = {
        "observations": [{"path": path, "quantity": "gravity_anomaly", **keys}],
        "terrain": None if terrain is None else {"path": terrain},
        "storage_options": storage_options,
    }
    catalog = load_catalog(BASE | sections, folder=folder)
    grid = None if terrain is None else read_terrain(catalog)[0]
    reader = SourceReader(catalog, catalog.observations[0], egm2008(), grid)
    return Stations.concatenate(list(reader.pieces())), reader


def simulated(quantity, longitude, latitude, height, degree=360, height_type="orthometric"):
    """Columns of a survey, with values from EGM2008 in the quantity's unit."""
    points, field = Points(longitude, latitude, height), egm2008(degree)
    values = field.evaluate([QUANTITIES[quantity]], field.locate(points, height_type))[quantity]
    columns = {"longitude": points.longitude, "latitude": points.latitude, "height": points.height}
    return columns | {"value": np.asarray(values) / QUANTITIES[quantity].unit_in_si}


def write_table(path, columns, **options):
    path.parent.mkdir(exist_ok=True)
    pd.DataFrame(columns).to_csv(path, index=False, **options)
    return path
