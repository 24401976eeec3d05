"""Small stores, published directly or by a run without stations."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from geoflow.errors import RunError
from geoflow.geodesy.quantities import find_quantity
from geoflow.store.store import Store

HOLDER = """
import sys, time
from geoflow.store.store import Store
with Store(sys.argv[1]).lock():
    print("holding", flush=True)
    time.sleep(1000)
"""
LONGITUDE, LATITUDE = np.linspace(1, 4, 7), np.linspace(45, 47, 5)


def surface(longitude, latitude, offset):
    return offset + 0.5 * np.asarray(longitude)[None, :] - 0.25 * np.asarray(latitude)[:, None]


def begin(store, offset=0.0, *, longitude=LONGITUDE, latitude=LATITUDE, quantities=("height_anomaly",)):
    """A draft with every chunk written, and its receipts."""
    draft = store.draft(longitude, latitude, [find_quantity(name) for name in quantities], "GRS80")
    receipts = []
    for rows, columns in draft.chunks:
        value = surface(longitude[columns], latitude[rows], offset)
        values = dict.fromkeys(quantities, value) | {f"{name}_sigma": 0.02 for name in quantities}
        receipts.append(draft.write((rows, columns), values | {"height": 0.0}))
    return draft, receipts


def publish(store, offset=0.0, *, work=(), latest=True, inputs=None, catalog=None, **grid):
    """Publish a plane, raised by ``offset``. ``inputs`` maps paths to digests."""
    files = [{"name": "survey", "path": path, "sha256": digest} for path, digest in (inputs or {}).items()]
    attributes = {"title": "plane", "inputs": json.dumps(files), "catalog": json.dumps(catalog or {})}
    with store.lock():
        draft, receipts = begin(store, offset, **grid)
        return store.publish(draft, receipts, attributes, {"warnings": []}, work=work, latest=latest)


def geoflow(*arguments):
    """Run a command in this process, and return what it prints."""
    return command_result(*arguments).stdout


def command_result(*arguments):
    from typer.testing import CliRunner

    from geoflow.cli.main import app

    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def run_model(folder, degree, **keys):
    """Write ``folder/catalog.yaml`` for the reference model alone, run it here, and return the summary."""
    # Slow to import, and the tests' child processes need none of it.
    from support.small_survey import write_catalog

    from geoflow.catalog.loading import load_catalog
    from geoflow.pipeline.recompute import recompute
    from geoflow.pipeline.work.executor import ThreadExecutor

    keys = {"reference": {"model": "egm96", "max_degree": degree}, "observations": []} | keys
    return recompute(load_catalog(write_catalog(folder, **keys)), ThreadExecutor(1))


def lock_winners(location):
    """How many of four writers that start together get the lock."""
    start, all_tried = threading.Barrier(4), threading.Barrier(4)

    def contend(_):
        start.wait()
        try:
            with Store(location).lock():
                all_tried.wait(300)
                return True
        except RunError:
            all_tried.wait(300)
            return False

    with ThreadPoolExecutor(4) as pool:
        return sum(pool.map(contend, range(4)))
