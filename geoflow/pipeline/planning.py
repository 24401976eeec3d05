"""Check a catalog and all that it names, and say what a run would cost. Nothing is solved or stored."""

import tempfile
import time
from pathlib import Path
from typing import Any

from geoflow.errors import InputError
from geoflow.pipeline import costs
from geoflow.pipeline.catalog_loading import load_catalog
from geoflow.pipeline.executor import available_cores
from geoflow.pipeline.layout import Layout, catalog_tiling
from geoflow.pipeline.recompute import catalog_nodes, read_for_grid


def plan(catalog: Any, workers: int | None = None) -> dict[str, Any]:
    """The sources, tiles, peak memory and time of a run with nothing to reuse."""
    started, catalog, workers = time.perf_counter(), load_catalog(catalog), workers or available_cores()
    nodes = catalog_nodes(catalog) if catalog.grid else None
    with tempfile.TemporaryDirectory(prefix="geoflow-") as folder:
        survey = read_for_grid(catalog, Path(folder))
        layout = Layout(survey.index, catalog_tiling(catalog, survey.background.field.degree), "")
        tiles = layout.on_grid(nodes) if nodes else layout.with_stations()
        reading = time.perf_counter() - started
        costs.check_memory(catalog, tiles)
        memory = costs.peak_bytes(survey, tiles, workers)
        if catalog.cluster is None and memory > costs.machine_bytes():
            raise InputError(
                f"With {workers} workers the run may need {memory / 1e9:.1f} GB, and this machine has "
                f"{costs.machine_bytes() / 1e9:.1f} GB. Use fewer `--workers`, or lower `tiles.points`."
            )
        return {
            "name": catalog.name,
            "reference": {
                "model": survey.background.field.model.name,
                "degree": survey.background.field.degree,
            },
            "sources": [
                {
                    "name": each.facts.name,
                    "quantity": each.entry.quantity,
                    "rows": each.rows,
                    "skipped": each.reader.skipped,
                }
                for each in survey.sources
            ],
            "parameters": len(survey.parameters.descriptions) if survey.parameters else 0,
            "grid": nodes and list(nodes.grid.shape),
            "tiles": {
                "total": len(tiles),
                "largest_rows": max((planned.rows for planned in tiles), default=0),
            },
            "workers": workers,
            "peak_memory_bytes": round(memory),
            "seconds": round(reading + costs.seconds(survey, tiles, nodes, workers), 1),
        }
