"""Read and check every input, before anything is solved. The workers parse the files."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from geoflow.catalog.catalog import Catalog
from geoflow.catalog.sources import Control, Source
from geoflow.errors import InputError
from geoflow.geodesy.area import Area
from geoflow.geodesy.arrays import Booleans, Integers
from geoflow.geodesy.points import Points
from geoflow.inputs.reference import load_reference
from geoflow.inputs.stations import Input
from geoflow.inputs.terrain import TerrainReader
from geoflow.pipeline.field.briefing import share
from geoflow.pipeline.field.goal import Goal, correlated_sample
from geoflow.pipeline.field.known import KnownField
from geoflow.pipeline.field.parameter_definitions import define_parameters
from geoflow.pipeline.field.parameters import Parameters
from geoflow.pipeline.field.sources import SourceFacts, source_facts
from geoflow.pipeline.pieces.extents import observed_areas
from geoflow.pipeline.pieces.jobs import file_jobs
from geoflow.pipeline.pieces.parsing import PIECES
from geoflow.pipeline.pieces.summing import ParsedSource, parse_sources
from geoflow.pipeline.work.cache import RecordShelf
from geoflow.pipeline.work.digests import digest
from geoflow.pipeline.work.executor import in_order_of_items
from geoflow.pipeline.work.files import where_files_are
from geoflow.pipeline.work.parcels import Parcel, pack
from geoflow.pipeline.work.station_list import StationList, joined_rows
from geoflow.pipeline.work.station_rows import StationRows, StoredPiece, in_order
from geoflow.pipeline.work.workspace import Workspace
from geoflow.solvers.chain import can
from geoflow.solvers.registry import able_to
from geoflow.store.storage import Storage
from geoflow.terrain.model import TerrainLayout, TerrainModel
from geoflow.terrain.shelf import Arrays
from geoflow.tiling.cells import LEVELS

_KNOWN = "known"
WRITTEN = _KNOWN, PIECES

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
    stations: StationList


@dataclass(frozen=True, eq=False)
class ReadDatum:
    """The ``stations`` are in the order of their codes, and the ``parameters`` have no estimates yet.

    A sea surface may be ``in_field`` too, among the survey's sources.
    """

    source: ReadSource
    stations: StationList
    parameters: Parameters
    in_field: bool


@dataclass(frozen=True, eq=False)
class Survey:
    """All that a catalog names. The ``sources`` of the field lie in ``pieces``, each in the order of its codes."""

    known: KnownField
    known_digest: str
    known_name: str
    sources: tuple[ReadSource, ...]
    pieces: tuple[StoredPiece, ...]
    controls: tuple[ReadControl, ...]
    inputs: tuple[Input, ...]
    warnings: tuple[str, ...]
    terrain_scans: Mapping[str, Arrays]
    datum: ReadDatum | None
    planned: tuple[ReadSource, ...]
    planned_pieces: tuple[StoredPiece, ...]
    used: frozenset[str]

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
    """It adds records to the folders ``WRITTEN``. A terrain that is fetched also reaches the ``points``."""
    catalog = workspace.catalog
    _check_methods(catalog)
    checks, count, used = catalog.controls if controls else (), len(catalog.observations), set[str]()
    jobs = file_jobs(workspace, entries := [*catalog.observations, *checks])
    areas = partial(observed_areas, workspace, [job for job in jobs if job.place < count], used)
    known, known_digest, terrain = _read_known_field(workspace, points, areas)
    share(workspace.records, known_name := f"{_KNOWN}/{known_digest}", known)
    parsed = parse_sources(workspace, entries, jobs, known, known_name)
    observed, checked = parsed[:count], parsed[count:]
    read_sources = [
        (_describe(entry, each), each.pieces)
        for entry, each in zip(catalog.observations, observed, strict=True)
    ]
    planned = [each for each in read_sources if each[0].facts.is_planned]
    measured, datum = [each for each in read_sources if each not in planned], None
    if catalog.datum_source:
        (marks,) = (each for each in measured if each[0].facts.is_datum)
        others = [each for each in measured if each is not marks]
        datum = _read_datum(workspace, *marks, [piece for _, pieces in others for piece in pieces])
        measured = measured if datum.in_field else others
    warnings = [
        *dict.fromkeys(terrain.warnings),
        *(warning for each in observed for warning in each.reader.warnings),
        *filter(None, [planned_note(catalog)]),
        *(warning for each in checked for warning in each.reader.warnings),
    ]
    for warning in warnings:
        logger.warning(warning)
    return Survey(
        known,
        known_digest,
        known_name,
        tuple(source for source, _ in measured),
        tuple(piece for _, pieces in measured for piece in pieces),
        tuple(map(partial(_read_control, workspace), checks, checked)),
        (*terrain.inputs, *(file for each in parsed for file in each.reader.inputs)),
        tuple(warnings),
        terrain.records,
        datum,
        tuple(source for source, _ in planned),
        tuple(piece for _, pieces in planned for piece in pieces),
        frozenset(used.union([known_name], *(each.used for each in parsed))),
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
    workspace: Workspace, source: ReadSource, pieces: Sequence[StoredPiece], others: Sequence[StoredPiece]
) -> ReadDatum:
    """Unless the user says which, tracks at sea level join the field if they cover gaps in the other sources."""
    step, kind = -(-source.rows // _MOST_MARKS), source.entry.vertical_datum
    executor, records = workspace.executor, workspace.records
    thinned = in_order_of_items(executor, partial(_every_nth, records, step), pieces, label="read (marks)")
    stations = StationList.of_few(records, chosen := in_order(joined_rows(thinned)))
    parameters = define_parameters(executor, [(source.entry, source.facts, source.lines)], stations, "read")
    assert parameters is not None
    in_field = kind == "sea_surface"
    elevation = chosen["height"] - chosen["value"] * (source.facts.height_type == "ellipsoidal")
    at_sea = source.on_tracks and not source.entry.is_difference and np.median(elevation) < _HIGHEST_SEA
    if kind is True and at_sea and can(workspace.catalog.methods, "parameters"):
        cells, counts = np.unique(chosen["code"] >> (LEVELS - _GAP_LEVEL), return_counts=True)
        task, covered = partial(_covered, records, pack(records, cells)), np.zeros(len(cells), bool)
        for _, found in executor.map(task, others, label="read (gaps)"):
            covered |= found
        in_field = bool(np.average(covered, weights=counts) < _COVERED)
    return ReadDatum(source, stations, parameters, in_field)


def _every_nth(records: Storage, step: int, piece: StoredPiece) -> StationRows:
    return piece.read(records)[::step].copy()


def _covered(records: Storage, cells: Parcel[Integers], piece: StoredPiece) -> Booleans:
    return np.isin(cells.open(records), piece.read(records)["code"] >> (LEVELS - _GAP_LEVEL))


def _read_known_field(
    workspace: Workspace, points: Sequence[Points], observed: Callable[[], list[Area] | None]
) -> tuple[KnownField, str, TerrainReader]:
    """With its digest, and the reader that knows its files."""
    catalog = workspace.catalog
    field, model = load_reference(catalog)
    spread = partial(where_files_are, workspace.executor, "read (terrain)")
    reader = TerrainReader(
        catalog, field, workspace.scratch, RecordShelf(workspace.records), spread, [model], observed
    )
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


def _describe(entry: Source, parsed: ParsedSource) -> ReadSource:
    reader, rows = parsed.reader, sum(piece.count for piece in parsed.pieces)
    if entry.correlation_length and not reader.lines:
        raise InputError(f"{entry.name}: correlation_length needs a `line` column. Name one in `columns`.")
    height, variance, tracked = map(sum, zip(*parsed.sums, strict=True))
    found = tuple(reader.inputs), reader.lines, dict(reader.skipped), tuple(reader.warnings)
    facts = source_facts(entry, reader.height_type)
    return ReadSource(entry, facts, *found, rows, height / rows, variance / rows, 2 * tracked > rows)


def _read_control(workspace: Workspace, entry: Control, parsed: ParsedSource) -> ReadControl:
    """The client compares the result with each of them, so it has to see them."""
    pieces = (piece.read(workspace.records) for piece in parsed.pieces)
    rows = joined_rows(piece[np.argsort(piece["row"], kind="stable")] for piece in pieces)
    facts = source_facts(entry, parsed.reader.height_type)
    return ReadControl(entry, facts, StationList.of_few(workspace.records, rows))
