"""``geoflow.run``: start what a run needs, run the flow, and stop it all again."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geoflow.workflow.loading import collector_paused, load_numerics
from geoflow.workflow.progress import progress_shown
from geoflow.workflow.server import starting_server

if TYPE_CHECKING:
    from geoflow.pipeline.catalog import Catalog
    from geoflow.pipeline.summary import RunSummary


def run(
    catalog: "str | os.PathLike[str] | Mapping[str, Any] | Catalog",
    *,
    output: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
) -> "RunSummary":
    """Compute a catalog's grid, and publish it as a new version unless nothing has changed.

    ``catalog`` is a YAML file, or a mapping with the same keys. ``output``, a folder or an fsspec URL,
    replaces the catalog's. The work goes to ``workers`` local processes (by default one a core), or to a
    running Dask ``scheduler``, given as an address, a client or a cluster. The run reports to the Prefect
    server at ``PREFECT_API_URL``, or else to a temporary one. Progress goes to standard error.

    The summary has the ``version``, its ``path``, and how many ``tiles`` were solved and reused. Bad input
    raises ``InputError``. Any other failure, a broken limit included, raises ``RunError``.
    """
    # The slowest to start comes first, and each import waits until it is needed, so that all load together.
    with progress_shown(), starting_server() as connect, ExitStack() as stack:
        with collector_paused():
            from geoflow.workflow.clusters import choose_cluster

            loaded = _load(catalog, output)
            cluster = stack.enter_context(choose_cluster(loaded.cluster, workers, scheduler))
            from geoflow.workflow.flow import run_flow
            from geoflow.workflow.read_ahead import ReadAhead

            cluster.prepare()
            load_numerics()
            import_module("fastapi.encoders")  # Prefect would, as the flow starts.
        ahead = stack.enter_context(ReadAhead(loaded))
        connect(meanwhile=ahead.read)
        return run_flow(loaded, cluster, ahead)


def _load(catalog: Any, output: str | os.PathLike[str] | None) -> "Catalog":
    from geoflow.pipeline.catalog_loading import load_catalog
    from geoflow.pipeline.locations import resolve_location
    from geoflow.pipeline.recompute import catalog_nodes

    loaded = load_catalog(catalog)
    catalog_nodes(loaded)  # Without a grid, no cluster need be started.
    if output is None:
        return loaded
    return loaded.model_copy(update={"output": resolve_location(os.fspath(output), Path.cwd())})
