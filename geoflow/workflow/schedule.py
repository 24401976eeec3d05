"""Serve catalogs as Prefect deployments, each on its own schedule."""

import asyncio
import os
import re
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, cast
from uuid import UUID

import httpx

from geoflow.catalog.catalog import Catalog
from geoflow.catalog.loading import load_catalog
from geoflow.errors import InputError
from geoflow.pipeline.field.nodes import catalog_nodes
from geoflow.store.credentials import without_credentials
from geoflow.workflow.catch_up import catch_up
from geoflow.workflow.cluster.kinds import choose_cluster
from geoflow.workflow.retries import retry_delays
from geoflow.workflow.server.prefect_server_process import HOST
from geoflow.workflow.server.starting import check_health, starting_server

DEFAULT_PORT = 4200
# Prefect doubles its wait from 2 s, so a request outlasts 8 minutes without a server, where its default gives one.
# The runner stops, and ends its runs, when three requests in a row have failed.
REQUEST_RETRIES = 8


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
    retry_delays()
    if port and not os.environ.get("PREFECT_API_URL") and not _is_free(port):
        raise InputError(f"Port {port} is taken. Choose another with --port.")
    if port is None:
        port = DEFAULT_PORT if _is_free(DEFAULT_PORT) else 0
    with starting_server(port) as connect:
        from prefect.runner import Runner
        from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

        url = without_credentials(connect()).rstrip("/").removesuffix("/api")
        runner, deployment_ids = Runner(name="geoflow", pause_on_shutdown=False), []
        try:
            for name, (path, catalog) in catalogs.items():
                parameters = {"catalog": str(path.absolute()), "workers": workers, "scheduler": scheduler}
                deployment_ids.append(
                    cast(UUID, runner.add_deployment(_deployment(name, catalog, parameters)))
                )
                announce(f'{catalog.name}: "{catalog.schedule}" (UTC), into {catalog.output.display}')
                if missed := catch_up(deployment_ids[-1], str(catalog.schedule), now=now):
                    announce(f"{catalog.name}: catching up on the run of {missed:%Y-%m-%d %H:%M} (UTC)")
            announce(f"Prefect: {url}")
            with temporary_settings(set_defaults={PREFECT_CLIENT_MAX_RETRIES: REQUEST_RETRIES}):
                asyncio.run(runner.start())
        except Exception:
            check_health(url)  # The likeliest cause, of which Prefect says only "exceeded error threshold".
            raise
        finally:
            _pause(deployment_ids)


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
    from prefect.deployments.runner import RunnerDeployment
    from prefect.types.entrypoint import EntrypointType

    from geoflow.workflow.flow import recompute_catalog

    return RunnerDeployment.from_flow(
        recompute_catalog,
        name,
        cron=catalog.schedule,
        paused=False,
        parameters=parameters,
        # The store's lock keeps runs apart. A limit is a lease in the server's memory, and a run that loses
        # it in a restart is crashed. This also removes the limit of an earlier release.
        concurrency_limit=None,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


def _pause(deployment_ids: Sequence[UUID]) -> None:
    """So that no late runs pile up. The runner would do this too, but would wait for a server that is down."""
    from prefect import get_client
    from prefect.exceptions import ObjectNotFound

    with get_client(sync_client=True) as client:
        for deployment_id in deployment_ids:
            with suppress(httpx.HTTPError, ObjectNotFound):
                client.pause_deployment(deployment_id)
