"""The recompute flow: a Prefect task for each stage, and an artifact at the end."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

import httpx
from prefect import flow, get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.exceptions import MissingContextError
from prefect.logging.handlers import PrefectConsoleHandler
from prefect.settings import get_current_settings

from geoflow.catalog.catalog import Catalog
from geoflow.catalog.loading import load_catalog
from geoflow.errors import GeoflowError, RunError
from geoflow.pipeline.quality.summary import RunSummary
from geoflow.pipeline.recompute import recompute
from geoflow.store.credentials import scrub
from geoflow.store.store import Store
from geoflow.workflow.artifact import artifact_key, describe_run
from geoflow.workflow.cluster.executor import DaskExecutor
from geoflow.workflow.cluster.kinds import ClusterConnection, choose_cluster
from geoflow.workflow.limits import BrokenLimits
from geoflow.workflow.memory import release_memory
from geoflow.workflow.progress import progress_shown
from geoflow.workflow.read_ahead import ReadAhead

FLOW_NAME = "geoflow-recompute"

Result = TypeVar("Result")

logger = logging.getLogger("geoflow")


@flow(
    name=FLOW_NAME,
    description="Publish a new version of a catalog's grid, if anything has changed.",
    persist_result=False,
)
def recompute_catalog(
    catalog: str, workers: int | None = None, scheduler: str | None = None
) -> dict[str, Any]:
    """Read a catalog file afresh, and publish a new version if anything has changed.

    This is ``geoflow.run`` as a Prefect flow: deploy it, or call it from a flow of your own.

    Parameters
    ----------
    catalog : str
        The path of a YAML file, as the process that runs the flow sees it.
    workers : int, optional
        How many local processes solve the tiles. By default, one for each core.
    scheduler : str, optional
        The address of a running Dask scheduler to use instead.

    Returns
    -------
    dict
        What ``geoflow run --json`` prints: version, path, seconds, tiles, published, broken_limits and exports.

    Notes
    -----
    Prefect stores and shows the arguments, so they must hold no credentials.

    Examples
    --------
    >>> import geoflow
    >>> with geoflow.prefect_server():
    ...     result = geoflow.recompute_catalog("catalog.yaml", workers=1)
    >>> result["published"]  # Nothing has changed since the last run.
    False
    """
    with progress_shown():
        loaded = load_catalog(catalog)
        with choose_cluster(loaded.cluster, workers, scheduler) as cluster:
            summary = _run_stages(loaded, cluster, ReadAhead(loaded))
        logger.info("\n".join(summary.lines()))
    return summary.as_json()


def run_flow(catalog: Catalog, cluster: ClusterConnection, ahead: ReadAhead) -> RunSummary:
    """Run the flow here and now. Prefect is given only names that are safe to show, and no data."""
    summaries = []

    def stages(catalog_name: str, output: str) -> None:
        """Publish a new version of a catalog's grid, if anything has changed."""
        summaries.append(_run_stages(catalog, cluster, ahead))

    recompute_flow = flow(name=FLOW_NAME, flow_run_name=lambda: catalog.name, persist_result=False)(stages)
    try:
        with _without_prefect_console():
            recompute_flow(catalog.name, catalog.output.display)
    except GeoflowError:
        raise
    except Exception as error:
        if not _is_server_failure(error):
            raise
        problem = f"The Prefect server refused or lost this run: {scrub(str(error)).partition(chr(10))[0]}"
        if not summaries:
            raise RunError(f"{problem}. Check it, and PREFECT_API_AUTH_STRING or PREFECT_API_KEY.") from None
        logger.warning(problem)
    return summaries[0]


def _is_server_failure(error: BaseException) -> bool:
    return isinstance(error, httpx.HTTPError) or isinstance(error.__cause__, httpx.HTTPError)


def _run_stages(catalog: Catalog, cluster: ClusterConnection, ahead: ReadAhead) -> RunSummary:
    def stage(name: str, work: Callable[[], Any]) -> Any:
        return _as_task(name, (lambda: ahead.take() or work()) if name == "read" else work)

    executor = DaskExecutor(cluster, Store(catalog.output, catalog.storage_options).work)
    with _copied_to_prefect():
        summary = recompute(catalog, executor, stage)
    summary = replace(summary, seconds=summary.seconds + ahead.seconds)
    try:
        description = "Summary and validation"
        create_markdown_artifact(describe_run(catalog.name, summary), artifact_key(catalog.name), description)
    except httpx.HTTPError as error:  # The version is published, whatever has become of the server.
        logger.warning(f"The run's artifact was not saved: {scrub(str(error))}")
    if summary.broken_limits:
        raise BrokenLimits(summary)
    return summary


def _as_task(name: str, function: Callable[[], Result]) -> Result:
    # The result goes round Prefect, which would otherwise walk through it, and perhaps store it.
    results = []

    def stage() -> None:
        logger.debug(f"Stage {name} begins")
        try:
            results.append(function())
        except MemoryError:
            raise RunError(f"{name}: out of memory. `geoflow plan` shows what a run needs.") from None

    task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)(stage)()
    release_memory()
    return results.pop()


class _RunLog(logging.Handler):
    """Copies geoflow's log to the log of the current task or flow run."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            run_logger = get_run_logger()
        except MissingContextError:  # A thread outside the run.
            return
        run_logger.log(record.levelno, record.getMessage(), extra={"from_geoflow": True})


def _without_own_traceback(record: logging.LogRecord) -> bool:
    """The message of one of geoflow's own errors says all there is. Its causes may hold credentials."""
    if record.exc_info and isinstance(record.exc_info[1], GeoflowError):
        record.exc_info = None
    return True


logging.getLogger("prefect.flow_runs").addFilter(_without_own_traceback)
logging.getLogger("prefect.task_runs").addFilter(_without_own_traceback)
# These would count aloud the reports that are still on their way when a run ends.
for _sender in ("EventsWorker", "APILogWorker"):
    logging.getLogger(_sender).addFilter(lambda record: not str(record.msg).startswith("Still processing"))


@contextmanager
def _console_filter(keep: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    consoles = [handler for handler in logging.root.handlers if isinstance(handler, PrefectConsoleHandler)]
    for console in consoles:
        console.addFilter(keep)
    try:
        yield
    finally:
        for console in consoles:
            console.removeFilter(keep)


@contextmanager
def _copied_to_prefect() -> Iterator[None]:
    logger.addHandler(handler := _RunLog())
    try:
        with _console_filter(lambda record: not hasattr(record, "from_geoflow")):
            yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def _without_prefect_console() -> Iterator[None]:
    """Prefect's running commentary goes to its server only, unless the user asks to debug it."""
    debug = get_current_settings().logging.level == "DEBUG"
    with _console_filter(lambda record: debug or not record.name.startswith("prefect")):
        yield
