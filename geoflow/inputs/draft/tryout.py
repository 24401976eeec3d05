"""A draft's sources, read as a run would read them and compared with the model."""

import logging
import tempfile
from pathlib import Path

import numpy as np

from geoflow.catalog.loading import load_catalog
from geoflow.catalog.sources import Source
from geoflow.geodesy.quantities import BOUGUER, QUANTITIES
from geoflow.inputs.draft.document import Entry, keys_of
from geoflow.inputs.draft.grid import Coverage
from geoflow.inputs.draft.sample import middle, scatter
from geoflow.inputs.plausibility import anomalous_parts
from geoflow.inputs.stations import SourceReader, Stations
from geoflow.inputs.terrain import TerrainReader
from geoflow.reference.field import ReferenceField

logger = logging.getLogger("geoflow")

_STATIONS = 150
# By unit, a misfit that right readings seldom reach: gravity in high mountains, and the worst height datums.
_BAD_FIT = {"mGal": 25.0, "m": 2.5, "arcsec": 6.0}


def try_out(
    sections: dict[str, list[Entry]], terrains: list[Entry], field: ReferenceField, folder: Path
) -> Coverage:
    """The extent of the observations. Fits and warnings go to the log."""
    sources = {
        name: [keys_of(entry) | {"implausible": "warn", "undecided": None} for entry in entries]
        for name, entries in sections.items()
    }
    keys = {"name": "survey", "reference": "egm2008", "quantities": "gravity", **sources}
    catalog = load_catalog(keys | {"terrain": list(map(keys_of, terrains))}, folder=folder)
    coverage, random = Coverage(), np.random.default_rng(0)
    with tempfile.TemporaryDirectory(prefix="geoflow-") as scratch:
        ground = TerrainReader(catalog, field, Path(scratch)).ground()
        for source in (*catalog.observations, *catalog.controls):
            reader, samples, count = (
                SourceReader(catalog, source, field, ground.heights if ground else None),
                [],
                0,
            )
            for stations in reader.pieces():
                if any(source is each for each in catalog.observations):
                    coverage.add(stations.longitude, stations.latitude, stations.height)
                samples.append(stations[random.permutation(len(stations))[:_STATIONS]])
                count += len(stations)
            sample = Stations.concatenate(samples)
            _report_fit(
                source, sample[random.permutation(len(sample))[:_STATIONS]], count, reader.height_type, field
            )
            for warning in reader.warnings:
                logger.warning(warning)
    return coverage


def _report_fit(
    source: Source, sample: Stations, count: int, height_type: str, field: ReferenceField
) -> None:
    quantity, model = QUANTITIES[source.quantity], field.model.name.upper()
    observed, modelled = anomalous_parts(quantity, sample.points, sample.value, field, height_type)
    observed, residual = observed / quantity.unit_in_si, (observed - modelled) / quantity.unit_in_si
    alone = "the anomalies" if source.quantity in ("gravity", *BOUGUER) else "the values"
    logger.info(
        f"{source.name}: {count:,} values of {source.quantity}. Less {model} they have a median of "
        f"{middle(residual):.2f} and a scatter of {scatter(residual):.2f} {quantity.unit}, where {alone} alone "
        f"scatter by {scatter(observed):.2f}."
    )
    if middle(np.abs(residual)) > _BAD_FIT.get(quantity.unit, np.inf):
        logger.warning(
            f"{source.name}: this reading fits {model} badly. Check `columns`, `quantity` and `unit`."
        )
