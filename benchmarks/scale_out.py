"""A fifth of the stations of a global job on a thousand cores, and the time that this projects for the whole."""

import os
import pickle
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.harness import DATA, scratch, write_many_stations
from benchmarks.large_terrain import TOPOGRAPHY, write_earth
from benchmarks.prisms import white_mountains
from geoflow.catalog.loading import load_catalog
from geoflow.formats.reading import read_grid
from geoflow.pipeline.recompute import recompute
from geoflow.workflow.cluster.batches import Batches
from geoflow.workflow.cluster.executor import FUTURES_PER_WORKER, DaskExecutor
from geoflow.workflow.cluster.kinds import LocalCluster

WORKERS, CORES, GROWTH = 2, 1000, 5
# With more stations and nodes, these rounds keep their items, and each item grows. All others get more items.
_SAME_ITEMS = ("read (files)", "plan (regions)", "coarse", "solve (judging an offset)")


def _timed(function: Callable[[Any], Any], item: Any) -> tuple[float, bytes]:
    started, result = time.thread_time(), pickle.dumps(function(item))
    return time.thread_time() - started, result


@dataclass
class _Meter:
    """An executor that keeps each item's CPU time. Results are unpickled in this thread, so that it is charged."""

    executor: DaskExecutor
    rounds: list[tuple[str, Any]] = field(default_factory=list)

    @property
    def workers(self) -> int:
        return self.executor.workers

    def map(
        self, function: Callable[[Any], Any], items: Sequence[Any], *, label: str, costs: Any = None
    ) -> Iterator[tuple[int, Any]]:
        self.rounds.append((label, seconds := np.zeros(len(items))))
        for index, (taken, result) in self.executor.map(
            partial(_timed, function), items, label=label, costs=costs
        ):
            seconds[index] = taken
            yield index, pickle.loads(result)


def _seconds_a_future(cluster: LocalCluster) -> float:
    """Of the scheduler and the client together."""
    started = time.process_time()
    count = len(list(DaskExecutor(cluster, batch=1).map(abs, range(2000), label="futures")))
    return (time.process_time() - started) / count


def _projected(label: str, seconds: Any) -> tuple[float, int]:
    """A round's time on all cores and its futures. Its longest batch is taken to start when all else is done."""
    if "terrain" not in label:
        seconds = GROWTH * seconds if label in _SAME_ITEMS else np.tile(seconds, GROWTH)
    waiting, batches = Batches(range(len(seconds)), seconds.tolist(), 16), []
    while waiting:
        batches.append(seconds[list(waiting.take(FUTURES_PER_WORKER * CORES))].sum())
    return float(seconds.sum() / CORES + max(batches, default=0.0)), len(batches)


def _megabytes(folder: Path) -> float:
    return sum(each.stat().st_size for each in folder.rglob("*") if each.is_file()) / 1e6


def measure(full: bool) -> dict[str, Any]:
    """The projection adds up the client, the scheduler and every round of the workers, though they overlap."""
    count, terrain_rows, spacing = (20_000_000, 10_800, "15min") if full else (100_000, 540, 1.0)
    client: Counter[str] = Counter()

    def timed(name: str, work: Callable[[], Any]) -> Any:
        started = time.thread_time()
        result = work()
        client[name] += time.thread_time() - started
        return result

    with scratch() as folder, LocalCluster(WORKERS) as cluster:
        keys = write_earth(job := folder / "job", terrain_rows, white_mountains(DATA).values, 360) | {
            "name": "benchmark",
            "observations": [{"path": "*.csv", "quantity": "gravity_anomaly", "sigma": 1.0}],
            "grid": {"region": "global", "spacing": spacing},
            "quantities": ["height_anomaly", "gravity_anomaly"],
            "output": "out",
        }
        write_many_stations(job, count, 1, (-180, 180, -90, 90), read_grid(DATA / TOPOGRAPHY).grid.sample)
        catalog, meter = load_catalog(keys, folder=job), _Meter(DaskExecutor(cluster))
        memory = psutil.Process().memory_info().rss
        summary = timed("all", lambda: recompute(catalog, meter, timed))
        figures = {
            "stations": count,
            "nodes": catalog.grid and catalog.grid.shape,
            "tiles": summary.tiles["total"],
            "blunders": len(summary.diagnostics["blunders"]),
            "seconds": summary.seconds,
            "worker_cpu_seconds": sum(seconds.sum() for _, seconds in meter.rounds),
            **{f"client_cpu_seconds_{name}": seconds for name, seconds in client.items()},
            "client_added_mb": (psutil.Process().memory_info().rss - memory) / 1e6,
            "worker_mb": max(
                psutil.Process(pid).memory_info().rss for pid in cluster.client.run(os.getpid).values()
            )
            / 1e6,
            "version_mb": _megabytes(job / "out/versions"),
            "work_mb": _megabytes(job / "out/work"),
            "ms_a_future": 1000 * (each_future := _seconds_a_future(cluster)),
        }
    parts: dict[str, float] = Counter({"client": GROWTH * client["all"]})
    for label, seconds in meter.rounds:
        taken, futures = _projected(label, seconds)
        parts[label.split()[0]] += taken
        parts["scheduler"] += futures * each_future
    projected = {f"projected_seconds_{name}": seconds for name, seconds in parts.items()}
    rounds = [
        f"{label}: {len(each)} items, {each.sum():.1f} s, at most {each.max(initial=0):.1f}"
        for label, each in meter.rounds
    ]
    return figures | projected | {"projected_seconds": sum(parts.values()), "rounds": rounds}
