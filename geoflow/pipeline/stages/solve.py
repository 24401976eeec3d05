"""Solve each tile that the goal needs. Its result is a record under its digest, so a task may run twice."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import partial
from typing import Any

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.pipeline.field.briefing import Briefing
from geoflow.pipeline.field.goal import Goal
from geoflow.pipeline.field.known import Targets
from geoflow.pipeline.field.nodes import Nodes
from geoflow.pipeline.quality.records import TileFacts
from geoflow.pipeline.quality.statistics import Tally
from geoflow.pipeline.stages.plan import Plan, PlannedTile
from geoflow.pipeline.tile.gather import View, gather
from geoflow.pipeline.tile.solution import TileSolution
from geoflow.pipeline.work.digests import digest
from geoflow.pipeline.work.executor import Executor, LazyItems
from geoflow.pipeline.work.workspace import Workspace
from geoflow.solvers.chain import can
from geoflow.store.records import Record, read_record, write_record
from geoflow.terrain.shelf import recent_blocks
from geoflow.tiling.blend import Blend, blend_covariance

_RESTORED_AT_ONCE = 20_000


@dataclass(frozen=True)
class TileJob:
    """Predict at the ``nodes`` and the ``targets``. With a ``threshold``, also cross-validate own stations.

    ``sample`` names own stations, by their places, whose residuals the client wants. Of the goal's sets that are
    ``correlated``, it has the whole and its own rows, by their index.
    """

    name: str
    view: View
    nodes: Nodes | None
    targets: tuple[Targets, ...]
    threshold: float | None
    sample: Integers
    correlated: Mapping[int, tuple[Targets, Integers]]


@dataclass(frozen=True, eq=False)
class SolvedTile:
    """A tile and its record. ``sample`` and ``blunders`` have rows of station number, residual and sigma."""

    planned: PlannedTile
    name: str
    reused: bool
    facts: TileFacts
    sample: Floats
    blunders: Floats


@dataclass(frozen=True, eq=False)
class Solved:
    """``predictions`` has the whole field at each set of targets: values and sigmas, by quantity and point.

    ``known`` has the values there of the known field alone. ``covariances`` are those of the errors of each set
    that is ``correlated``, if the method has any.
    """

    tiles: tuple[SolvedTile, ...]
    predictions: tuple[Floats, ...]
    known: tuple[Floats, ...]
    covariances: tuple[Floats | None, ...]

    @property
    def used(self) -> frozenset[str]:
        return frozenset(tile.name for tile in self.tiles)


def solve(workspace: Workspace, plan: Plan, briefing: Briefing, goal: Goal) -> Solved:
    """The tiles' patches of the grid stay in their records. The targets are few, and are blended here."""
    tiles, views, nodes = plan.tiles, plan.views(plan.tiles), goal.nodes
    threshold = workspace.catalog.blunders.threshold if goal.check else None
    grid = nodes and [nodes.grid.model_dump(mode="json"), [each.name for each in nodes.quantities]]
    within = {tile: goal.within(tile) for tile in (*plan.empty, *(planned.tile for planned in tiles))}
    targets = {
        tile: tuple(each[rows] for each, (rows, _) in zip(goal.targets, found, strict=True))
        for tile, found in within.items()
    }
    formal = can(briefing.methods, "error_covariance")
    matrices = [index for index, each in enumerate(goal.targets) if each.correlated and formal and len(each)]
    correlated = {
        tile: {index: (goal.targets[index], found[index][0]) for index in matrices if len(found[index][0])}
        for tile, found in within.items()
    }

    def name(planned: PlannedTile) -> str:
        wanted = (*targets[planned.tile], *(whole for whole, _ in correlated[planned.tile].values()))
        return f"tiles/{digest(planned.key(briefing), grid, threshold, *map(_describe, wanted))}"

    names = list(map(name, tiles))

    def job(at: int) -> TileJob:
        sample = plan.sample_in(tiles[at].own.start, tiles[at].own.stop)
        tile = tiles[at].tile
        return TileJob(names[at], views[at], nodes, targets[tile], threshold, sample, correlated[tile])

    task, jobs = partial(solve_tile, briefing), LazyItems(len(tiles), job)
    results = dict(workspace.executor.map(task, jobs, label="solve", costs=[each.cost for each in tiles]))
    predicted = {
        tile: _at_targets(TileSolution(briefing, None), targets[tile], correlated[tile])
        for tile in plan.empty
    }
    solved = []
    for at, planned in enumerate(tiles):
        reused, (arrays, facts) = results[at]
        predicted[planned.tile] = arrays
        sample, blunders = planned.numbered(arrays["checked"]), planned.numbered(arrays["blunders"])
        solved.append(SolvedTile(planned, names[at], reused, facts, sample, blunders))
    predictions, known, covariances = [], [], []
    for index, (each, finder) in enumerate(zip(goal.targets, goal.finders, strict=True)):
        blend = Blend(len(each.quantities), len(each))
        for tile, found in predicted.items():
            blend.add(*within[tile][index], found[f"targets/{index}"])
        value, sigma = blend.result()
        known.append(_known_at(workspace.executor, briefing, each, finder.order))
        predictions.append(np.stack([value + known[-1], sigma]))
        key = f"covariances/{index}"
        parts = [(*within[tile][index], found[key]) for tile, found in predicted.items() if key in found]
        covariances.append(blend_covariance(parts, sigma[0]) if parts else None)
    return Solved(tuple(solved), tuple(predictions), tuple(known), tuple(covariances))


def _at_targets(
    solved: TileSolution, targets: Sequence[Targets], correlated: Mapping[int, tuple[Targets, Integers]]
) -> dict[str, Any]:
    arrays = {f"targets/{index}": solved.predict(each) for index, each in enumerate(targets)}
    return arrays | {
        f"covariances/{index}": solved.error_covariance(*each) for index, each in correlated.items()
    }


def _describe(targets: Targets) -> str:
    names = [quantity.name for quantity in targets.quantities]
    return digest(names, targets.height_type, targets.block, *vars(targets.points).values())


def _known_at(executor: Executor, briefing: Briefing, targets: Targets, order: Integers) -> Floats:
    """The targets go out in that order, because neighbours share the work of a synthesis."""
    count = max(len(order) // _RESTORED_AT_ONCE, min(executor.workers, len(order) // 1000), 1)
    parts, known = np.array_split(order, count), np.zeros((len(targets.quantities), len(targets)))
    items = LazyItems(count, lambda at: targets[parts[at]])
    for at, values in executor.map(partial(known_values, briefing), items, label="solve (restoring)"):
        known[:, parts[at]] = values
    return known


def known_values(briefing: Briefing, targets: Targets) -> Floats:
    return briefing.known.values(targets)


def solve_tile(briefing: Briefing, job: TileJob) -> tuple[bool, Record]:
    """Whether a sound record existed, and the part of it that the client wants."""
    record = read_record(briefing.records, job.name)
    reused = record is not None
    if record is None:
        record = _solve_afresh(briefing, job)
        write_record(briefing.records, job.name, *record)
    wanted = {name: array for name, array in record.arrays.items() if not name.startswith("grid/")}
    wanted["checked"] = wanted["checked"][np.isin(wanted["checked"][:, 0], job.sample)]
    return reused, Record(wanted, record.meta)


def _solve_afresh(briefing: Briefing, job: TileJob) -> Record:
    started, tile = time.perf_counter(), job.view.tile
    recent_blocks.clear()  # A tile needs the room, and of the terrain only a few heights.
    rows = gather(briefing, job.view)
    solved = TileSolution(briefing, rows)
    arrays = _at_targets(solved, job.targets, job.correlated)
    if job.nodes is not None:
        numbers, weight = job.nodes.weights(tile, *job.nodes.near(tile))
        patch = solved.predict(job.nodes.targets(numbers, briefing.known))
        arrays |= {"grid/numbers": numbers, "grid/weight": weight, "grid/patch": patch}
    settings = solved.solution.settings() if solved.solution else {}
    names = [source.name for source in briefing.sources]
    for term in ("noise", "shared_error", "offset", "track_noise"):
        if isinstance(settings.get(term), dict):
            settings[term] = {names[int(index)]: each for index, each in settings[term].items()}
    checked, blunders, tallies, covariance = np.zeros((0, 3)), np.zeros((0, 3)), {}, None
    if job.threshold is not None:
        checked, blunders = solved.cross_validate(job.threshold)
        source = rows.observations.source[rows.own]
        tallies = {
            names[each]: astuple(Tally.of(*checked[source == each, 1:].T)) for each in np.unique(source)
        }
        covariance = solved.covariance_check()
    facts: TileFacts = {
        "stations": len(rows.own),
        "rows": len(rows.observations),
        "settings": settings,
        "tallies": tallies,
        "covariance": covariance,
        "seconds": time.perf_counter() - started,
    }
    return Record(arrays | {"checked": checked, "blunders": blunders}, facts)
