"""Several methods on the same data: Sjoberg's (1978) comparison, for any survey."""

import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from geoflow.analyses.solving import solve_for
from geoflow.analyses.validation import held_out
from geoflow.catalog.catalog import Catalog
from geoflow.catalog.fields import choose
from geoflow.catalog.loading import CatalogLike, load_catalog
from geoflow.errors import GeoflowError, InputError, RunError
from geoflow.pipeline.field.goal import Goal
from geoflow.pipeline.quality.controls import compare_controls, control_targets
from geoflow.pipeline.stages.read import read
from geoflow.pipeline.work.executor import Item, Result, ThreadExecutor
from geoflow.pipeline.work.workspace import open_workspace
from geoflow.solvers.protocol import Method
from geoflow.solvers.registry import METHODS

logger = logging.getLogger("geoflow")


def compare(
    catalog: CatalogLike, methods: Sequence[str] = (), *, workers: int | None = None
) -> list[dict[str, Any]]:
    """For each method: its errors at hidden stations and at the controls, its time and its peak memory.

    A chain is written ``robust+dirac``. A method has the catalog's settings where the catalog names it.
    One that cannot handle the data has only an ``error``.
    """
    loaded = load_catalog(catalog)
    if not loaded.observations:
        raise InputError("There is nothing to compare. Give the catalog `observations`.")
    chains = dict(_chain(each, loaded) for each in methods or METHODS)
    results: list[dict[str, Any]] = []
    errors: list[GeoflowError] = []
    for name, chain in chains.items():
        logger.info(f"Running {name}")
        try:
            _check(chain, loaded)
            # Every method would repeat the same warnings about the input.
            quiet = len(results) > len(errors)
            measured = _in_own_process(loaded.model_copy(update={"method": chain}), workers, quiet)
            results.append({"method": name} | measured)
        except GeoflowError as error:
            errors.append(error)
            results.append({"method": name, "error": str(error)})
    if len(errors) == len(results):
        raise errors[0]
    return results


def comparison_lines(results: list[dict[str, Any]]) -> list[str]:
    """Tables for a person."""
    done = [each for each in results if "error" not in each]
    tables = []
    for place, source in enumerate(done[0]["held_out"]):
        rows = [["method", f"rms, {source['unit']}", "mean", "within 2 sigma"]]
        for each in done:
            found = each["held_out"][place]
            rows.append([each["method"], f"{found['rms']:#.3g}", f"{found['mean']:+.2g}", _within(found)])
        tables.append([f"{source['source']}: {source['count']:,} hidden stations", *_aligned(rows)])
    for place, control in enumerate(done[0]["controls"]):
        rows = [["method", f"standard deviation, {control['unit']}", "mean", "within 2 sigma"]]
        for each in done:
            found = each["controls"][place]
            scatter, mean = (found["fits"]["none"][key] for key in ("standard_deviation", "mean"))
            rows.append([each["method"], f"{scatter:#.3g}", f"{mean:+.3g}", _within(found)])
        tables.append([f"Control {control['name']}: {control['count']:,} points", *_aligned(rows)])
    costs = [["method", "time, s", "CPU in tiles, s", "peak memory, MB"]]
    for each in done:
        memory = "unknown" if each["peak_bytes"] is None else f"{each['peak_bytes'] / 1e6:,.0f}"
        costs.append([each["method"], f"{each['seconds']:.1f}", f"{each['tile_cpu_seconds']:.1f}", memory])
    tables.append(["Cost of predicting the hidden stations", *_aligned(costs)])
    if failed := [f"{each['method']} did not run: {each['error']}" for each in results if "error" in each]:
        tables.append(failed)
    return [line for table in tables for line in ("", *table)][1:]


def _chain(written: str, catalog: Catalog) -> tuple[str, tuple[Method, ...]]:
    try:
        names = [choose(word, METHODS, "method") for word in written.split("+")]
    except InputError as error:
        raise InputError(f"--methods: {error}.") from None
    if names == [method.name for method in catalog.methods]:
        return "+".join(names), catalog.methods
    given = {method.name: method for method in reversed(catalog.methods)}
    return "+".join(names), tuple(given.get(name) or METHODS[name](name=name) for name in names)


def _check(chain: Sequence[Method], catalog: Catalog) -> None:
    for method in chain:
        method.check(catalog.solved_quantities, catalog.predicted_quantities)


def _in_own_process(catalog: Catalog, workers: int | None, quiet: bool) -> dict[str, Any]:
    """Peak memory is a property of a process, and no method may find another's tables ready."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        try:
            return pool.submit(_measure, catalog, workers, quiet).result()
        except BrokenExecutor:
            raise RunError("Its process was killed, probably for memory. Lower `tiles.points`.") from None


def _measure(catalog: Catalog, workers: int | None, quiet: bool) -> dict[str, Any]:
    logging.basicConfig(format="warning: %(message)s", level=logging.ERROR if quiet else logging.WARNING)
    executor, started = _TimedExecutor(workers), time.perf_counter()
    hidden = held_out(catalog, executor)
    if not hidden:
        raise InputError("There are too few observations to hide one in ten.")
    cost = {
        "seconds": time.perf_counter() - started,
        "tile_cpu_seconds": sum(executor.cpu_seconds.get(stage, 0.0) for stage in ("coarse", "fit", "solve")),
        "peak_bytes": peak_bytes(),
    }
    logger.setLevel(logging.ERROR)
    return {"held_out": hidden, "controls": _at_controls(catalog, executor)} | cost


def _at_controls(catalog: Catalog, executor: ThreadExecutor) -> list[dict[str, Any]]:
    if not catalog.controls:
        return []
    with open_workspace(catalog, executor) as workspace:
        survey = read(workspace)
        _, solved = solve_for(workspace, survey, Goal(control_targets(survey)))
        compared = compare_controls(survey, solved)
    return [{key: value for key, value in each.items() if key != "points"} for each in compared]


class _TimedExecutor(ThreadExecutor):
    """Keeps the CPU time of each stage, by its label. Reading and removal are the same for all methods."""

    def __init__(self, workers: int | None) -> None:
        super().__init__(workers)
        self.cpu_seconds: dict[str, float] = {}

    def map(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        *,
        label: str,
        costs: Sequence[float] | None = None,
    ) -> Iterator[tuple[int, Result]]:
        started = time.process_time()
        yield from super().map(function, items, label=label, costs=costs)
        self.cpu_seconds[label] = self.cpu_seconds.get(label, 0.0) + time.process_time() - started


def peak_bytes() -> int | None:
    """The most memory that this process has held, where the system tells."""
    # On Linux, getrusage would start from the peak of the parent.
    with suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    with suppress(ImportError):
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return None


def _within(entry: dict[str, Any]) -> str:
    return f"{100 * entry['within'][1]:.1f} %"


def _aligned(rows: list[list[str]]) -> list[str]:
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join(["", name.ljust(first), *map(str.rjust, cells, others)]) for name, *cells in rows]
