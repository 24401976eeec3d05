"""Read and check every input, before anything is solved or stored."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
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
from geoflow.pipeline.field.goal import Goal, correlated_sample
from geoflow.pipeline.field.known import KnownField
from geoflow.pipeline.field.parameter_definitions import define_parameters
from geoflow.pipeline.field.parameters import Parameters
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
from geoflow.tiling.cells import cell_codes, cell_span

# A smooth surface needs no more. Of a larger source, it is fitted to an even sample.
_MOST_MARKS = 100_000
# Cells of this level are 28 km wide. Where gravity reaches this share of them, the geoid is good to the 3 cm of
# an altimeter, which then adds as much noise to it as it takes away.
_GAP_LEVEL, _COVERED = 17, 0.9
# In metres above sea level. The sea's topography stays below it, and a line of levelling along a road does not.
_HIGHEST_SEA = 3.0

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
    on_tracks: bool


@dataclass(frozen=True, eq=False)
class ReadControl:
    """``stations`` are in the order of their files."""

    entry: Control
    facts: SourceFacts
    stations: StationFile


@dataclass(frozen=True, eq=False)
class ReadDatum:
    """The ``stations`` are in the order of their codes, and the ``parameters`` have no estimates yet.

    A sea surface may be ``in_field`` too, among the survey's sources.
    """

    source: ReadSource
    stations: StationFile
    parameters: Parameters
    in_field: bool


@dataclass(frozen=True, eq=False)
class Survey:
    """All that a catalog names. The ``sources`` of the field lie in ``pieces``, each in the order of its codes."""

    known: KnownField
    known_digest: str
    sources: tuple[ReadSource, ...]
    pieces: tuple[StationFile, ...]
    controls: tuple[ReadControl, ...]
    inputs: tuple[Input, ...]
    warnings: tuple[str, ...]
    terrain_scans: Mapping[str, Arrays]
    datum: ReadDatum | None
    planned: tuple[ReadSource, ...]
    planned_pieces: tuple[StationFile, ...]

    @property
    def measured(self) -> tuple[ReadSource, ...]:
        """The sources of the field, and that of a vertical datum."""
        return (*self.sources, self.datum.source) if self.datum and not self.datum.in_field else self.sources

    def with_marks(self, goal: Goal) -> Goal:
        """A vertical datum needs the field at its marks, and the errors among some. They are the last targets."""
        if self.datum is None:
            return goal
        marks = self.datum.source.facts.targets(self.datum.stations.read())
        return replace(goal, targets=(*goal.targets, marks, correlated_sample(marks)))


def read(workspace: Workspace, *, controls: bool = True, points: Sequence[Points] = ()) -> Survey:
    """It writes only to the scratch folder, so bad input leaves the store as it was.

    A terrain that is fetched also reaches the ``points``.
    """
    catalog = workspace.catalog
    _check_methods(catalog)
    known, known_digest, terrain = _read_known_field(workspace, points)
    inputs, warnings = terrain.inputs, list(dict.fromkeys(terrain.warnings))
    read_sources = [_read_source(workspace, entry, known) for entry in catalog.observations]
    for source, _ in read_sources:
        inputs += source.inputs
        warnings += source.warnings
    planned = [each for each in read_sources if each[0].facts.is_planned]
    measured, datum, read_controls = [each for each in read_sources if each not in planned], None, []
    if catalog.datum_source:
        (marks,) = (each for each in measured if each[0].facts.is_datum)
        others = [each for each in measured if each is not marks]
        datum = _read_datum(workspace, *marks, [file for _, files in others for file in files])
        measured = measured if datum.in_field else others
    warnings += filter(None, [planned_note(catalog)])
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
        tuple(source for source, _ in measured),
        tuple(file for _, files in measured for file in files),
        tuple(read_controls),
        tuple(inputs),
        tuple(warnings),
        terrain.records,
        datum,
        tuple(source for source, _ in planned),
        tuple(file for _, files in planned for file in files),
    )


def planned_note(catalog: Catalog) -> str | None:
    """For whoever would take such a result for a measured one."""
    names = ", ".join(source.name for source in catalog.observations if source.planned)
    return (
        f"The sigmas count on {names}, which is only planned. The values are not yet that good."
        if names
        else None
    )


def _check_methods(catalog: Catalog) -> None:
    for source in catalog.observations:
        if source.vertical_datum in (True, "levelling"):  # Its surface is fitted after any method.
            continue
        for key in ("parameters", "correlation_length", "shared_error", "planned"):
            if getattr(source, key) and not can(catalog.methods, key):
                names = " then ".join(method.name for method in catalog.methods)
                advice = (
                    "Remove its `trend`" if names == able_to(key) else f"Use {able_to(key)} alone, which can"
                )
                raise InputError(f"{source.name}: the method {names} cannot take `{key}`. {advice}.")


def _read_datum(
    workspace: Workspace, source: ReadSource, pieces: Sequence[StationFile], others: Sequence[StationFile]
) -> ReadDatum:
    """Unless the user says which, tracks at sea level join the field if they cover gaps in the other sources."""
    step, kind = -(-source.rows // _MOST_MARKS), source.entry.vertical_datum
    chosen = np.concatenate([piece.read()[::step].copy() for piece in pieces])
    stations = StationFile.write(workspace.scratch, [in_order(chosen)])
    parameters = define_parameters([(source.entry, source.facts, source.lines)], stations)
    assert parameters is not None
    in_field = kind == "sea_surface"
    elevation = chosen["height"] - chosen["value"] * (source.facts.height_type == "ellipsoidal")
    at_sea = source.on_tracks and not source.entry.is_difference and np.median(elevation) < _HIGHEST_SEA
    if kind is True and at_sea and can(workspace.catalog.methods, "parameters"):
        span = cell_span(_GAP_LEVEL)
        cells, covered = stations.index().codes // span * span, np.zeros(stations.count, bool)
        for codes in (each.index().codes for each in others):
            covered |= np.searchsorted(codes, cells) < np.searchsorted(codes, cells + span)
        in_field = bool(covered.mean() < _COVERED)
    return ReadDatum(source, stations, parameters, in_field)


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
    pieces, height, variance, tracked = [], 0.0, 0.0, 0
    for stations in reader.pieces():
        if entry.correlation_length and not reader.lines:
            raise InputError(
                f"{entry.name}: correlation_length needs a `line` column. Name one in `columns`."
            )
        height += float(stations.height.sum())
        variance += float(np.nansum(stations.sigma**2))
        tracked += int(np.isfinite(stations.track).sum())
        pieces.append(StationFile.write(workspace.scratch, [in_order(_rows(entry, reader, stations))]))
    rows = sum(piece.count for piece in pieces)
    found = tuple(reader.inputs), reader.lines, dict(reader.skipped), tuple(reader.warnings)
    return ReadSource(
        entry, _facts(entry, reader), *found, rows, height / rows, variance / rows, 2 * tracked > rows
    ), pieces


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
        settings + tuple(filter(None, [entry.density, entry.vertical_datum, entry.planned and "planned"]))
    )
    return SourceFacts(
        identity,
        entry.name,
        quantity,
        *settings[1:],
        entry.density,
        bool(entry.vertical_datum),
        entry.planned,
    )


def _rows(entry: Source, reader: SourceReader, stations: Stations) -> StationRows:
    rows = np.empty(len(stations), STATION)
    for name in (*MEASURED, "line", "file", "row"):
        rows[name] = getattr(stations, name)
    rows["code"], rows["source"] = cell_codes(stations.points.up()), _facts(entry, reader).id
    rows["has_parameters"] = bool(entry.parameters)
    rows["digest"] = row_digests(rows[name] for name in ("source", "line", *MEASURED))
    return rows
