"""Fit the covariance in many places, for the stages that guide the tiles. Each fit is kept under its digest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from geoflow.covariance.fit.findings import is_finding
from geoflow.covariance.fit.terms import Scope
from geoflow.covariance.fit.unknowns import Estimates
from geoflow.pipeline.field.briefing import Briefing
from geoflow.pipeline.tile.gather import Gathered, View, gather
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
    if scope == "coarse":
        found = _coarse_estimates(briefing, rows)
    else:
        found = briefing.methods[0].estimate(rows.observations, rows.context, rows.design, scope)
    record = Record({"logs": found.logs, "precision": found.precision}, list(found.keys))
    write_record(briefing.records, name, *record)
    return record


def _coarse_estimates(briefing: Briefing, rows: Gathered) -> Estimates:
    """The sea's topography would pass for errors of the reference. So the other sources are asked first."""
    method, observations = (
        briefing.methods[0],
        replace(rows.observations, near=np.ones(len(rows.design), bool)),
    )
    others = ~np.array([source.is_datum for source in briefing.sources])[observations.source]
    if others.all() or not others.any():
        return method.estimate(observations, rows.context, rows.design, "coarse")
    first = method.estimate(observations[others], rows.context, rows.design[others], "coarse")
    guide = {key: value for key, value in first.values().items() if is_finding(key)}
    rest = method.estimate(observations, replace(rows.context, guide=guide), rows.design, "coarse")
    return Estimates(
        first.keys + rest.keys, np.r_[first.logs, rest.logs], block_diag(first.precision, rest.precision)
    )
