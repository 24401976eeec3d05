"""Check a catalog and all that it names, and say what a run would cost. Nothing is solved or stored."""

import time
from typing import Any

from geoflow.analyses import costs
from geoflow.analyses.terrain_costs import terrain_cost
from geoflow.catalog.loading import CatalogLike, load_catalog
from geoflow.errors import InputError
from geoflow.pipeline.exports import check_exports
from geoflow.pipeline.field.goal import Goal
from geoflow.pipeline.field.nodes import catalog_nodes
from geoflow.pipeline.prepare import plan_with_planned
from geoflow.pipeline.quality.warnings import announce, grid_warnings
from geoflow.pipeline.stages.plan import plan
from geoflow.pipeline.stages.read import read
from geoflow.pipeline.stages.sort import sort
from geoflow.pipeline.work.executor import available_cores
from geoflow.pipeline.work.memory import machine_bytes
from geoflow.pipeline.work.workspace import open_workspace

_TERRAIN_FIGURES = ("nodes", "seconds", "memory_bytes", "stored_bytes")


def forecast(catalog: CatalogLike, workers: int | None = None) -> dict[str, Any]:
    """The sources, tiles, peak memory and time of a run with nothing to reuse."""
    started, catalog, workers = time.perf_counter(), load_catalog(catalog), workers or available_cores()
    nodes = catalog_nodes(catalog) if catalog.grid else None
    check_exports(catalog)
    with open_workspace(catalog) as workspace:
        survey = read(workspace)
        ordered = sort(workspace, survey)
        goal = Goal(nodes=nodes, check=True)
        planned = plan(workspace, survey, ordered, goal, screening=False)
        announce(grid_warnings(catalog, survey, planned))
        plans = (
            [planned, plan_with_planned(workspace, survey, planned, goal)] if survey.planned else [planned]
        )
        reading = time.perf_counter() - started
        tiles = costs.tile_sizes(workspace.executor, plans, nodes)
        memory = costs.peak_bytes(catalog, survey, tiles, workers)
        if catalog.cluster is None and memory > machine_bytes():
            raise InputError(
                f"With {workers} workers the run may need {memory / 1e9:.1f} GB, and this machine has "
                f"{machine_bytes() / 1e9:.1f} GB. Use fewer `--workers`, or lower `tiles.points`."
            )
        parameters = ordered.parameters, survey.datum and survey.datum.parameters
        terrain = terrain_cost(survey.known.terrain.layout, workers) if survey.known.terrain else None
        return {
            "name": catalog.name,
            "reference": {
                "model": survey.known.field.model.name,
                "degree": survey.known.field.degree,
            },
            "sources": [
                {
                    "name": each.facts.name,
                    "quantity": each.entry.quantity,
                    "rows": each.rows,
                    "skipped": each.skipped,
                }
                for each in (*survey.measured, *survey.planned)
            ],
            "parameters": len(
                {each["name"] for defined in parameters if defined for each in defined.descriptions}
            ),
            "terrain": terrain and {name: round(getattr(terrain, name), 1) for name in _TERRAIN_FIGURES},
            "grid": nodes and list(nodes.grid.shape),
            "tiles": {
                "total": len(planned.tiles),
                "largest_rows": max((each.rows for each in tiles), default=0),
            },
            "workers": workers,
            "peak_memory_bytes": round(memory),
            "seconds": round(reading + costs.seconds(catalog, survey, plans, tiles, nodes, workers), 1),
        }
