"""Whole runs on a terrain that nobody holds: a country at 3 arcseconds, one four times as large, and the Earth."""

import json
import re
import shutil
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import yaml

from benchmarks.harness import DATA, geoflow, scratch
from benchmarks.prisms import white_mountains
from geoflow import Points
from geoflow.formats.reading import read_grid
from geoflow.inputs.simulation import true_values

WEST, SOUTH, NODES = 5, 40, 1200
TOPOGRAPHY = "global/earth-topography-10arcmin.nc"
EARTH_AT_15_SECONDS = 86_400 * 43_200


def _mirrored(relief: Any, rows: Any, columns: Any) -> Any:
    """The real tile, repeated without a step."""
    return relief[np.ix_(*(np.abs((each + NODES) % (2 * NODES) - NODES) for each in (rows, columns)))]


def write_country(folder: Path, side: int, relief: Any) -> dict[str, Any]:
    """Files of SRTM's kind, 200 stations to each, and a 1' grid that keeps a degree from the edges."""
    folder.mkdir()
    random, stations = np.random.default_rng(0), []
    for north, east in np.ndindex(side, side):
        heights = _mirrored(relief, *(NODES * each + np.arange(NODES + 1) for each in (north, east)))
        heights[::-1].astype(">i2").tofile(folder / f"N{SOUTH + north:02d}E{WEST + east:03d}.hgt")
        row, column = random.integers(NODES, size=(2, 200))
        stations.append([WEST + east + column / NODES, SOUTH + north + row / NODES, heights[row, column]])
    longitude, latitude, height = np.hstack(stations)
    value = true_values("gravity_anomaly", Points(longitude, latitude, height), 720) + random.normal(
        size=len(height)
    )
    table = {"longitude": longitude, "latitude": latitude, "height": height, "value": value}
    pd.DataFrame(table).to_csv(folder / "survey.csv", index=False)
    return {
        "reference": "egm2008",
        "observations": {"path": "survey.csv", "quantity": "gravity_anomaly"},
        "terrain": "*.hgt",
        "grid": {"region": [WEST + 1, WEST + side - 1, SOUTH + 1, SOUTH + side - 1], "spacing": "1min"},
    }


def write_earth(folder: Path, rows: int, relief: Any, degree: int) -> dict[str, Any]:
    """One netCDF file of land and sea floor, and a grid of half a degree."""
    folder.mkdir()
    world = read_grid(DATA / TOPOGRAPHY).grid
    latitude, longitude = ((np.arange(count) + 0.5 - count / 2) * 180 / rows for count in (rows, 2 * rows))
    with netCDF4.Dataset(folder / "earth.nc", "w") as dataset:
        for name, axis in (("latitude", latitude), ("longitude", longitude)):
            dataset.createDimension(name, len(axis))
            dataset.createVariable(name, "f8", name)[:] = axis
        heights = dataset.createVariable("elevation", "i2", ("latitude", "longitude"))
        for band in np.array_split(np.arange(rows), rows // 100):
            detail = _mirrored(relief - relief.mean(), band, np.arange(2 * rows)) / 2
            heights[band[0] : band[-1] + 1] = world.sample(*np.meshgrid(longitude, latitude[band])) + detail
    return {
        "reference": {"model": "egm2008", "max_degree": degree},
        "terrain": "earth.nc",
        "grid": {"region": "global", "spacing": 0.5},
    }


def _seconds(log: str, work: str) -> float:
    number, unit = re.findall(rf"{work} in ([\d,]+) (s|min)", log)[0]
    return float(number.replace(",", "")) * (60 if unit == "min" else 1)


def run(folder: Path, keys: dict[str, Any], *, twice: bool = False) -> dict[str, float]:
    catalog, work = folder / "catalog.yaml", folder / "out/large/work/terrain"
    catalog.write_text(
        yaml.safe_dump({"name": "large", "quantities": ["height_anomaly", "gravity_anomaly"], **keys})
    )
    plan, first = json.loads(geoflow("plan", catalog, "--json").output), geoflow("run", catalog)
    smoothing = r"step 4 of \d+\): \S+"  # It is not logged if it takes under two seconds.
    files = {path: path.stat() for path in work.rglob("*") if path.is_file()}
    figures = {
        "million_nodes": plan["terrain"]["nodes"] / 1e6,
        "seconds": first.seconds,
        "planned_seconds": plan["seconds"],
        "preparing_seconds": _seconds(first.log, "blocks prepared"),
        "smoothing_seconds": _seconds(first.log, smoothing) if re.search(smoothing, first.log) else 0.0,
        "planned_preparing_seconds": plan["terrain"]["seconds"],
        "largest_process_gb": first.process_memory,
        "memory_gb": first.memory,
        "planned_memory_gb": plan["peak_memory_bytes"] / 1e9,
        "stored_gb": sum(each.st_size for each in files.values()) / 1e9,
        "planned_stored_gb": plan["terrain"]["stored_bytes"] / 1e9,
    }
    if twice:
        figures["second_run_seconds"] = geoflow("run", catalog).seconds
        figures["second_run_blocks_written"] = sum(
            path not in files or path.stat().st_mtime_ns != files[path].st_mtime_ns
            for path in work.rglob("*/*")
        )
    shutil.rmtree(folder)
    return figures


def measure(full: bool) -> dict[str, Any]:
    """The Earth at 15" is a projection: the measured preparation, scaled by the nodes but for the smoothing."""
    relief, side, rows = white_mountains(DATA).values, 10 if full else 3, 10_800 if full else 1800
    with scratch() as folder:
        runs = {
            "country": run(folder / "a", write_country(folder / "a", side, relief), twice=True),
            "four_times": run(folder / "b", write_country(folder / "b", 2 * side, relief)),
            "earth": run(folder / "c", write_earth(folder / "c", rows, relief, 2190 if full else 360)),
        }
    earth = runs["earth"]
    growth, fitting = EARTH_AT_15_SECONDS / (earth["million_nodes"] * 1e6), earth["smoothing_seconds"]
    runs["projected_earth"] = {
        "preparing_seconds": growth * (earth["preparing_seconds"] - fitting) + fitting,
        "stored_gb": growth * earth["stored_gb"],
    }
    return {f"{label}_{name}": value for label, figures in runs.items() for name, value in figures.items()}
