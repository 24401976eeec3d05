"""How close the work comes to the machine's limit, and how well two workers share the tiles."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import REFERENCE_DEGREE, grid, scratch, simulate, write_catalog
from geoflow import Points
from geoflow.catalog.loading import load_catalog
from geoflow.covariance.fit.fitting import fit_covariance
from geoflow.covariance.models import Covariance, potential_variances
from geoflow.covariance.observations import Context, Observations
from geoflow.geodesy.quantities import MILLIGAL, QUANTITIES
from geoflow.geodesy.sites import Sites
from geoflow.linalg import lapack
from geoflow.pipeline.recompute import recompute
from geoflow.pipeline.work.executor import Executor, ThreadExecutor
from geoflow.workflow.cluster.executor import DaskExecutor
from geoflow.workflow.cluster.kinds import LocalCluster

# Floating-point operations over the cube of the size.
OPERATIONS = {"dpotrf": 1 / 3, "dpotri": 2 / 3, "dtrtri": 1 / 3}


class _Timed:
    """An executor that adds up the seconds of each stage."""

    def __init__(self, executor: Executor) -> None:
        self._executor, self.workers, self.seconds = executor, executor.workers, Counter()

    def map(
        self, function: Callable[..., Any], items: Sequence[Any], *, label: str, costs: Any = None
    ) -> Iterator[Any]:
        started = time.perf_counter()
        yield from self._executor.map(function, items, label=label, costs=costs)
        self.seconds[label] += time.perf_counter() - started


def _share_of_lapack(catalog: Any) -> dict[str, float]:
    """One worker's whole time, with every call of BLAS and LAPACK timed and its operations counted."""
    total, find = Counter(), lapack._routine

    def timed(library: str, name: str) -> Callable[..., None]:
        def call(*arguments: Any) -> None:
            started = time.perf_counter()
            find(library, name)(*arguments)
            total["seconds"] += time.perf_counter() - started
            size, columns = [each._obj.value for each in arguments if hasattr(each, "_obj")][:2]
            total["operations"] += size**2 * (
                OPERATIONS[name] * size if name in OPERATIONS else columns if name == "dtrsm" else 1
            )

        return call

    with patch.object(lapack, "_routine", timed):
        tiles = recompute(catalog, executor := _Timed(ThreadExecutor(1))).diagnostics["tiles"]
    rows = np.array([tile["rows"] for tile in tiles])
    size = int(np.average(rows, weights=rows**3))
    bare = size**3 / 3 / float(np.median([_cholesky_seconds(size) for _ in range(21)]))
    return {
        "tiles": len(tiles),
        "typical_rows": size,
        "share_in_lapack": total["seconds"] / executor.seconds.total(),
        "gigaflops_in_lapack": total["operations"] / total["seconds"] / 1e9,
        "gigaflops_of_bare_cholesky": bare / 1e9,
        "share_of_bare_rate": total["operations"] / total["seconds"] / bare,
    }


def _cholesky_seconds(size: int) -> float:
    matrix = np.full((size, size), 0.5) + np.eye(size)
    started = time.perf_counter()
    lapack.factorise(matrix)
    return time.perf_counter() - started


def _assembly(size: int = 2000) -> dict[str, float]:
    """From sites to a matrix, under a new kernel each time, as in a tile."""
    table = simulate(size, 1.0)
    sites = Sites.of(QUANTITIES["gravity_anomaly"], Points(table.longitude, table.latitude, table.height))
    observations = Observations.of(sites, table.value.to_numpy() * MILLIGAL, MILLIGAL**2)
    errors = potential_variances(np.full(REFERENCE_DEGREE + 1, 0.02))
    seconds = []
    for _ in range(11):
        kernel = fit_covariance(
            Covariance(), observations, Context(degree=REFERENCE_DEGREE, error_variances=errors)
        ).kernel
        started = time.perf_counter()
        kernel.upper(kernel.operators(sites))
        seconds.append((time.perf_counter() - started, _cholesky_seconds(size)))
    assembly, cholesky = np.median(seconds, axis=0).tolist()
    return {
        "assembly_ms": 1e3 * assembly,
        "cholesky_ms": 1e3 * cholesky,
        "assembly_over_cholesky": assembly / cholesky,
    }


def measure(full: bool) -> dict[str, Any]:
    """Scattered stations, and a grid with about as many nodes among them."""
    count, radius = (200_000, 9.0) if full else (20_000, 2.8)
    with scratch() as folder, threadpool_limits(1):
        catalog = load_catalog(
            write_catalog(folder, simulate(count, radius), grid=grid(radius, int(count**0.5)))
        )

        def into(name: str) -> Any:
            return load_catalog(folder / "catalog.yaml").model_copy(update={"output": str(folder / name)})

        figures = _assembly() | _share_of_lapack(catalog)
        for workers in (1, 2):
            with LocalCluster(workers) as cluster:
                recompute(into(f"out-{workers}"), executor := _Timed(DaskExecutor(cluster)))
            figures[f"tile_stage_seconds_with_{workers}"] = executor.seconds["solve"]
    return figures | {"speed_up": figures["tile_stage_seconds_with_1"] / figures["tile_stage_seconds_with_2"]}
