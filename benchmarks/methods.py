"""Whole runs on Auvergne by several methods: their times beside collocation's, and beside what ``plan`` foresees."""

import json
from typing import Any

import yaml

from benchmarks.accuracy import shipped
from benchmarks.harness import geoflow, scratch

METHODS = ("collocation", "dirac", "robust", "robust+dirac")


def measure(full: bool) -> dict[str, Any]:
    """The quick size has a ninth of the catalog's grid."""
    catalog, figures = shipped("auvergne"), {}
    if not full:
        catalog["grid"]["region"] = [2.5, 3.5, 45.7, 46.3]
    del catalog["controls"]
    with scratch() as folder:
        # The first run compiles the terrain's loops, and is done again.
        for at, name in enumerate((METHODS[0], *METHODS)):
            keys = {"method": name.split("+"), "output": f"out-{at}"}
            (path := folder / "catalog.yaml").write_text(yaml.safe_dump(catalog | keys))
            planned = json.loads(geoflow("plan", path, "--json").output)["seconds"]
            figures |= {f"{name}_planned_seconds": planned, f"{name}_seconds": geoflow("run", path).seconds}
    return figures | {
        f"{name}_over_collocation": figures[f"{name}_seconds"] / figures["collocation_seconds"]
        for name in METHODS[1:]
    }
