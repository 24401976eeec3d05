"""The commands that a newcomer waits for."""

import json
import os
from typing import Any
from unittest.mock import patch

from benchmarks.harness import DATA, ROOT, geoflow, scratch


def measure(full: bool) -> dict[str, Any]:
    """The first demo starts with no compiled code. The full size adds the shipped regional catalogs."""
    with scratch() as folder, patch.dict(os.environ, GEOFLOW_DATA=str(DATA)):
        with patch.dict(os.environ, NUMBA_CACHE_DIR=str(folder / "compiled")):
            first = geoflow("demo", folder / "first")
        figures = {
            "help_seconds": min(geoflow("--help").seconds for _ in range(5)),
            "first_demo_seconds": first.seconds,
            "demo_seconds": geoflow("demo", folder / "second").seconds,
        }
        for name in ("auvergne", "new-mexico", "southern-africa") if full else ():
            catalog = ROOT / "catalogs" / f"{name}.yaml"
            plan = json.loads(geoflow("plan", catalog, "--json").output)
            run = geoflow("run", catalog, "--output", folder / name)
            figures |= {
                f"{name}_seconds": run.seconds,
                f"{name}_planned_seconds": plan["seconds"],
                f"{name}_memory_gb": run.memory,
                f"{name}_planned_memory_gb": plan["peak_memory_bytes"] / 1e9,
            }
    return figures
