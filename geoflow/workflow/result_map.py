"""A map of a version that is small enough to keep in Prefect, however large the grid."""

import base64
import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.arrays import Floats
from geoflow.pipeline.work.executor import Executor, ThreadExecutor
from geoflow.store.store import Store
from geoflow.workflow.thumbnail import draw_thumbnail

# Nodes along a side. The picture is kept in Prefect's database, and this holds it to some tens of kB.
MOST_NODES = 360
# Nodes that the client reads by itself, in about a second: a global grid at 5 arcminutes has 9 million.
MOST_READ_HERE = 10_000_000


def map_address(store: Store, version: str, variable: str, helpers: Callable[[], Executor]) -> str:
    """The map as a ``data:`` URL, since a browser may not reach the store. ``helpers`` read a large grid."""
    grid = store.open(version)[variable]
    step = math.ceil(max(grid.shape) / MOST_NODES)
    rows = np.arange(0, grid.shape[0], step)
    # A band for each row of chunks, so that none is read twice and the whole grid is never in memory.
    bands = np.split(rows, np.flatnonzero(np.diff(rows // grid.encoding["chunks"][0])) + 1)
    executor = helpers() if grid.size > MOST_READ_HERE else ThreadExecutor(1)
    read = dict(executor.map(partial(_read_band, store, version, variable, step), bands, label="map"))
    values = np.vstack([read[index] for index in range(len(bands))])
    title = f"{grid.attrs['long_name']} ({grid.attrs['units']})"
    picture = draw_thumbnail(values, grid["longitude"].values, grid["latitude"].values, title)
    return f"data:image/svg+xml;base64,{base64.b64encode(picture.encode()).decode()}"


def _read_band(store: Store, version: str, variable: str, step: int, rows: NDArray[np.int_]) -> Floats:
    return store.open(version)[variable][rows[0] : rows[-1] + 1 : step, ::step].values
