"""Fit the covariance in many places, for the stages that guide the tiles. Each fit is kept under its digest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from geoflow.covariance.fit.terms import Scope
from geoflow.covariance.fit.unknowns import Estimates
from geoflow.pipeline.field.briefing import Briefing
from geoflow.pipeline.tile.gather import View, gather
from geoflow.pipeline.work.digests import digest
from geoflow.pipeline.work.executor import Executor
from geoflow.store.records import Record, read_record, write_record


@dataclass(frozen=True, eq=False)
class Window:
    """The rows of one fit. ``content`` is a digest of their stations."""

    view: View
    content: str
    has_parameters: bool

    def guided(self, guide: Mapping[str, float]) -> "Window":
        return replace(self, view=replace(self.view, guide=guide), content=digest(self.content, guide))


def estimate_each(
    executor: Executor, briefing: Briefing, windows: Sequence[Window], scope: Scope
) -> tuple[list[Estimates], frozenset[str]]:
    """The estimates, and the names of their records."""
    names = [
        f"fits/{digest(briefing.methods_digest, scope, each.content, each.has_parameters and briefing.parameters_name)}"
        for each in windows
    ]
    items = [(name, each.view) for name, each in zip(names, windows, strict=True)]
    task, costs = partial(estimate_window, briefing, scope), [each.view.ranges.rows**2 for each in windows]
    found = dict(executor.map(task, items, label="coarse" if scope == "coarse" else "fit", costs=costs))
    return [Estimates(tuple(found[at].meta), **found[at].arrays) for at in range(len(items))], frozenset(
        names
    )


def estimate_window(briefing: Briefing, scope: Scope, item: tuple[str, View]) -> Record:
    name, view = item
    if (record := read_record(briefing.records, name)) is not None:
        return record
    rows = gather(briefing, view)
    observations = rows.observations
    if scope == "coarse":
        observations = replace(observations, near=np.ones(len(observations), bool))
    found = briefing.methods[0].estimate(observations, rows.context, rows.design, scope)
    record = Record({"logs": found.logs, "precision": found.precision}, list(found.keys))
    write_record(briefing.records, name, *record)
    return record
