"""The process of a local Prefect server. It prints its address once it answers."""

import gc
import os
import socket
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from geoflow.workflow.children import follow_parent

HOST = "127.0.0.1"
PORT_VARIABLE = "GEOFLOW_SERVER_PORT"
STOP_SECONDS = 8.0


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
    from prefect.server.api.server import create_app

    from geoflow.workflow.server.first_start import first_start

    app = create_app(ephemeral=PORT_VARIABLE not in os.environ)
    starting = ExitStack()
    starting.enter_context(first_start())

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: Any) -> None:
            """Go on serving: after Ctrl-C or SIGTERM, the parent has yet to report how its run ended."""

    server = Server(uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=2))
    gc.freeze()
    gc.enable()

    def steer() -> None:
        while not server.started:
            time.sleep(0.02)
        starting.close()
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
