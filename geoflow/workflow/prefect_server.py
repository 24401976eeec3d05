"""The process of a local Prefect server. It prints its address once it answers."""

import asyncio
import gc
import os
import signal
import socket
import sqlite3
import sys
import tempfile
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from geoflow.workflow.children import follow_parent

HOST = "127.0.0.1"
PORT_VARIABLE = "GEOFLOW_SERVER_PORT"
STOP_SECONDS = 8.0
_USED_BY_A_RUN = "/flows", "/flow_runs", "/logs", "/artifacts", "/events", "/admin", "/csrf-token"
_SQLITE = "sqlite+aiosqlite:///"


def main() -> None:
    """Serve until the parent ends. With a port given, run the scheduler and the UI too."""
    started, stopping = threading.Event(), threading.Event()

    def stop_in_good_order() -> None:
        stopping.set()
        time.sleep(STOP_SECONDS if started.is_set() else 0)

    follow_parent(lambda message: None, stop_in_good_order)
    listener = socket.create_server((HOST, int(os.environ.get(PORT_VARIABLE, 0))))
    address = f"http://{HOST}:{listener.getsockname()[1]}"
    defaults = {
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": address,  # Or any web page could start runs.
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(_cache() / "prefect-ui"),  # Not among the packages.
    }
    os.environ.update(defaults | dict(os.environ))
    import uvicorn
    from prefect.server.api import server as api

    with suppress(OSError, sqlite3.Error):  # Prefect then makes the database itself.
        _provide_database()
    # FastAPI builds each router when a request first passes it, so those that a run uses go in front.
    api.API_ROUTERS = tuple(sorted(api.API_ROUTERS, key=lambda router: router.prefix not in _USED_BY_A_RUN))  # type: ignore[assignment]
    app = api.create_app(ephemeral=PORT_VARIABLE not in os.environ)

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: Any) -> None:
            if sig != signal.SIGINT:  # After Ctrl-C, the parent has yet to report how its run ended.
                super().handle_exit(sig, frame)

    server = Server(uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=2))
    gc.freeze()
    gc.enable()

    def steer() -> None:
        while not server.started:
            time.sleep(0.02)
        started.set()
        print(address, flush=True)
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        stopping.wait()
        server.should_exit = True

    threading.Thread(target=steer, daemon=True).start()
    try:
        server.run([listener])
    finally:
        sys.stderr.flush()
    os._exit(0)  # Tearing down so many modules takes a second.


def _cache() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("GEOFLOW_CACHE") or user_cache_path("geoflow"))


def _provide_database() -> None:
    """Give a new Prefect home its database in one step, from an empty one kept in the user's cache.

    Prefect's own migration takes ten seconds. Two at once collide, and one that is killed ruins the home.
    """
    import prefect
    from prefect.server.database.configurations import AioSqliteConfiguration
    from prefect.server.database.dependencies import provide_database_interface, temporary_database_config
    from prefect.settings import get_current_settings

    setting = get_current_settings().server.database.connection_url
    url = setting.get_secret_value() if setting else ""
    database = Path(url.removeprefix(_SQLITE))
    if not url.startswith(_SQLITE) or not database.is_absolute() or "?" in url:
        return
    if database.exists() or Path(f"{database}-wal").exists():
        return
    empty = _cache() / f"prefect-{prefect.__version__}.db"
    if not empty.exists():
        with tempfile.TemporaryDirectory() as folder:
            with temporary_database_config(AioSqliteConfiguration(f"{_SQLITE}{folder}/new.db")):
                asyncio.run(provide_database_interface().create_db())
            try:
                _copy_database(Path(folder, "new.db"), empty)
            except OSError:  # There is no cache to write to.
                _copy_database(Path(folder, "new.db"), database)
                return
    _copy_database(empty, database)


def _copy_database(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(Path(folder, "copy"))) as new:
            old.backup(new)
        with suppress(FileExistsError):  # Another server was first.
            os.link(Path(folder, "copy"), target)
