"""The read step. Every input is read and checked here, before anything is solved or stored."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geoflow.errors import InputError
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.geodesy.sites import quantity_code
from geoflow.pipeline.background import Background
from geoflow.pipeline.catalog import Catalog
from geoflow.pipeline.catalog_sources import Control, Source
from geoflow.pipeline.digests import digest, row_digests, short_digest
from geoflow.pipeline.inputs import Input, SourceReader, Stations, load_reference, load_terrain
from geoflow.pipeline.parameter_definitions import define_parameters
from geoflow.pipeline.parameters import Parameters
from geoflow.pipeline.sources import SourceFacts
from geoflow.pipeline.station_index import MEASURED, STATION, StationIndex, Table
from geoflow.tiling.cells import cell_codes

logger = logging.getLogger("geoflow")


@dataclass(eq=False)
class ReadSource:
    """A source, its exhausted reader, and sums over its stations."""

    entry: Source
    facts: SourceFacts
    reader: SourceReader
    rows: int = 0
    total_height: float = 0.0
    total_variance: float = 0.0


@dataclass(frozen=True, eq=False)
class ReadControl:
    entry: Control
    facts: SourceFacts
    stations: Stations


@dataclass(frozen=True, eq=False)
class Survey:
    """A catalog with all that it names."""

    catalog: Catalog
    background: Background
    background_digest: str
    sources: list[ReadSource]
    controls: list[ReadControl]
    index: StationIndex
    parameters: Parameters | None
    inputs: list[Input]
    warnings: list[str]


def read_survey(catalog: Catalog, folder: Path, *, controls: bool = True) -> Survey:
    """Read it all. The stations are kept in ``folder``."""
    _check_methods(catalog)
    background, inputs, warnings = _read_background(catalog)
    settings = catalog.public()
    background_digest = digest(
        [each.sha256 for each in inputs],
        [settings["ellipsoid"], settings["conventions"], settings["reference"] | {"model": None}],
        settings.get("terrain", {}) | {"path": None},
    )
    sources: list[ReadSource] = []

    def pieces() -> Iterator[Table]:
        for entry in catalog.observations:
            reader, source = SourceReader(catalog, entry, background.field, background.heights), None
            for stations in reader.pieces():
                if source is None:
                    sources.append(source := ReadSource(entry, _facts(entry, reader), reader))
                source.rows += len(stations)
                source.total_height += float(stations.height.sum())
                source.total_variance += float(np.nansum(stations.sigma**2))
                yield _table(source, stations)

    index = StationIndex.build(folder, pieces())
    parameters = define_parameters([(each.entry, each.facts, each.reader.lines) for each in sources], index)
    readers, read_controls = [each.reader for each in sources], []
    for entry in catalog.controls if controls else ():
        readers.append(reader := SourceReader(catalog, entry, background.field, background.heights))
        stations = Stations.concatenate(list(reader.pieces()))
        read_controls.append(ReadControl(entry, _facts(entry, reader), stations))
    inputs += [each for reader in readers for each in reader.inputs]
    warnings += [each for reader in readers for each in reader.warnings]
    for warning in warnings:
        logger.warning(warning)
    return Survey(
        catalog, background, background_digest, sources, read_controls, index, parameters, inputs, warnings
    )


def _check_methods(catalog: Catalog) -> None:
    names = [method.name for method in catalog.methods]
    for source in catalog.observations:
        for key in ("parameters", "correlation_length"):
            if getattr(source, key) and names != ["collocation"]:
                raise InputError(
                    f"{source.name}: the method {' then '.join(names)} cannot take `{key}`. "
                    "Use collocation alone, which can."
                )


def _read_background(catalog: Catalog) -> tuple[Background, list[Input], list[str]]:
    field, model = load_reference(catalog)
    terrain = load_terrain(catalog)
    if terrain is None or catalog.terrain is None:
        return Background(field), [model], []
    heights, inputs, warnings = terrain
    background = Background(field, heights, catalog.terrain.density, catalog.terrain.effects == "residual")
    return background, [model, *inputs], warnings


def _facts(entry: Source, reader: SourceReader) -> SourceFacts:
    quantity = QUANTITIES[entry.quantity]
    settings = entry.name, reader.height_type, entry.block, entry.correlation_length
    identity = quantity_code(quantity) << 56 | short_digest(settings)
    return SourceFacts(identity, entry.name, quantity, *settings[1:])


def _table(source: ReadSource, stations: Stations) -> Table:
    if source.entry.correlation_length and not source.reader.lines:
        raise InputError(
            f"{source.entry.name}: correlation_length needs a `line` column. Name one in `columns`."
        )
    table = np.empty(len(stations), STATION)
    for name in (*MEASURED, "line", "file", "row"):
        table[name] = getattr(stations, name)
    table["code"], table["source"] = cell_codes(stations.points.up()), source.facts.id
    table["has_parameters"] = bool(source.entry.parameters)
    table["digest"] = row_digests(table[name] for name in ("source", "line", *MEASURED))
    return table
