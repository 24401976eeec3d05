"""Where each source's stations lie, for the map. They are thinned by place, so that a lone one is never lost."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.pipeline.work.executor import Executor
from geoflow.pipeline.work.station_list import StationList
from geoflow.pipeline.work.station_rows import StationRows
from geoflow.tiling.cells import LEVELS

# So many dots fill a map. The sources share them equally.
MOST_PLACES = 30_000


def places_by_source(executor: Executor, stations: StationList, rows: Mapping[int, int]) -> dict[int, Floats]:
    """Longitudes and latitudes, of shape (2, n). ``rows`` counts the stations of each source's id."""
    fractions = {source: MOST_PLACES / len(rows) / max(count, 1) for source, count in rows.items()}
    shares = stations.map(executor, partial(_places, fractions), "solve (mapping stations)")
    return {source: np.hstack([np.zeros((2, 0)), *(each[source] for each in shares)]) for source in rows}


def _places(fractions: Mapping[int, float], stations: StationRows) -> dict[int, Floats]:
    found = {}
    for source, fraction in fractions.items():
        own = np.flatnonzero(stations["source"] == source)
        kept = own[one_to_a_cell(stations["code"][own], int(np.ceil(fraction * len(own))))]
        found[source] = np.vstack([stations["longitude"][kept], stations["latitude"][kept]])
    return found


def one_to_a_cell(codes: Integers, most: int) -> Integers:
    """The first in each cell, for the smallest cells that leave no more than ``most``, or else for the largest."""
    kept = np.arange(len(codes))
    for shift in range(LEVELS + 1):
        if len(kept) <= most:
            break
        kept = kept[np.unique(codes[kept] >> shift, return_index=True)[1]]
    return kept
