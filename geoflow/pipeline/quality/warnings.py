"""What a run warns of, beyond what its inputs said of themselves."""

import logging
from collections.abc import Iterable

import numpy as np

from geoflow.catalog.catalog import Catalog
from geoflow.pipeline.stages.plan import Plan
from geoflow.pipeline.stages.read import Survey
from geoflow.pipeline.stages.solve import Solved

_HIGH_STATIONS = 300.0
_INSIDE_MOUNTAINS = (
    "The grid lies at height 0, inside any mountains. There it continues the outer field downwards, "
    "and its height anomaly can be decimetres off the quasigeoid."
)

logger = logging.getLogger("geoflow")


def announce(warnings: Iterable[str]) -> list[str]:
    """Log them now, and return them for the diagnostics."""
    for warning in (listed := list(warnings)):
        logger.warning(warning)
    return listed


def height_note(catalog: Catalog) -> str | None:
    grid = catalog.grid
    return _INSIDE_MOUNTAINS if grid is not None and grid.height == 0 else None


def grid_warnings(catalog: Catalog, survey: Survey, plan: Plan) -> list[str]:
    """Say so if the grid is not where users will take it to be."""
    grid, heights = catalog.grid, survey.known.heights
    warnings = []
    if height_note(catalog) and (
        high := [each for each in survey.sources if each.mean_height > _HIGH_STATIONS]
    ):
        mean = high[0].mean_height
        warnings.append(
            f"The stations of {high[0].facts.name} lie {mean:,.0f} m high on average. {_INSIDE_MOUNTAINS} "
            "Give `terrain`, or set `grid.height`."
        )
    if grid is not None and heights is not None:
        # Rows that the same grids cover are counted together.
        areas = [level.cells for level in heights.nest.levels[1:]]
        rows = np.array([area.meets_latitudes(grid.latitude, grid.latitude) for area in areas])
        columns = np.array([area.meets_longitudes(grid.longitude, grid.longitude) for area in areas])
        kinds, counts = np.unique(rows.T, axis=0, return_counts=True)
        if outside := int(counts @ (~(kinds @ columns)).sum(axis=1)):
            warnings.append(
                f"{outside:,} nodes of the grid are outside the terrain grid. They take the height of its "
                "nearest edge, and get no terrain effects."
            )
    if survey.sources and grid and not plan.reaches_grid:
        warnings.append(
            "No observation is near the grid, so the result is the reference alone. Check `region`."
        )
    return warnings


def fallback_warnings(solved: Solved) -> list[str]:
    """What the methods did in place of what was asked."""
    found = solved.report.fallbacks
    return [f"In {found[each]} of {len(solved.names)} tiles: {each}" for each in sorted(found)[:5]]
