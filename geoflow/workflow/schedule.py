"""Serve catalogs as Prefect deployments, each on its own schedule."""

import asyncio
import os
import re
import socket
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from geoflow.catalog.catalog import Catalog
from geoflow.catalog.loading import load_catalog
from geoflow.errors import InputError
from geoflow.pipeline.field.nodes import catalog_nodes
from geoflow.store.credentials import without_credentials
from geoflow.workflow.cluster.kinds import choose_cluster
from geoflow.workflow.server.prefect_server_process import HOST
from geoflow.workflow.server.starting import starting_server

DEFAULT_PORT = 4200


def serve_catalogs(
    paths: Sequence[Path],
    announce: Callable[[str], object],
    *,
    port: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    now: bool = False,
) -> None:
    """Recompute each catalog on its schedule, and if ``now`` also at once, until interrupted."""
    catalogs = _by_deployment_name(paths)
    for _, catalog in catalogs.values():
        choose_cluster(catalog.cluster, workers, scheduler)  # A fault shows now, not on Sunday night.
    if port and not os.environ.get("PREFECT_API_URL") and not _is_free(port):
        raise InputError(f"Port {port} is taken. Choose another with --port.")
    if port is None:
        port = DEFAULT_PORT if _is_free(DEFAULT_PORT) else 0
    with starting_server(port) as connect:
        from prefect.runner import Runner

        url = connect()
        runner = Runner(name="geoflow", pause_on_shutdown=True)
        for name, (path, catalog) in catalogs.items():
            parameters = {"catalog": str(path.absolute()), "workers": workers, "scheduler": scheduler}
            _prepare(runner.add_deployment(_deployment(name, catalog, parameters)), now)
            announce(f'{catalog.name}: "{catalog.schedule}" (UTC), into {catalog.output.display}')
        announce(f"Prefect: {without_credentials(url).rstrip('/').removesuffix('/api')}")
        asyncio.run(runner.start())


def _by_deployment_name(paths: Sequence[Path]) -> dict[str, tuple[Path, Catalog]]:
    catalogs: dict[str, tuple[Path, Catalog]] = {}
    for path in paths:
        catalog = load_catalog(path)
        if catalog.schedule is None:
            raise InputError(f'{path} has no `schedule`. Add one: "0 3 * * 0" is 03:00 UTC each Sunday.')
        catalog_nodes(catalog)
        name = re.sub(r"[/%&><]", "-", catalog.name)  # Prefect forbids these.
        for other_name, (other_path, other) in catalogs.items():
            if other_name == name or other.output == catalog.output:
                key = "name" if other_name == name else "output"
                raise InputError(f"{other_path} and {path} have the same `{key}`. Change one.")
        catalogs[name] = path, catalog
    return catalogs


def _is_free(port: int) -> bool:
    try:
        socket.create_server((HOST, port)).close()
    except OSError:
        return False
    return True


def _deployment(name: str, catalog: Catalog, parameters: dict[str, Any]) -> Any:
    from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
    from prefect.deployments.runner import RunnerDeployment
    from prefect.types.entrypoint import EntrypointType

    from geoflow.workflow.flow import recompute_catalog

    # A run that falls due while the last is under way is dropped, not queued.
    one_at_a_time = ConcurrencyLimitConfig(limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW)
    return RunnerDeployment.from_flow(
        recompute_catalog,
        name,
        cron=catalog.schedule,
        parameters=parameters,
        concurrency_limit=one_at_a_time,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


def _prepare(deployment_id: Any, now: bool) -> None:
    from prefect import get_client
    from prefect.client.schemas.actions import GlobalConcurrencyLimitUpdate

    with get_client(sync_client=True) as client:
        # A run that died with its server would hold the one slot for ever. The store has a lock of its own.
        limit = client.read_deployment(deployment_id).global_concurrency_limit
        if limit is not None and limit.active_slots:
            client.update_global_concurrency_limit(limit.name, GlobalConcurrencyLimitUpdate(active_slots=0))
        if now:
            client.create_flow_run_from_deployment(deployment_id)
