"""Solve each tile that the goal needs. Its result is a record under its digest, so a task may run twice."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.pipeline.field.briefing import Briefing
from geoflow.pipeline.field.goal import Goal
from geoflow.pipeline.field.known import Targets
from geoflow.pipeline.field.nodes import Nodes
from geoflow.pipeline.quality.records import TileFacts
from geoflow.pipeline.quality.statistics import Tally
from geoflow.pipeline.quality.tiles import TileReport
from geoflow.pipeline.stages.plan import Plan
from geoflow.pipeline.tile.gather import View, gather
from geoflow.pipeline.tile.planned import PlannedTile
from geoflow.pipeline.tile.solution import TileSolution
from geoflow.pipeline.work.digests import digest
from geoflow.pipeline.work.executor import Executor, LazyItems, in_order_of_items
from geoflow.pipeline.work.parcels import Parcel
from geoflow.pipeline.work.workspace import Workspace
from geoflow.solvers.chain import can
from geoflow.store.records import Record, read_record, write_record
from geoflow.terrain.shelf import recent_blocks
from geoflow.tiling.blend import Blend, blend_covariance
from geoflow.tiling.tile import Tile

_RESTORED_AT_ONCE, _EMPTY_AT_ONCE = 20_000, 32


@dataclass(frozen=True, eq=False)
class Wanted:
    """Of a tile: for each set of the goal's targets, the rows and weights ``within`` it, and those ``targets``.

    Of the sets that are ``correlated``, it has the whole and its own rows, by their index.
    """

    within: list[tuple[Integers, Floats]]
    targets: tuple[Targets, ...]
    correlated: Mapping[int, tuple[Targets, Integers]]

    @classmethod
    def of(cls, briefing: Briefing, goal: Goal, tile: Tile) -> "Wanted":
        within, formal = goal.within(tile), can(briefing.methods, "error_covariance")
        sets = [(each, rows) for each, (rows, _) in zip(goal.targets, within, strict=True)]
        correlated = {
            at: each for at, each in enumerate(sets) if formal and each[0].correlated and len(each[1])
        }
        return cls(within, tuple(each[rows] for each, rows in sets), correlated)

    def __bool__(self) -> bool:
        return any(map(len, self.targets))


# A tile's rows and weights in each set of targets, and the arrays of its record that concern them.
AtTargets = tuple[list[tuple[Integers, Floats]], Mapping[str, Floats]]


class SolvedGroup(NamedTuple):
    names: list[str]
    boxes: Floats
    report: TileReport
    predicted: list[AtTargets]


@dataclass(frozen=True, eq=False)
class Solved:
    """``names`` are those of the tiles' records, and ``boxes`` hold the places where each tile has weight.

    ``predictions`` has the whole field at each set of targets: values and sigmas, by quantity and point. ``known``
    has the values there of the known field alone. ``covariances`` are those of the errors of each set that is
    ``correlated``, if the method has any.
    """

    names: tuple[str, ...]
    boxes: Floats
    report: TileReport
    predictions: tuple[Floats, ...]
    known: tuple[Floats, ...]
    covariances: tuple[Floats | None, ...]

    @property
    def used(self) -> frozenset[str]:
        return frozenset(self.names)


def solve(workspace: Workspace, plan: Plan, briefing: Briefing, goal: Goal) -> Solved:
    """The tiles' patches of the grid stay in their records. The targets are few, and are blended here."""
    executor, parcel = workspace.executor, goal.packed(workspace.records)
    threshold = workspace.catalog.blunders.threshold if goal.check else None
    groups = plan.map(executor, plan.tiles, partial(solve_tiles, briefing, parcel, threshold), "solve")
    empty = plan.empty if any(map(len, goal.targets)) else ()
    items = [empty[start : start + _EMPTY_AT_ONCE] for start in range(0, len(empty), _EMPTY_AT_ONCE)]
    far = in_order_of_items(
        executor, partial(without_data, briefing, parcel), items, label="solve (far from data)"
    )
    predicted = [each for some in (*far, *(group.predicted for group in groups)) for each in some]
    predictions, known, covariances = [], [], []
    for index, (each, finder) in enumerate(zip(goal.targets, goal.finders, strict=True)):
        blend = Blend(len(each.quantities), len(each))
        for within, found in predicted:
            blend.add(*within[index], found[f"targets/{index}"])
        value, sigma = blend.result()
        known.append(_known_at(executor, briefing, each, finder.order))
        predictions.append(np.stack([value + known[-1], sigma]))
        key = f"covariances/{index}"
        parts = [(*within[index], found[key]) for within, found in predicted if key in found]
        covariances.append(blend_covariance(parts, sigma[0]) if parts else None)
    return Solved(
        tuple(name for group in groups for name in group.names),
        np.vstack([np.zeros((0, 4)), *(group.boxes for group in groups)]),
        TileReport.joined([group.report for group in groups]),
        tuple(predictions),
        tuple(known),
        tuple(covariances),
    )


def without_data(briefing: Briefing, parcel: Parcel[Goal], tiles: Sequence[Tile]) -> list[AtTargets]:
    goal, solution = Goal.opened(briefing.records, parcel), TileSolution(briefing, None)
    wanted = filter(None, (Wanted.of(briefing, goal, tile) for tile in tiles))
    return [(each.within, _at_targets(solution, each)) for each in wanted]


def _at_targets(solved: TileSolution, wanted: Wanted) -> dict[str, Any]:
    arrays = {f"targets/{index}": solved.predict(each) for index, each in enumerate(wanted.targets)}
    return arrays | {
        f"covariances/{index}": solved.error_covariance(*each) for index, each in wanted.correlated.items()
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


def solve_tiles(
    briefing: Briefing, parcel: Parcel[Goal], threshold: float | None, tiles: list[PlannedTile]
) -> SolvedGroup:
    """Those that have no sound record. With a ``threshold``, they also cross-validate their own stations."""
    goal, names, reports, predicted = Goal.opened(briefing.records, parcel), [], [], list[AtTargets]()
    nodes = goal.nodes
    grid = nodes and [nodes.grid.model_dump(mode="json"), [each.name for each in nodes.quantities]]
    for planned in tiles:
        wanted = Wanted.of(briefing, goal, planned.tile)
        sets = (*wanted.targets, *(whole for whole, _ in wanted.correlated.values()))
        names.append(name := f"tiles/{digest(planned.key(briefing), grid, threshold, *map(_describe, sets))}")
        stored = read_record(briefing.records, name)
        arrays, facts = stored or _solve_afresh(briefing, planned.view, wanted, nodes, threshold)
        if stored is None:
            write_record(briefing.records, name, arrays, facts)
        reports.append(TileReport.of(planned, arrays, facts, reused=stored is not None, describe=bool(nodes)))
        if wanted:
            own = {key: each for key, each in arrays.items() if key.startswith(("targets/", "covariances/"))}
            predicted.append((wanted.within, own))
    boxes = np.array([planned.tile.box for planned in tiles if nodes], float).reshape(-1, 4)
    return SolvedGroup(names, boxes, TileReport.joined(reports, most_covariances=1), predicted)


def _solve_afresh(
    briefing: Briefing, view: View, wanted: Wanted, nodes: Nodes | None, threshold: float | None
) -> Record:
    started, tile = time.perf_counter(), view.tile
    recent_blocks.clear()  # A tile needs the room, and of the terrain only a few heights.
    rows = gather(briefing, view)
    solved = TileSolution(briefing, rows)
    arrays = _at_targets(solved, wanted)
    if nodes is not None:
        numbers, weight = nodes.weights(tile, *nodes.near(tile))
        patch = solved.predict(nodes.targets(numbers, briefing.known))
        arrays |= {"grid/numbers": numbers, "grid/weight": weight, "grid/patch": patch}
    settings = solved.solution.settings() if solved.solution else {}
    names = [source.name for source in briefing.sources]
    for term in ("noise", "shared_error", "offset", "track_noise"):
        if isinstance(settings.get(term), dict):
            settings[term] = {names[int(index)]: each for index, each in settings[term].items()}
    checked, blunders, tallies, covariance = np.zeros((0, 3)), np.zeros((0, 3)), {}, None
    if threshold is not None:
        checked, blunders = solved.cross_validate(threshold)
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
