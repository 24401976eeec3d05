"""Blunders, by file and line."""

from functools import partial

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.pipeline.quality.records import Blunder
from geoflow.pipeline.stages.read import Survey
from geoflow.pipeline.work.executor import Executor, in_order_of_items
from geoflow.pipeline.work.station_list import StationList


def list_blunders(
    executor: Executor, survey: Survey, stations: StationList, found: Floats, action: str
) -> list[Blunder]:
    """From rows of station number, residual and sigma. The worst comes first."""
    found = found[np.argsort(-np.abs(found[:, 1]) / found[:, 2], kind="stable")]
    order = np.argsort(found[:, 0])
    numbers = found[order, 0].astype(np.int64)
    shares = list(
        filter(len, np.split(numbers, np.searchsorted(numbers, [each.start for each in stations.shares])))
    )
    origins = in_order_of_items(
        executor, partial(_origins, stations), shares, label="solve (finding blunders)"
    )
    by_number = [each for share in origins for each in share]
    sources = {source.facts.id: source for source in survey.measured}
    listed: list[Blunder] = []
    for at, (_, residual, sigma) in zip(np.argsort(order).tolist(), found.tolist(), strict=True):
        source_id, file, row, longitude, latitude = by_number[at]
        source = sources[source_id]
        quantity = source.facts.quantity
        listed.append(
            {
                "source": source.facts.name,
                "file": source.inputs[file].path,
                "line": row,
                "longitude": longitude,
                "latitude": latitude,
                "residual": residual / quantity.unit_in_si,
                "sigma": sigma / quantity.unit_in_si,
                "unit": quantity.unit,
                "removed": action == "remove",
                "downweighted": action == "downweight",
            }
        )
    return listed


def _origins(stations: StationList, numbers: Integers) -> list[tuple[int, int, int, float, float]]:
    return stations.take(numbers)[["source", "file", "row", "longitude", "latitude"]].tolist()
