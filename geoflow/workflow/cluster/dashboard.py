"""The web pages of a scheduler that a run starts. They have no password, so they stay on 127.0.0.1."""

import logging
import os
from importlib.util import find_spec
from typing import Any

from geoflow.errors import InputError
from geoflow.workflow.cluster.dask_worker import HOST

PORT_VARIABLE = "GEOFLOW_DASHBOARD_PORT"

logger = logging.getLogger("geoflow")


def dashboard_options() -> dict[str, Any]:
    """Arguments of Dask's ``Scheduler``. It always serves some pages, and the charts only on request."""
    port = os.environ.get(PORT_VARIABLE, "")
    if port and not (port.isdecimal() and int(port) < 1 << 16):
        raise InputError(f"{PORT_VARIABLE} must be a port, such as 8787, or 0 for a free one, not {port!r}.")
    return {"dashboard": bool(port), "dashboard_address": f"{HOST}:{port or 0}"}


def announce_dashboard(cluster: Any) -> None:
    """Log the address, if the dashboard was asked for. Dask takes another port where that one is in use."""
    if not (os.environ.get(PORT_VARIABLE) and (port := cluster.scheduler_info["services"].get("dashboard"))):
        return
    if find_spec("bokeh"):
        logger.info(f"Dask's dashboard: http://{HOST}:{port}/status")
    else:
        logger.info(f"Dask's workers: http://{HOST}:{port}/info/main/workers.html (install bokeh for charts)")
