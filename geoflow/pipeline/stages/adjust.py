"""Estimate each systematic parameter once, from all tiles. Later solutions subtract the estimates."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from geoflow.pipeline.field.briefing import Briefing, with_parameters
from geoflow.pipeline.stages.plan import Plan
from geoflow.pipeline.tile.gather import View, gather
from geoflow.pipeline.tile.planned import PlannedTile
from geoflow.pipeline.work.digests import digest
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
    groups = plan.map(workspace.executor, plan.to_adjust, partial(adjust_tiles, briefing), "adjust")
    names = [name for group in groups for name in group]
    size = len(parameters.descriptions)
    normals = np.zeros((size, size + 1))
    for arrays, _ in (record for group in groups for record in group.values()):
        normals[np.ix_(arrays["columns"], np.r_[arrays["columns"], size])] += arrays["normals"]
    estimated = with_parameters(briefing, parameters.solved(normals[:, :-1], normals[:, -1]))
    return Adjusted(estimated, frozenset({defined, str(estimated.parameters_name), *names}))


def adjust_tiles(briefing: Briefing, tiles: list[PlannedTile]) -> dict[str, Record]:
    views = {f"normals/{digest(planned.key(briefing))}": planned.view for planned in tiles}
    return {name: normal_equations(briefing, name, view) for name, view in views.items()}


def normal_equations(briefing: Briefing, name: str, view: View) -> Record:
    """What the tile's own stations tell of the parameters, given the stations of the tiles before it.

    Summed over all tiles, each station counts once, and its correlation with its neighbours is kept.
    """
    if (record := read_record(briefing.records, name)) is not None:
        return record
    around, before = gather(briefing, view), gather(briefing, view, up_to_own=True)
    whitened = briefing.methods[0].whiten(
        before.observations, before.design, (around.observations, around.design), around.context
    )[:, before.own]
    record = Record({"columns": before.columns, "normals": whitened[:-1] @ whitened.T}, None)
    write_record(briefing.records, name, *record)
    return record
