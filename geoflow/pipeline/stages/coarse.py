"""Find what no tile can see, from means over wide regions: shared errors, and the size of the reference's."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from geoflow.covariance.fit.findings import blend_findings, coarse_findings
from geoflow.pipeline.field.briefing import Briefing
from geoflow.pipeline.stages.plan import Plan
from geoflow.pipeline.tile.estimating import estimate_each
from geoflow.pipeline.work.workspace import Workspace
from geoflow.tiling.tile import Tile


@dataclass(frozen=True, eq=False)
class Coarse:
    """What each region found, and its weight beside the others."""

    findings: Mapping[Tile, Mapping[str, float]]
    weights: Mapping[Tile, float]
    used: frozenset[str]

    def among(self, regions: Mapping[Tile, float]) -> dict[str, float]:
        """For a place at which regions have those weights."""
        weights = np.array([weight * self.weights[region] for region, weight in regions.items()])
        return blend_findings([self.findings[region] for region in regions], weights)


def coarse(workspace: Workspace, plan: Plan, briefing: Briefing) -> Coarse:
    windows = plan.guidance.regions
    found, used = estimate_each(workspace.executor, briefing, list(windows.values()), "coarse")
    # A region counts for the area of its stations, which is rounded as its findings are.
    areas = {
        region: len(each.view.ranges.level) * 0.5 ** each.view.ranges.level[0]
        for region, each in windows.items()
    }
    weights = {region: 2.0 ** round(np.log2(area)) for region, area in areas.items()}
    return Coarse(dict(zip(windows, map(coarse_findings, found), strict=True)), weights, used)
