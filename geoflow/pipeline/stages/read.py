"""Read and check every input, before anything is solved or stored."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from geoflow.catalog.catalog import Catalog
from geoflow.catalog.sources import Control, Source
from geoflow.errors import InputError
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.geodesy.sites import quantity_code
from geoflow.geodesy.units import unit_in_si
from geoflow.inputs.reference import load_reference
from geoflow.inputs.stations import Input, SourceReader, Stations
from geoflow.inputs.terrain import TerrainReader
from geoflow.pipeline.field.known import KnownField
from geoflow.pipeline.field.sources import SourceFacts
from geoflow.pipeline.work.cache import RecordShelf
from geoflow.pipeline.work.digests import digest, row_digests, short_digest
from geoflow.pipeline.work.files import where_files_are
from geoflow.pipeline.work.station_index import MEASURED, STATION, StationFile, StationRows, in_order
from geoflow.pipeline.work.workspace import Workspace
from geoflow.solvers.chain import can
from geoflow.solvers.registry import able_to
from geoflow.terrain.model import TerrainLayout, TerrainModel
from geoflow.terrain.shelf import Arrays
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
    terrain_scans: Mapping[str, Arrays]


def read(workspace: Workspace, *, controls: bool = True, points: Sequence[Points] = ()) -> Survey:
    """It writes only to the scratch folder, so bad input leaves the store as it was.

    A terrain that is fetched also reaches the ``points``.
    """
    catalog = workspace.catalog
    _check_methods(catalog)
    known, known_digest, terrain = _read_known_field(workspace, points)
    inputs, warnings = terrain.inputs, list(dict.fromkeys(terrain.warnings))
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
        terrain.records,
    )


def _check_methods(catalog: Catalog) -> None:
    for source in catalog.observations:
        for key in ("parameters", "correlation_length", "shared_error"):
            if getattr(source, key) and not can(catalog.methods, key):
                names = " then ".join(method.name for method in catalog.methods)
                raise InputError(
                    f"{source.name}: the method {names} cannot take `{key}`. Use {able_to(key)} alone, which can."
                )


def _read_known_field(
    workspace: Workspace, points: Sequence[Points]
) -> tuple[KnownField, str, TerrainReader]:
    """With its digest, and the reader that knows its files."""
    catalog = workspace.catalog
    field, model = load_reference(catalog)
    spread = partial(where_files_are, workspace.executor, "read (terrain)")
    reader = TerrainReader(catalog, field, workspace.scratch, RecordShelf(workspace.records), spread, [model])
    ground, terrain = reader.ground(points), None
    if ground is not None:
        degree = field.degree if catalog.has_terrain_effects else None
        terrain = TerrainModel(TerrainLayout.of(ground, degree, catalog.topography_densities), ground)
    settings = catalog.public()
    known_digest = digest(
        model.sha256,
        [settings["ellipsoid"], settings["conventions"], settings["reference"] | {"model": None}],
        terrain
        and [sorted(terrain.layout.folders), catalog.has_terrain_effects, terrain.layout.density_name],
    )
    return KnownField(field, terrain, catalog.conventions.orthometric == "rigorous"), known_digest, reader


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
    identity = quantity_code(quantity) << 56 | short_digest(
        settings + ((entry.density,) if entry.density else ())
    )
    return SourceFacts(identity, entry.name, quantity, *settings[1:], entry.density)


def _rows(entry: Source, reader: SourceReader, stations: Stations) -> StationRows:
    rows = np.empty(len(stations), STATION)
    for name in (*MEASURED, "line", "file", "row"):
        rows[name] = getattr(stations, name)
    rows["code"], rows["source"] = cell_codes(stations.points.up()), _facts(entry, reader).id
    rows["has_parameters"] = bool(entry.parameters)
    rows["digest"] = row_digests(rows[name] for name in ("source", "line", *MEASURED))
    return rows
