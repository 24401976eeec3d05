"""Fit the covariance in one place, for the stages that guide the tiles. Each fit is kept under its digest."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from geoflow.covariance.fit.findings import is_finding
from geoflow.covariance.fit.terms import Scope
from geoflow.covariance.fit.unknowns import Estimates
from geoflow.pipeline.field.briefing import Briefing
from geoflow.pipeline.tile.gather import Gathered, View, gather
from geoflow.pipeline.work.digests import digest
from geoflow.store.records import Record, read_record, write_record


@dataclass(frozen=True, eq=False)
class Window:
    """The rows of one fit. ``content`` is a digest of their stations."""

    view: View
    content: str
    has_parameters: bool

    def guided(self, guide: Mapping[str, float]) -> "Window":
        return replace(self, view=replace(self.view, guide=guide), content=digest(self.content, guide))


def estimate(briefing: Briefing, scope: Scope, window: Window) -> tuple[str, Estimates]:
    """With the name of their record."""
    parameters = window.has_parameters and briefing.parameters_name
    name = f"fits/{digest(briefing.methods_digest, scope, window.content, parameters)}"
    if (record := read_record(briefing.records, name)) is None:
        write_record(briefing.records, name, *(record := _estimate_afresh(briefing, scope, window.view)))
    return name, estimates_in(record)


def estimates_in(record: Record) -> Estimates:
    return Estimates(tuple(record.meta), **record.arrays)


def _estimate_afresh(briefing: Briefing, scope: Scope, view: View) -> Record:
    rows = gather(briefing, view)
    if scope == "coarse":
        found = _coarse_estimates(briefing, rows)
    else:
        found = briefing.methods[0].estimate(rows.observations, rows.context, rows.design, scope)
    return Record({"logs": found.logs, "precision": found.precision}, list(found.keys))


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
