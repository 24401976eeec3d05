"""A hundredth of a global 1' grid from 100 million stations: the client's serial work beside the workers'."""

import os
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil

from benchmarks.harness import grid, scratch, simulate, write_catalog
from geoflow.catalog.loading import load_catalog
from geoflow.pipeline.field.nodes import catalog_nodes
from geoflow.pipeline.recompute import recompute
from geoflow.workflow.cluster.executor import DaskExecutor
from geoflow.workflow.cluster.kinds import LocalCluster

WORKERS = 2


def _megabytes(folder: Path) -> float:
    return sum(each.stat().st_size for each in folder.rglob("*") if each.is_file()) / 1e6


def measure(full: bool) -> dict[str, Any]:
    """The client's CPU time includes that of the scheduler, which shares its process."""
    count, radius = (1_000_000, 11.5) if full else (20_000, 1.6)
    client: Counter[str] = Counter()

    def timed(name: str, work: Callable[[], Any]) -> Any:
        started = time.process_time()
        result = work()
        client[name] += time.process_time() - started
        return result

    with scratch() as folder, LocalCluster(WORKERS) as cluster:
        keys = {
            "grid": grid(radius, round(120 * radius)),
            "quantities": ["height_anomaly", "gravity_anomaly"],
            "output": "out",
        }
        catalog = load_catalog(write_catalog(folder, simulate(count, radius, degree=720), **keys))
        summary = timed("all", lambda: recompute(catalog, DaskExecutor(cluster), timed))
        workers = map(psutil.Process, cluster.client.run(os.getpid).values())
        return {
            "stations": count,
            "nodes": catalog_nodes(catalog).grid.shape,
            "tiles": summary.tiles["total"],
            "seconds": summary.seconds,
            "worker_cpu_seconds": sum(sum(each.cpu_times()[:2]) for each in workers),
            **{f"client_cpu_seconds_{name}": seconds for name, seconds in client.items()},
            "version_mb": _megabytes(folder / "out/versions"),
            "work_mb": _megabytes(folder / "out/work"),
        }
