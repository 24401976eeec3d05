"""How good a solution is, and whether its sigmas say so: cross-validation and controls."""

from collections.abc import Callable, Mapping

import numpy as np

from geoflow.analyses.solving import prepare_for, solve_for
from geoflow.catalog.catalog import Catalog
from geoflow.catalog.loading import CatalogLike, load_catalog
from geoflow.errors import InputError
from geoflow.geodesy.arrays import Booleans, Integers
from geoflow.pipeline.field.goal import Goal
from geoflow.pipeline.field.nodes import catalog_nodes
from geoflow.pipeline.field.parameter_definitions import station_sites
from geoflow.pipeline.prepare import Prepared, guide
from geoflow.pipeline.quality.controls import control_targets, with_noise
from geoflow.pipeline.quality.diagnostics import cross_validation_entry, findings, noise_levels
from geoflow.pipeline.quality.records import CrossValidation, SourceNoise, Validation
from geoflow.pipeline.quality.statistics import Tally
from geoflow.pipeline.stages.plan import plan
from geoflow.pipeline.stages.read import Survey, read
from geoflow.pipeline.stages.remove import remove
from geoflow.pipeline.stages.solve import solve
from geoflow.pipeline.stages.sort import Sorted
from geoflow.pipeline.work.digests import row_digests
from geoflow.pipeline.work.executor import Executor
from geoflow.pipeline.work.merging import merge
from geoflow.pipeline.work.station_index import StationIndex
from geoflow.pipeline.work.station_list import joined_rows
from geoflow.pipeline.work.station_rows import StationRows
from geoflow.pipeline.work.workspace import Workspace, open_workspace
from geoflow.tiling.cells import LEVELS, cell_size
from geoflow.tiling.halo import Codes

Hidden = Callable[[StationRows], Booleans]

_FOLDS, _STATIONS_IN_BLOCK, _MOST_PREDICTED = 5, 16, 200_000


def validate(catalog: CatalogLike, *, executor: Executor | None = None) -> Validation:
    """Cross-validate a catalog's solution, and compare it with the controls. Nothing is stored.

    Parameters
    ----------
    catalog : str, path, mapping or Catalog
        A YAML file, or its keys. It needs ``observations`` or ``controls``, and no ``grid``.
    executor : Executor, optional
        What solves the tiles. By default, a thread for each core.

    Returns
    -------
    dict
        Plain JSON values, each in the unit of its quantity. ``cross_validation`` has the mean, the rms and the
        shares within 1, 2 and 3 sigma, for each source and kind. ``sources`` has the stated and the estimated
        noise. There are also ``controls``, ``parameters``, ``blunders`` and ``warnings``.

    Notes
    -----
    A residual is the observation less its prediction. The kind "leave_one_out" predicts each station from all
    the others. For "blocked", the stations are cut into blocks of about 16, and each fifth of the blocks is
    predicted from the rest, so every tile is solved six times.

    Both kinds test interpolation, and cannot see an error that neighbours share. Only controls test a geoid.

    Examples
    --------
    >>> import geoflow
    >>> left_out, blocked = geoflow.validate("catalog.yaml")["cross_validation"]
    >>> print(left_out["kind"], left_out["count"], f"{left_out['rms']:.0f}", left_out["unit"])
    leave_one_out 300 1 mGal
    >>> blocked["rms"] > left_out["rms"]
    True
    """
    with open_workspace(load_catalog(catalog), executor) as workspace:
        survey = read(workspace)
        if not (survey.measured or survey.controls):
            raise InputError("There is nothing to validate. Give the catalog `observations` or `controls`.")
        nodes = catalog_nodes(workspace.catalog) if workspace.catalog.grid else None
        ready, solved = solve_for(workspace, survey, Goal(control_targets(survey, nodes), check=True))
        found = findings(workspace.executor, survey, ready, solved, nodes)
        sources = [noise_levels(source, ready, solved) for source in survey.measured]
        return {
            **found,
            "cross_validation": found["cross_validation"]
            + _blocked(workspace, survey, ready, sources)
            + _blocked_marks(survey, ready),
            "sources": sources,
        }


def held_out(catalog: Catalog, executor: Executor | None = None) -> list[CrossValidation]:
    """The statistics of each source when one line in ten of its files is hidden."""
    with open_workspace(catalog, executor) as workspace:
        survey = read(workspace, controls=False)
        ready = prepare_for(workspace, survey, Goal(), screening=False)
        tallies = _predict_hidden(workspace, survey, ready, lambda stations: stations["row"] % 10 == 0, {})
    sources = zip(survey.sources, tallies, strict=True)
    return [
        cross_validation_entry(source, "held_out", tally)
        for source, tally in sources
        if tally.count and not source.facts.is_datum
    ]


def _blocked(
    workspace: Workspace, survey: Survey, ready: Prepared, noise: list[SourceNoise]
) -> list[CrossValidation]:
    if ready.plan.stations.count < _FOLDS:
        return []
    level = _block_level(StationIndex(ready.plan.stations))

    def fold(number: int) -> Hidden:
        return lambda stations: _folds(stations["code"], level) == number

    estimated = {each["name"]: each["estimated_sigma"] for each in noise}
    folds = [_predict_hidden(workspace, survey, ready, fold(number), estimated) for number in range(_FOLDS)]
    degrees = np.degrees(cell_size(level))
    return [
        {**cross_validation_entry(source, "blocked", sum(tallies, Tally())), "block_degrees": degrees}
        for source, *tallies in zip(survey.sources, *folds, strict=True)
        if not source.facts.is_datum
    ]


def _blocked_marks(survey: Survey, ready: Prepared) -> list[CrossValidation]:
    if (
        survey.datum is None
        or survey.datum.stations.count < _FOLDS
        or (datum := ready.briefing.datum) is None
    ):
        return []
    level = _block_level(survey.datum.stations.read()["code"])
    fold = _folds(datum.surface.marks.code, level)
    tally = sum((Tally.of(*datum.surface.without(fold == each)) for each in np.unique(fold)), Tally())
    entry = cross_validation_entry(survey.datum.source, "blocked", tally)
    return [{**entry, "block_degrees": np.degrees(cell_size(level))}]


def _folds(codes: Integers, level: int) -> Integers:
    return (row_digests([codes >> (LEVELS - level)]) % _FOLDS).astype(np.int64)


def _block_level(index: Codes) -> int:
    """The level at which the median station's cell holds a block, or a tenth of all stations if that is less."""
    codes = index[np.arange(0, len(index), -(-len(index) // 1000))]
    wanted = min(_STATIONS_IN_BLOCK, len(index) / 10)
    for level in range(LEVELS):
        first = codes >> (LEVELS - level) << (LEVELS - level)
        counts = index.searchsorted(first + (1 << (LEVELS - level))) - index.searchsorted(first)
        if np.median(counts) <= max(1.4 * wanted, 1):
            return level
    return LEVELS


def _predict_hidden(
    workspace: Workspace, survey: Survey, ready: Prepared, hidden: Hidden, noise: Mapping[str, float | None]
) -> list[Tally]:
    """Solve without the hidden stations, and tally each source's. Parameters keep their estimates."""
    every, sources, parameters = ready.plan.stations, survey.sources, ready.briefing.parameters
    step = -(-every.count // (_FOLDS * _MOST_PREDICTED))
    table = joined_rows(
        every.map(workspace.executor, lambda rows: rows[hidden(rows)][::step], "sort (hiding)")
    )
    kept = merge(workspace.executor, workspace.records, (), every, lambda _, rows: hidden(rows))
    groups = [table[table["source"] == source.facts.id] for source in sources]
    goal = Goal(
        tuple(source.facts.targets(stations) for source, stations in zip(sources, groups, strict=True))
    )
    planned = plan(workspace, survey, Sorted(kept, None), goal, screening=False)
    remove(workspace, survey, planned, ready.briefing)
    solved = solve(workspace, guide(workspace, planned, ready.briefing).plan, ready.briefing, goal)
    tallies = []
    for source, stations, ((value,), (sigma,)) in zip(sources, groups, solved.predictions, strict=True):
        if parameters is not None:
            value = value + parameters.effect(
                station_sites(source.facts, stations), stations.view(np.recarray)
            )
        tallies.append(
            Tally.of(
                stations["value"] - value,
                with_noise(source.facts, sigma, stations["sigma"], noise.get(source.facts.name)),
            )
        )
    return tallies
