"""Fit the short waves and the noise in each tile, and pool the fits of neighbours, so that they vary smoothly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from geoflow.covariance.fit.findings import rounded
from geoflow.covariance.fit.terms import Scope
from geoflow.covariance.fit.unknowns import pool
from geoflow.pipeline.field.briefing import Briefing
from geoflow.pipeline.stages.coarse import Coarse
from geoflow.pipeline.stages.plan import Plan
from geoflow.pipeline.tile.estimating import Window, estimate, estimates_in
from geoflow.pipeline.tile.planned import Guide, Guides
from geoflow.pipeline.tile.sectors import AmongRegions, Pooling
from geoflow.pipeline.work.cache import require_record
from geoflow.pipeline.work.executor import in_order_of_items
from geoflow.pipeline.work.parcels import Parcel, pack
from geoflow.pipeline.work.workspace import Workspace
from geoflow.store.storage import Storage


@dataclass(frozen=True, eq=False)
class Fitted:
    """The ``plan`` has its guides."""

    plan: Plan
    used: frozenset[str]


def fit(workspace: Workspace, plan: Plan, briefing: Briefing, wide: Coarse) -> Fitted:
    guidance, executor, records = plan.guidance, workspace.executor, workspace.records
    findings = pack(records, wide)
    task = partial(fit_cells, briefing, "pooled" if guidance.many else "local", findings)
    names = [
        name for group in guidance.cells.map(executor, records, task, label="fit", power=2) for name in group
    ]
    items = [(poolings, [names[at] for at in fits.tolist()]) for _, poolings, fits in guidance.sectors]
    sectors = in_order_of_items(
        executor, partial(pool_sector, records, findings), items, label="fit (pooling)"
    )
    guides = Guides([code for code, _, _ in guidance.sectors], sectors)
    return Fitted(replace(plan, guides=pack(records, guides)), frozenset(names))


def fit_cells(
    briefing: Briefing, scope: Scope, findings: Parcel[Coarse], cells: list[tuple[Window, AmongRegions]]
) -> list[str]:
    """The names of their records."""
    wide = findings.open(briefing.records)
    return [
        estimate(briefing, scope, window.guided(rounded(wide.among(regions))))[0] for window, regions in cells
    ]


def pool_sector(
    records: Storage, findings: Parcel[Coarse], item: tuple[Parcel[Sequence[Pooling]], list[str]]
) -> Parcel[Sequence[Guide]]:
    wide, found = findings.open(records), [estimates_in(require_record(records, name)) for name in item[1]]

    def guide(each: Pooling) -> Guide:
        pooled = pool([found[at] for at in each.neighbours], np.array(list(each.neighbours.values())))
        return Guide(
            each.code, each.end, rounded(pooled) | rounded(wide.among(each.regions)), bool(each.neighbours)
        )

    return pack(records, list(map(guide, item[0].open(records))))
