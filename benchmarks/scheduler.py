"""What a tile costs outside its solving: the CPU time of Dask and of geoflow's executor."""

import os
import pickle
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from geoflow.catalog.loading import load_catalog
from geoflow.pipeline.recompute import recompute
from geoflow.pipeline.work.executor import LazyItems, ThreadExecutor
from geoflow.workflow.cluster.executor import DaskExecutor
from geoflow.workflow.cluster.kinds import LocalCluster

WORKERS = 2


class _Recorder(ThreadExecutor):
    """Keeps the function, the first job and its result from a real solve stage."""

    tile: tuple[Any, Any, Any] | None = None

    def map(
        self, function: Callable[[Any], Any], items: Sequence[Any], *, label: str, costs: Any = None
    ) -> Iterator[tuple[int, Any]]:
        for index, result in super().map(function, items, label=label, costs=costs):
            if label == "solve" and self.tile is None:
                self.tile = function, items[index], result
            yield index, result


def _real_tile(folder: Path) -> tuple[Any, Any, Any]:
    longitude, latitude, value = np.random.default_rng(0).uniform([10, 45, -5], [12, 47, 5], (1000, 3)).T
    table = np.column_stack([longitude, latitude, 0 * value, value + 20 * np.sin(3 * longitude)])
    header = "longitude,latitude,height,value"
    np.savetxt(folder / "survey.csv", table, "%.5f", ",", header=header, comments="")
    catalog = {
        "name": "scheduler",
        "reference": {"model": "egm96", "max_degree": 60},
        "observations": [{"path": str(folder / "survey.csv"), "quantity": "gravity_anomaly", "sigma": 3}],
        "quantities": ["height_anomaly"],
        "grid": {"region": [10, 12, 45, 47], "spacing": 0.25},
        "output": str(folder / "out"),
    }
    recompute(load_catalog(catalog), recorder := _Recorder(1))
    assert recorder.tile is not None
    return recorder.tile


def _cpu_seconds(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def measure(full: bool) -> dict[str, float | str]:
    """Send a real tile's job and result through the local cluster many times, and solve nothing.

    The scheduler and the client share this process, so its CPU time is that of both. Figures are for each
    tile: ``alone`` in a future, as at the end of a stage, and ``batched``, as a run sends them.
    """
    count = 10_000 if full else 1000
    with tempfile.TemporaryDirectory() as folder:
        solve, job, result = _real_tile(Path(folder))

    def pretend(_: Any, cargo: Any = solve) -> Any:  # The cargo travels, as it does with a real tile.
        return result

    with LocalCluster(WORKERS) as cluster:
        list(DaskExecutor(cluster).map(pretend, [job] * 50, label="warm-up"))
        cluster.client.wait_for_workers(WORKERS)
        workers = [psutil.Process(pid) for pid in cluster.client.run(os.getpid).values()]
        figures: dict[str, float | str] = {"tiles": count, "task_bytes": len(pickle.dumps((solve, job)))}
        for name, executor in {
            "alone": DaskExecutor(cluster, batch=1),
            "batched": DaskExecutor(cluster),
        }.items():
            own, theirs = time.process_time(), _cpu_seconds(workers)
            done = sum(1 for _ in executor.map(pretend, LazyItems(count, lambda _: job), label=name))
            figures[f"{name}_scheduler_and_client_cpu_ms"] = 1000 * (time.process_time() - own) / done
            figures[f"{name}_worker_cpu_ms"] = 1000 * (_cpu_seconds(workers) - theirs) / done
    return figures
