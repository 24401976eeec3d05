"""The Prefect server that a run reports to: the user's, or one started on 127.0.0.1 and stopped again."""

import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from geoflow.errors import RunError
from geoflow.store.credentials import scrub, without_credentials
from geoflow.workflow.children import Child
from geoflow.workflow.server.prefect_server_process import HOST, PORT_VARIABLE, STOP_SECONDS

# It only keeps the history of a run, and needs no UI, blocks or automations.
_TEMPORARY = dict.fromkeys(
    (
        "PREFECT_SERVER_UI_ENABLED",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START",
        "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION",
        "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED",
    ),
    "false",
)


@contextmanager
def starting_server(port: int | None = None) -> Iterator[Callable[[], str]]:
    """Start a server unless one is configured, and yield a function that waits and gives the API's URL.

    Flows called after that function report to the server. With a port (0 for any), it also schedules runs and
    has its UI. The wait is separate so that the caller can do its own starting first.
    """
    with ExitStack() as stack:
        child = None
        # Looking at Prefect's profile takes a long import, by which time the server is well on its way.
        if not os.environ.get("PREFECT_API_URL") and not ("prefect" in sys.modules and _configured_url()):
            log = stack.enter_context(tempfile.TemporaryFile())
            environment = _TEMPORARY if port is None else {PORT_VARIABLE: str(port)}
            module = "geoflow.workflow.server.prefect_server_process"
            child = Child(module, environment, stdout=subprocess.PIPE, stderr=log)
            stack.callback(child.stop, STOP_SECONDS)

        def connect() -> str:
            from prefect.settings import PREFECT_API_URL, PREFECT_CLIENT_MAX_RETRIES, temporary_settings

            url = _configured_url()
            settings: dict[Any, Any] = {}
            if child is not None and url is None:
                url = f"{_await_address(child, log)}/api"
                settings[PREFECT_CLIENT_MAX_RETRIES] = 2  # If this server dies, it does not come back.
                stack.enter_context(_without_proxy())
                stack.callback(_send_pending_reports)
            elif child is not None:
                child.stop()
            stack.enter_context(temporary_settings(settings | {PREFECT_API_URL: url}))
            check_health(str(url))
            return str(url)

        yield connect


@contextmanager
def prefect_server() -> Iterator[None]:
    """Let the flows and runs in a ``with`` block share one Prefect server.

    Notes
    -----
    It is the server at ``PREFECT_API_URL``, or else a temporary one on 127.0.0.1 that ends with the block. That
    one keeps its history in ``PREFECT_HOME``. It has no UI, and runs no schedules or automations.

    Examples
    --------
    >>> import geoflow
    >>> with geoflow.prefect_server():
    ...     runs = [geoflow.run("catalog.yaml", output="out/shared", workers=1) for _ in range(2)]
    >>> [run.published for run in runs]
    [True, False]
    """
    with starting_server() as connect:
        connect()
        yield


def _configured_url() -> str | None:
    from prefect.context import SyncClientContext
    from prefect.settings import get_current_settings

    running = SyncClientContext.get()  # Inside a flow of the user's, whose server may be a temporary one.
    if running is not None:
        return str(running.client.api_url).rstrip("/")
    return get_current_settings().api.url or os.environ.get("PREFECT_API_URL") or None


def _await_address(child: Child, log: IO[bytes]) -> str:
    assert child.process.stdout is not None
    for line in child.process.stdout:
        if line.startswith(f"http://{HOST}:".encode()):
            return line.decode().strip()
    log.seek(0)
    lines = log.read().decode(errors="replace").splitlines()
    reason = next((line for line in reversed(lines) if "Error" in line), "it gave no reason")
    raise RunError(
        f"The local Prefect server did not start: {scrub(reason)[:300]}. If its database is at fault, set "
        "PREFECT_HOME to a new folder. PREFECT_API_URL names a server that is running."
    )


def check_health(url: str) -> None:
    """Raise a ``RunError`` unless the present server, which messages call ``url``, answers."""
    from prefect import get_client

    with get_client(sync_client=True) as client:
        error = client.api_healthcheck()
    if error is not None:
        raise RunError(
            f"The Prefect server at {without_credentials(url)} does not answer ({scrub(str(error), url)}). "
            "Start it, or unset PREFECT_API_URL to use a temporary one."
        )


@contextmanager
def _without_proxy() -> Iterator[None]:
    """A proxy in the environment would otherwise be sent the requests for 127.0.0.1."""
    before = os.environ.get("no_proxy")  # noqa: SIM112 (the lower-case name wins)
    os.environ["no_proxy"] = ",".join(filter(None, (before or os.environ.get("NO_PROXY"), HOST)))  # noqa: SIM112
    try:
        yield
    finally:
        os.environ.pop("no_proxy")
        os.environ.update({} if before is None else {"no_proxy": before})


def _send_pending_reports() -> None:
    """Prefect sends logs and task states in the background, and would go on once the server is gone."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    def drain() -> None:
        for worker in (APILogWorker, EventsWorker):
            worker.drain_all(timeout=STOP_SECONDS)

    # In a thread, because under a notebook's event loop these calls would only return something to await.
    thread = threading.Thread(target=drain)
    thread.start()
    thread.join()
