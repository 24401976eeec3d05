"""Every value of the global gravity grid, on TIM_R6 to degree 200, against the same model's geoid."""

import json
import time
from typing import Any

import numpy as np
import xarray as xr
import yaml

from benchmarks.harness import DATA, ROOT, TIM_R6, geoflow, scratch
from geoflow.linalg import lapack


def _at_nodes(name: str, variable: str, result: xr.Dataset) -> Any:
    grid = xr.open_dataset(DATA / "global" / f"earth-{name}-10arcmin.nc")[variable]
    return grid.sel(longitude=result.longitude, latitude=result.latitude, method="nearest").values


def _cholesky_seconds(size: int = 8000) -> float:
    """The yardstick of the machine's speed, on all its cores."""
    matrix = np.full((size, size), 0.5) + np.eye(size)
    started = time.perf_counter()
    lapack.factorise(matrix)
    return time.perf_counter() - started


def measure(full: bool) -> dict[str, Any]:
    """The quick size solves only the tiles north of 75 degrees."""
    catalog = yaml.safe_load((ROOT / "catalogs/global.yaml").read_text())
    catalog["reference"] |= TIM_R6
    catalog["observations"][0]["path"] = str(DATA / "global/earth-gravity-10arcmin.nc")
    if not full:
        catalog["grid"]["region"] = [-180, 179.9, 75, 90]
    with scratch() as folder:
        runs, results = [], []
        for name, keys in (("solved", {}), ("model", {"observations": []})):
            (path := folder / f"{name}.yaml").write_text(yaml.safe_dump(catalog | keys | {"output": name}))
            runs.append(geoflow("run", path, "--json"))
            results.append(xr.open_zarr(json.loads(runs[-1].output)["path"]).load())
        plan = json.loads(geoflow("plan", folder / "solved.yaml", "--json").output)
        stored = sum(
            each.stat().st_size for each in (folder / "solved/versions").rglob("*") if each.is_file()
        )
        work = sum(each.stat().st_size for each in (folder / "solved/work").rglob("*") if each.is_file())
    result, model = results
    geoid, deep = _at_nodes("geoid", "geoid", result), _at_nodes("topography", "topography", result) < -1000
    latitude = result.latitude.values[:, None]
    figures = {
        "tiles": json.loads(runs[0].output)["tiles"]["total"],
        "seconds": runs[0].seconds,
        "over_cholesky": runs[0].seconds / min(_cholesky_seconds() for _ in range(3)),
        "memory_gb": runs[0].memory,
        "planned_seconds": plan["seconds"],
        "planned_memory_gb": plan["peak_memory_bytes"] / 1e9,
        "version_mb": stored / 1e6,
        "work_mb": work / 1e6,
    }
    for region, chosen in (("deep_sea", np.abs(latitude) < 80), ("arctic", latitude >= 80)):
        weights = deep * chosen * np.cos(np.radians(latitude))
        for name, values in {
            "error": result.height_anomaly - geoid,
            "model_error": model.height_anomaly - geoid,
            "sigma": result.height_anomaly_sigma,
        }.items():
            figures[f"{region}_{name}_cm"] = 100 * float(np.average(values**2, weights=weights)) ** 0.5
    return figures
