"""The recompute flow: a Prefect task for each stage, and artifacts that show its progress and result."""

import logging
from collections.abc import Callable
from pathlib import PurePath
from typing import Any, TypeVar, cast
from uuid import UUID

import httpx
from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import deployment, flow_run
from prefect.states import Completed

from geoflow.catalog.catalog import Catalog
from geoflow.catalog.loading import load_catalog
from geoflow.errors import GeoflowError, RunError
from geoflow.pipeline.quality.summary import RunSummary
from geoflow.pipeline.recompute import recompute
from geoflow.pipeline.work.executor import ThreadExecutor
from geoflow.store.credentials import scrub, without_credentials
from geoflow.store.store import Store
from geoflow.workflow.causes import is_another_writer
from geoflow.workflow.cluster.executor import DaskExecutor
from geoflow.workflow.cluster.kinds import ClusterConnection, choose_cluster
from geoflow.workflow.limits import BrokenLimits
from geoflow.workflow.memory import release_memory
from geoflow.workflow.progress import progress_shown
from geoflow.workflow.progress_bar import ProgressBar, progress_bar
from geoflow.workflow.result_artifacts import leave_artifacts
from geoflow.workflow.retries import with_retries
from geoflow.workflow.run_log import copied_to_prefect, log_in_prefect, without_prefect_console

FLOW_NAME = "geoflow-recompute"

Result = TypeVar("Result")

logger = logging.getLogger("geoflow")


def _run_name() -> str:
    path = str(flow_run.parameters["catalog"])
    try:
        return load_catalog(path).name
    except GeoflowError:  # The run itself will say what is wrong.
        return PurePath(without_credentials(path)).name or FLOW_NAME


@flow(
    name=FLOW_NAME,
    flow_run_name=_run_name,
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

    Under a deployment, a run that fails for a passing cause is tried again. One that finds another run writing
    to its output ends as "Skipped": its result has ``skipped`` set, and the version that is the latest, if any.

    Examples
    --------
    >>> import geoflow
    >>> with geoflow.prefect_server():
    ...     result = geoflow.recompute_catalog("catalog.yaml", workers=1)
    >>> result["published"]  # Nothing has changed since the last run.
    False
    """
    with progress_shown():
        loaded, deployment_id = load_catalog(catalog), deployment.id
        store = Store(loaded.output, loaded.storage_options)

        def attempt() -> RunSummary:
            if deployment_id:
                with store.lock():  # A run that must give way starts no cluster.
                    pass
            with choose_cluster(loaded.cluster, workers, scheduler) as cluster:
                return _run_stages(loaded, cluster, bar)

        try:
            with copied_to_prefect(), progress_bar(UUID(flow_run.id)) as bar:
                summary = with_retries(attempt, UUID(deployment_id)) if deployment_id else attempt()
        except RunError as error:
            if not (deployment_id and is_another_writer(error)):
                raise
            return _skipped(store, str(error))
        logger.info("\n".join(summary.lines()))
    return summary.as_json()


def _skipped(store: Store, reason: str) -> dict[str, Any]:
    """A state that alerts nobody. Prefect gives the caller its data, in which flows find the usual keys."""
    get_run_logger().info(f"Skipped. {reason}")
    latest = store.latest()
    result: dict[str, Any] = {
        "version": latest,
        "path": latest and store.path(latest),
        "seconds": 0.0,
        "tiles": {"total": 0, "solved": 0, "reused": 0},
        "published": False,
        "broken_limits": [],
        "exports": [],
        "skipped": True,
    }
    return cast(dict[str, Any], Completed(name="Skipped", message=reason, data=result))


def run_flow(catalog: Catalog, cluster: ClusterConnection) -> RunSummary:
    """Run the flow here and now. Prefect is given only names that are safe to show, and no data."""
    summaries = []

    def stages(catalog_name: str, output: str) -> None:
        """Publish a new version of a catalog's grid, if anything has changed."""
        with copied_to_prefect(), progress_bar(UUID(flow_run.id)) as bar:
            summaries.append(_run_stages(catalog, cluster, bar))

    recompute_flow = flow(name=FLOW_NAME, flow_run_name=lambda: catalog.name, persist_result=False)(stages)
    try:
        with without_prefect_console():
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


def _run_stages(catalog: Catalog, cluster: ClusterConnection, bar: ProgressBar) -> RunSummary:
    def stage(name: str, work: Callable[[], Any]) -> Any:
        bar.begin(name)
        return _as_task(name, work)

    store = Store(catalog.output, catalog.storage_options)
    executor = DaskExecutor(cluster, store.work)
    summary = recompute(catalog, executor, stage)
    # A map is not worth a wait in a batch queue.
    leave_artifacts(catalog, summary, lambda: executor if cluster.client.nthreads() else ThreadExecutor())
    # After the artifacts, which wait for a server that is down. The log would be dropped.
    log_in_prefect("\n".join(summary.lines()))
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
