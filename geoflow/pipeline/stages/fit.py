"""Fit the short waves and the noise in each tile, and pool the fits of neighbours, so that they vary smoothly."""

from dataclasses import dataclass, replace

import numpy as np

from geoflow.covariance.fit.findings import rounded
from geoflow.covariance.fit.unknowns import pool
from geoflow.pipeline.field.briefing import Briefing
from geoflow.pipeline.stages.coarse import Coarse
from geoflow.pipeline.stages.plan import Plan, PlannedTile
from geoflow.pipeline.tile.estimating import estimate_each
from geoflow.pipeline.work.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Fitted:
    """In the ``plan``, each tile has its guide."""

    plan: Plan
    used: frozenset[str]


def fit(workspace: Workspace, plan: Plan, briefing: Briefing, wide: Coarse) -> Fitted:
    guidance = plan.guidance
    guides = {tile: rounded(wide.among(each.regions)) for tile, each in guidance.footprints.items()}
    windows = [window.guided(guides[tile]) for tile, window in guidance.tiles.items()]
    estimates, used = estimate_each(
        workspace.executor, briefing, windows, "pooled" if guidance.many else "local"
    )
    found = dict(zip(guidance.tiles, estimates, strict=True))

    def guided(planned: PlannedTile) -> PlannedTile:
        neighbours = guidance.neighbours[planned.tile]
        pooled = pool([found[each] for each in neighbours], np.array(list(neighbours.values())))
        return replace(planned, guide=rounded(pooled) | guides[planned.tile], settled=bool(neighbours))

    tiles = {name: tuple(map(guided, getattr(plan, name))) for name in ("tiles", "to_adjust", "to_screen")}
    return Fitted(
        replace(plan, tiles=tiles["tiles"], to_adjust=tiles["to_adjust"], to_screen=tiles["to_screen"]), used
    )
