"""Find the blunders that are to be left out. A pass of their own keeps any from hiding in another tile's halo."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.pipeline.field.briefing import Briefing
from geoflow.pipeline.stages.plan import Plan
from geoflow.pipeline.tile.gather import gather
from geoflow.pipeline.tile.planned import PlannedTile
from geoflow.pipeline.tile.solution import TileSolution
from geoflow.pipeline.work.digests import digest
from geoflow.pipeline.work.workspace import Workspace
from geoflow.store.records import read_record, write_record


@dataclass(frozen=True, eq=False)
class Screened:
    """``blunders`` has rows of station number, leave-one-out residual and sigma."""

    blunders: Floats
    used: frozenset[str]


def screen(workspace: Workspace, plan: Plan, briefing: Briefing) -> Screened:
    task = partial(screen_tiles, briefing, workspace.catalog.blunders.threshold)
    groups = plan.map(workspace.executor, plan.to_screen, task, "screen")
    blunders = np.vstack([np.zeros((0, 3)), *(each.blunders for each in groups)])
    return Screened(blunders, frozenset[str]().union(*(each.used for each in groups)))


def screen_tiles(briefing: Briefing, threshold: float, tiles: list[PlannedTile]) -> Screened:
    """The blunders among the tiles' own stations."""
    names, found = [f"blunders/{digest(planned.key(briefing), threshold)}" for planned in tiles], []
    for name, planned in zip(names, tiles, strict=True):
        if (record := read_record(briefing.records, name)) is not None:
            blunders = record.arrays["blunders"]
        else:
            _, blunders = TileSolution(briefing, gather(briefing, planned.view)).cross_validate(threshold)
            write_record(briefing.records, name, {"blunders": blunders})
        found.append(planned.numbered(blunders))
    return Screened(np.vstack(found), frozenset(names))
