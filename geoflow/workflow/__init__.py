"""The Prefect flow and the Dask cluster."""

import os

from geoflow.moved import keep_old_paths

# Prefect reads these as it is imported, and would otherwise report its use to its makers.
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("DO_NOT_TRACK", "1")

keep_old_paths()
