"""Find what no tile can see, from means over wide regions: shared errors, and the size of the reference's."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from geoflow.covariance.fit.findings import blend_findings, coarse_findings
from geoflow.pipeline.field.briefing import Briefing
from geoflow.pipeline.stages.plan import Plan
from geoflow.pipeline.tile.estimating import Window, estimate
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
    task = partial(fit_regions, briefing)
    groups = plan.guidance.regions.map(workspace.executor, workspace.records, task, label="coarse", power=2)
    regions, findings, weights, names = zip(*(each for group in groups for each in group), strict=True)
    return Coarse(
        dict(zip(regions, findings, strict=True)), dict(zip(regions, weights, strict=True)), frozenset(names)
    )


def fit_regions(briefing: Briefing, windows: list[Window]) -> list[tuple[Tile, dict[str, float], float, str]]:
    """Each with its findings, its weight and the name of its record."""
    found = []
    for window in windows:
        (name, estimates), levels = estimate(briefing, "coarse", window), window.view.ranges.level
        # A region counts for the area of its stations, which is rounded as its findings are.
        weight = 2.0 ** round(np.log2(len(levels) * 0.5 ** levels[0]))
        found.append((window.view.tile, coarse_findings(estimates), weight, name))
    return found
