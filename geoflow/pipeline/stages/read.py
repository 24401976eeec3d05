"""Read and check every input, before anything is solved or stored."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from geoflow.catalog.catalog import Catalog
from geoflow.catalog.sources import Control, Source
from geoflow.errors import InputError
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.geodesy.sites import quantity_code
from geoflow.geodesy.units import unit_in_si
from geoflow.inputs.reference import load_reference
from geoflow.inputs.stations import Input, SourceReader, Stations
from geoflow.inputs.terrain import load_terrain
from geoflow.pipeline.field.known import KnownField
from geoflow.pipeline.field.sources import SourceFacts
from geoflow.pipeline.work.digests import digest, row_digests, short_digest
from geoflow.pipeline.work.station_index import MEASURED, STATION, StationFile, StationRows, in_order
from geoflow.pipeline.work.workspace import Workspace
from geoflow.solvers.chain import can
from geoflow.solvers.registry import able_to
from geoflow.tiling.cells import cell_codes

logger = logging.getLogger("geoflow")


@dataclass(frozen=True, eq=False)
class ReadSource:
    """What was found in a source's files. ``lines`` has the label of each code of a line."""

    entry: Source
    facts: SourceFacts
    inputs: tuple[Input, ...]
    lines: Mapping[int, str]
    skipped: Mapping[str, int]
    warnings: tuple[str, ...]
    rows: int
    mean_height: float
    mean_variance: float


@dataclass(frozen=True, eq=False)
class ReadControl:
    """``stations`` are in the order of their files."""

    entry: Control
    facts: SourceFacts
    stations: StationFile


@dataclass(frozen=True, eq=False)
class Survey:
    """All that a catalog names. The observations lie in ``pieces``, each in the order of its cell codes."""

    known: KnownField
    known_digest: str
    sources: tuple[ReadSource, ...]
    pieces: tuple[StationFile, ...]
    controls: tuple[ReadControl, ...]
    inputs: tuple[Input, ...]
    warnings: tuple[str, ...]


def read(workspace: Workspace, *, controls: bool = True) -> Survey:
    """It writes only to the scratch folder, so bad input leaves the store as it was."""
    catalog = workspace.catalog
    _check_methods(catalog)
    known, inputs, warnings = _read_known_field(catalog)
    settings = catalog.public()
    known_digest = digest(
        [each.sha256 for each in inputs],
        [settings["ellipsoid"], settings["conventions"], settings["reference"] | {"model": None}],
        settings.get("terrain", {}) | {"path": None},
    )
    sources, pieces, read_controls = [], [], []
    for entry in catalog.observations:
        source, written = _read_source(workspace, entry, known)
        sources.append(source)
        pieces += written
        inputs += source.inputs
        warnings += source.warnings
    for control in catalog.controls if controls else ():
        reader = SourceReader(catalog, control, known.field, known.heights)
        rows = (_rows(control, reader, stations) for stations in reader.pieces())
        stations = StationFile.write(workspace.scratch, rows)
        read_controls.append(ReadControl(control, _facts(control, reader), stations))
        inputs += reader.inputs
        warnings += reader.warnings
    for warning in warnings:
        logger.warning(warning)
    return Survey(
        known,
        known_digest,
        tuple(sources),
        tuple(pieces),
        tuple(read_controls),
        tuple(inputs),
        tuple(warnings),
    )


def _check_methods(catalog: Catalog) -> None:
    for source in catalog.observations:
        for key in ("parameters", "correlation_length", "shared_error"):
            if getattr(source, key) and not can(catalog.methods, key):
                names = " then ".join(method.name for method in catalog.methods)
                raise InputError(
                    f"{source.name}: the method {names} cannot take `{key}`. Use {able_to(key)} alone, which can."
                )


def _read_known_field(catalog: Catalog) -> tuple[KnownField, list[Input], list[str]]:
    field, model = load_reference(catalog)
    terrain = load_terrain(catalog)
    if terrain is None or catalog.terrain is None:
        return KnownField(field), [model], []
    heights, inputs, warnings = terrain
    known = KnownField(field, heights, catalog.terrain.density, catalog.terrain.effects == "residual")
    return known, [model, *inputs], warnings


def _read_source(
    workspace: Workspace, entry: Source, known: KnownField
) -> tuple[ReadSource, list[StationFile]]:
    reader = SourceReader(workspace.catalog, entry, known.field, known.heights)
    pieces, height, variance = [], 0.0, 0.0
    for stations in reader.pieces():
        if entry.correlation_length and not reader.lines:
            raise InputError(
                f"{entry.name}: correlation_length needs a `line` column. Name one in `columns`."
            )
        height += float(stations.height.sum())
        variance += float(np.nansum(stations.sigma**2))
        pieces.append(StationFile.write(workspace.scratch, [in_order(_rows(entry, reader, stations))]))
    rows = sum(piece.count for piece in pieces)
    found = tuple(reader.inputs), reader.lines, dict(reader.skipped), tuple(reader.warnings)
    return ReadSource(entry, _facts(entry, reader), *found, rows, height / rows, variance / rows), pieces


def _facts(entry: Source, reader: SourceReader) -> SourceFacts:
    quantity = QUANTITIES[entry.quantity]
    shared = entry.shared_error
    unit = unit_in_si(entry.unit, quantity.unit) if entry.unit else quantity.unit_in_si
    sigma = None if shared.sigma is None else shared.sigma * unit
    settings = (
        entry.name,
        reader.height_type,
        entry.block,
        entry.correlation_length,
        sigma,
        shared.length,
        bool(entry.parameters),
    )
    identity = quantity_code(quantity) << 56 | short_digest(settings)
    return SourceFacts(identity, entry.name, quantity, *settings[1:])


def _rows(entry: Source, reader: SourceReader, stations: Stations) -> StationRows:
    rows = np.empty(len(stations), STATION)
    for name in (*MEASURED, "line", "file", "row"):
        rows[name] = getattr(stations, name)
    rows["code"], rows["source"] = cell_codes(stations.points.up()), _facts(entry, reader).id
    rows["has_parameters"] = bool(entry.parameters)
    rows["digest"] = row_digests(rows[name] for name in ("source", "line", *MEASURED))
    return rows
