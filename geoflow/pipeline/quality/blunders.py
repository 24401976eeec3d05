"""Blunders, by file and line."""

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.pipeline.quality.records import Blunder
from geoflow.pipeline.stages.read import Survey
from geoflow.pipeline.work.station_index import StationFile


def list_blunders(survey: Survey, stations: StationFile, found: Floats, action: str) -> list[Blunder]:
    """From rows of station number, residual and sigma. The worst comes first."""
    found = found[np.argsort(-np.abs(found[:, 1]) / found[:, 2], kind="stable")]
    sources = {source.facts.id: source for source in survey.measured}
    listed: list[Blunder] = []
    for station, (_, residual, sigma) in zip(stations.take(found[:, 0].astype(np.int64)), found, strict=True):
        source = sources[station["source"]]
        quantity = source.facts.quantity
        listed.append(
            {
                "source": source.facts.name,
                "file": source.inputs[station["file"]].path,
                "line": int(station["row"]),
                "longitude": float(station["longitude"]),
                "latitude": float(station["latitude"]),
                "residual": float(residual / quantity.unit_in_si),
                "sigma": float(sigma / quantity.unit_in_si),
                "unit": quantity.unit,
                "removed": action == "remove",
                "downweighted": action == "downweight",
            }
        )
    return listed
