"""Whole runs of ten times the data at equal density, and of a crowded place, each beside its plan."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.harness import geoflow, grid, rms, scratch, simulate, write_catalog
from geoflow import Points
from geoflow.inputs.simulation import true_values

DEGREE = 720


def _run(folder: Path, count: int, radius: float) -> dict[str, float]:
    table, nodes = simulate(count, radius, degree=DEGREE), grid(0.6 * radius, int(count**0.5 / 3))
    catalog = write_catalog(folder, table, grid=grid(radius, int(count**0.5 / 2)))
    plan, run = json.loads(geoflow("plan", catalog, "--json").output), geoflow("run", catalog, "--json")
    west, east, south, north = nodes["region"]
    result = xr.open_zarr(json.loads(run.output)["path"]).sel(
        longitude=slice(west, east), latitude=slice(south, north)
    )
    inner = Points(result.longitude.values, result.latitude.values[:, None], nodes["height"])
    return {
        "stations": count,
        "seconds": run.seconds,
        "planned_seconds": plan["seconds"],
        "memory_gb": run.memory,
        "planned_memory_gb": plan["peak_memory_bytes"] / 1e9,
        "worker_memory_gb": run.worker_memory,
        "error_mgal": rms(
            result.gravity_anomaly.values.ravel() - true_values("gravity_anomaly", inner, DEGREE)
        ),
    }


def measure(full: bool) -> dict[str, Any]:
    count, radius = (200_000, 6.0) if full else (10_000, 1.3)
    wider = float(np.degrees(2 * np.arcsin(10**0.5 * np.sin(np.radians(radius) / 2))))
    with scratch() as folder:
        runs = {
            "small": _run(folder / "small", count, radius),
            "large": _run(folder / "large", 10 * count, wider),
            "crowded": _run(folder / "crowded", 50_000 if full else 10_000, 5 / 111.2),
        }
    return {f"{name}_{key}": each for name, run in runs.items() for key, each in run.items()} | {
        f"growth_of_{key}": runs["large"][key] / runs["small"][key] for key in ("seconds", "worker_memory_gb")
    }
