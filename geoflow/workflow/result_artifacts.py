"""Leave a run's summary and map in Prefect. The version is published by then, so nothing here fails the run."""

import logging
from collections.abc import Callable
from typing import cast

import httpx
from prefect.artifacts import Artifact, create_image_artifact, create_markdown_artifact

from geoflow.catalog.catalog import Catalog
from geoflow.pipeline.quality.summary import RunSummary
from geoflow.pipeline.work.executor import Executor
from geoflow.store.credentials import scrub
from geoflow.store.store import Store
from geoflow.workflow.artifact import artifact_key, describe_run, plain
from geoflow.workflow.result_map import map_address

logger = logging.getLogger("geoflow")


def leave_artifacts(catalog: Catalog, summary: RunSummary, helpers: Callable[[], Executor]) -> None:
    """Call this in the flow run. ``helpers`` gives the executor that reads a large grid for its map."""
    try:
        description = "Summary and validation"
        create_markdown_artifact(describe_run(catalog.name, summary), artifact_key(catalog.name), description)
    except httpx.HTTPError as error:
        logger.warning(f"The run's artifact was not saved: {scrub(str(error))}")
        return
    try:
        _leave_map(catalog, summary, helpers)
    except Exception as error:
        logger.warning(f"The run's map was not saved: {scrub(str(error)) or type(error).__name__}")


def _leave_map(catalog: Catalog, summary: RunSummary, helpers: Callable[[], Executor]) -> None:
    key, description = (
        f"{artifact_key(catalog.name)}-map",
        plain(f"{catalog.name}, version {summary.version}"),
    )
    last = None if summary.published else cast(Artifact | None, Artifact.get(key))
    if last is not None and last.description == description:  # A run that changes nothing reads no grid.
        address = str(last.data)
    else:
        store = Store(catalog.output, catalog.storage_options)
        address = map_address(store, summary.version, catalog.quantities[0], helpers)
    create_image_artifact(address, key, description)
