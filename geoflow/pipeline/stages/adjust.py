"""Estimate each systematic parameter once, from all tiles. Later solutions subtract the estimates."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from geoflow.pipeline.field.briefing import Briefing, with_parameters
from geoflow.pipeline.stages.plan import Plan
from geoflow.pipeline.tile.gather import View, gather
from geoflow.pipeline.work.digests import digest
from geoflow.pipeline.work.executor import LazyItems
from geoflow.pipeline.work.workspace import Workspace
from geoflow.store.records import Record, read_record, write_record


@dataclass(frozen=True)
class Adjusted:
    """The ``briefing`` names the parameters with their estimates."""

    briefing: Briefing
    used: frozenset[str]


def adjust(workspace: Workspace, plan: Plan, briefing: Briefing) -> Adjusted:
    """The workers form each tile's normal equations, and the client sums and solves them."""
    parameters, defined = briefing.parameters, briefing.parameters_name
    assert parameters is not None and defined is not None
    tiles, views = plan.to_adjust, plan.views(plan.to_adjust)
    names = [f"normals/{digest(planned.key(briefing))}" for planned in tiles]
    task = partial(normal_equations, briefing)
    items = LazyItems(len(tiles), lambda at: (names[at], views[at]))
    found = dict(workspace.executor.map(task, items, label="adjust", costs=[each.cost for each in tiles]))
    size = len(parameters.descriptions)
    normals = np.zeros((size, size + 1))
    for _, (arrays, _) in sorted(found.items()):
        normals[np.ix_(arrays["columns"], np.r_[arrays["columns"], size])] += arrays["normals"]
    estimated = with_parameters(briefing, parameters.solved(normals[:, :-1], normals[:, -1]))
    return Adjusted(estimated, frozenset({defined, str(estimated.parameters_name), *names}))


def normal_equations(briefing: Briefing, item: tuple[str, View]) -> Record:
    """What the tile's own stations tell of the parameters, given the stations of the tiles before it.

    Summed over all tiles, each station counts once, and its correlation with its neighbours is kept.
    """
    name, view = item
    if (record := read_record(briefing.records, name)) is not None:
        return record
    around, before = gather(briefing, view), gather(briefing, view, up_to_own=True)
    whitened = briefing.methods[0].whiten(
        before.observations, before.design, (around.observations, around.design), around.context
    )[:, before.own]
    record = Record({"columns": before.columns, "normals": whitened[:-1] @ whitened.T}, None)
    write_record(briefing.records, name, *record)
    return record
