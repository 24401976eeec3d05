"""``geoflow.run``: start what a run needs, run the flow, and stop it all again."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from geoflow.workflow.loading import collector_paused, load_numerics
from geoflow.workflow.progress import progress_shown
from geoflow.workflow.server.starting import starting_server

if TYPE_CHECKING:
    from distributed import Client
    from distributed.deploy import Cluster

    from geoflow.catalog.catalog import Catalog
    from geoflow.catalog.loading import CatalogLike
    from geoflow.pipeline.quality.summary import RunSummary


def run(
    catalog: "CatalogLike",
    *,
    output: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: "str | Client | Cluster | None" = None,
) -> "RunSummary":
    """Compute a catalog's grid, and publish it as a new version unless nothing has changed.

    Parameters
    ----------
    catalog : str, path, mapping or Catalog
        A YAML file, or its keys. It needs a ``grid``.
    output : str or path, optional
        A folder or an fsspec URL, in place of the catalog's.
    workers : int, optional
        How many local processes solve the tiles. By default, one for each core.
    scheduler : str, distributed.Client or Dask cluster, optional
        A running Dask scheduler to use instead. Its workers must see the output.

    Returns
    -------
    RunSummary
        It has the ``version``, its ``path``, whether it was ``published``, the ``seconds`` taken, how many
        ``tiles`` were solved and reused, and the ``diagnostics``. ``lines()`` puts that into words.

    Raises
    ------
    InputError
        A file, key or argument is wrong.
    RunError
        Anything else failed, or a control broke its limit.

    Notes
    -----
    The method is remove-solve-restore in tiles, of which only those whose data changed are solved again.

    The run reports to the Prefect server at ``PREFECT_API_URL``, or else to a temporary one, which takes some
    seconds to start. Progress goes to standard error. Only one run at a time can write to an output.

    Examples
    --------
    >>> import geoflow
    >>> summary = geoflow.run("catalog.yaml", output="out/first", workers=1)
    >>> summary.published, summary.tiles["reused"]
    (True, 0)
    """
    # The slowest to start comes first, and each import waits until it is needed, so that all load together.
    with progress_shown(), starting_server() as connect, ExitStack() as stack:
        with collector_paused():
            from geoflow.workflow.cluster.kinds import choose_cluster

            loaded = _load(catalog, output)
            cluster = stack.enter_context(choose_cluster(loaded.cluster, workers, scheduler))
            from geoflow.workflow.flow import run_flow

            cluster.prepare()
            load_numerics()
        connect()
        return run_flow(loaded, cluster)


def _load(catalog: "CatalogLike", output: str | os.PathLike[str] | None) -> "Catalog":
    from geoflow.catalog.loading import load_catalog
    from geoflow.pipeline.field.nodes import catalog_nodes
    from geoflow.store.locations import resolve_location

    loaded = load_catalog(catalog)
    catalog_nodes(loaded)  # Without a grid, no cluster need be started.
    if output is None:
        return loaded
    return loaded.model_copy(update={"output": resolve_location(os.fspath(output), Path.cwd())})
