"""Find the blunders that are to be left out. A pass of their own keeps any from hiding in another tile's halo."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.pipeline.field.briefing import Briefing
from geoflow.pipeline.stages.plan import Plan
from geoflow.pipeline.tile.gather import View, gather
from geoflow.pipeline.tile.solution import TileSolution
from geoflow.pipeline.work.digests import digest
from geoflow.pipeline.work.executor import LazyItems
from geoflow.pipeline.work.workspace import Workspace
from geoflow.store.records import read_record, write_record


@dataclass(frozen=True, eq=False)
class Screened:
    """``blunders`` has rows of station number, leave-one-out residual and sigma."""

    blunders: Floats
    used: frozenset[str]


def screen(workspace: Workspace, plan: Plan, briefing: Briefing) -> Screened:
    tiles, views, threshold = plan.to_screen, plan.views(plan.to_screen), workspace.catalog.blunders.threshold
    names = [f"blunders/{digest(planned.key(briefing), threshold)}" for planned in tiles]
    task, items = (
        partial(screen_tile, briefing, threshold),
        LazyItems(len(tiles), lambda at: (names[at], views[at])),
    )
    found = dict(workspace.executor.map(task, items, label="screen", costs=[each.cost for each in tiles]))
    numbered = [planned.numbered(found[at]) for at, planned in enumerate(tiles)]
    return Screened(np.vstack([np.zeros((0, 3)), *numbered]), frozenset(names))


def screen_tile(briefing: Briefing, threshold: float, item: tuple[str, View]) -> Floats:
    """The blunders among the tile's own stations, by their places."""
    name, view = item
    if (record := read_record(briefing.records, name)) is not None:
        return record.arrays["blunders"]
    _, blunders = TileSolution(briefing, gather(briefing, view)).cross_validate(threshold)
    write_record(briefing.records, name, {"blunders": blunders})
    return blunders
