"""What more stations cost the client of a run with a tiny grid, beside what they cost its workers."""

import json
import os
import re
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import xarray as xr
import yaml

from benchmarks.harness import measured, scratch, write_many_stations
from geoflow import run
from geoflow.workflow.cluster.kinds import LocalCluster

# Stations to a square degree. The survey grows outwards from the grid, so that solving stays the same.
_DENSITY = 2000


def _run(catalog: str, workers: int) -> None:
    """In a process of its own, which is the client and the scheduler. Prefect's server is left out of both sums."""
    with LocalCluster(workers) as cluster:
        started, summary = time.process_time(), run(catalog, scheduler=cluster.client)
        processes = map(psutil.Process, cluster.client.run(os.getpid).values())
        figures = {
            "client_cpu": time.process_time() - started,
            "worker_cpu": sum(sum(each.cpu_times()[:2]) for each in processes),
            # getrusage would also count the peak of the process that started this one.
            "client_mb": int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1e3,
            "path": summary.path,
        }
    print(json.dumps(figures))


def _survey(folder: Path, count: int, files: int) -> Path:
    folder.mkdir()
    half = (count / _DENSITY) ** 0.5 / 2
    write_many_stations(
        folder, count, files, (20 - half, 20 + half, -half, half), lambda east, _: 0 * east + 500
    )
    catalog = {
        "name": "client",
        "reference": {"model": "egm2008", "max_degree": 360},
        "observations": [{"path": "*.csv", "quantity": "gravity_anomaly", "sigma": 1.0}],
        "quantities": ["gravity_anomaly"],
        "grid": {"region": [19.9, 20.1, -0.1, 0.1], "spacing": 0.05, "height": 500},
        "output": "out",
    }
    (folder / "catalog.yaml").write_text(yaml.safe_dump(catalog))
    return folder / "catalog.yaml"


def _figures(catalog: Path, workers: int = 2) -> dict[str, Any]:
    return json.loads(
        measured("-c", f"from benchmarks.client import _run; _run({str(catalog)!r}, {workers})").output
    )


def measure(full: bool) -> dict[str, Any]:
    small, large = (400_000, 4_800_000) if full else (100_000, 1_200_000)
    figures, grids = dict[str, Any](), []
    with scratch() as folder:
        for files, workers in ((1, 2), (12, 3)):
            few, many = (
                _figures(_survey(folder / f"{files}-{each}", each, files), workers) for each in (small, large)
            )
            client, theirs, memory = (
                many[key] - few[key] for key in ("client_cpu", "worker_cpu", "client_mb")
            )
            figures |= {
                f"files_{files}_added_client_cpu_seconds": client,
                f"files_{files}_added_worker_cpu_seconds": theirs,
                f"files_{files}_client_share": client / (client + theirs),
                f"files_{files}_added_client_mb": memory,
            }
            grids.append(xr.open_zarr(many["path"]).gravity_anomaly.values)
    return figures | {"largest_difference_mgal": float(np.abs(grids[0] - grids[1]).max())}
