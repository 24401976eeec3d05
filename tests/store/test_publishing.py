import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support.processes import ROOT, environment, finish
from support.stores import LATITUDE, LONGITUDE, begin, publish, surface

from geoflow.errors import InputError, RunError
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.store.store import Store

WIDE = {"longitude": np.arange(-180, 180, 0.6), "latitude": np.linspace(-90, 90, 301)}


def test_plain_xarray_opens_a_version_without_a_warning(store):
    version = publish(store, 2.0, **WIDE)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain = xr.open_zarr(store.path(version)).load()
    np.testing.assert_array_equal(plain.height_anomaly, surface(*WIDE.values(), 2.0))
    assert plain.height_anomaly.dims == ("latitude", "longitude")
    assert plain.height_anomaly.encoding["chunks"] == (151, 200)
    assert np.isnan([plain.height_anomaly.encoding[key] for key in ("_FillValue", "fill_value")]).all()
    xr.testing.assert_identical(pickle.loads(pickle.dumps(store.open())), plain)
    assert (plain.format_version, plain.version) == (1, version)
    assert store.diagnostics() == {"warnings": []}


def test_every_quantity_is_described_as_cf_wants(tmp_path):
    import cf_units
    import pyproj

    store = Store(tmp_path)
    publish(store, quantities=tuple(QUANTITIES))
    dataset = store.open()
    for name, quantity in QUANTITIES.items():
        unit = cf_units.Unit(dataset[name].units)
        factor = float(unit.definition.split()[0]) if " " in unit.definition else 1.0
        assert factor == pytest.approx(quantity.unit_in_si)
        assert dataset[dataset[name].ancillary_variables].units == dataset[name].units
    ellipsoid = pyproj.CRS.from_cf(dataset[dataset.geoid_height.grid_mapping].attrs).ellipsoid
    assert (ellipsoid.semi_major_metre, ellipsoid.inverse_flattening) == (6378137, 298.257222101)


def test_ids_sort_by_time_even_after_the_clock_is_set_back(tmp_path):
    store = Store(tmp_path)
    first = publish(store)
    future = "29990101T000000000Z"
    (tmp_path / "versions" / f"{first}.zarr").rename(tmp_path / "versions" / f"{future}.zarr")
    assert publish(store) > future


@pytest.mark.parametrize("fault", ["lost", "cut", "unreported"])
def test_a_draft_with_a_bad_chunk_is_not_published(store, fault):
    good = publish(store)
    before = store.storage.list()
    with pytest.raises(RunError, match="Nothing was published"), store.lock():
        draft, receipts = begin(store, 1.0)
        assert store.versions() == [good]
        if fault == "lost":
            draft.storage.delete(["height_anomaly/c/0/0"])
        elif fault == "cut":
            draft.storage.write("height_anomaly/c/0/0", b"x")
        store.publish(draft, [] if fault == "unreported" else receipts, {}, {}, work=[])
    assert store.storage.list() == before


KILLED_WRITER = """
import itertools, os, signal, sys
import zarr
from geoflow.store.store import Store
from support.stores import publish

def die_at(step):
    steps = itertools.count()
    def watch(event, _):
        if event == "os.rename" and next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)
    sys.addaudithook(watch)

for step in itertools.count():
    if (child := os.fork()) == 0:
        store = Store(f"{sys.argv[1]}/{step}")
        publish(store, 1.0)
        die_at(step)
        publish(store, 2.0)
        os._exit(0)
    if os.waitpid(child, 0)[1] != signal.SIGKILL:
        break
"""


def test_a_writer_killed_before_any_one_of_its_files_leaves_only_whole_versions(tmp_path):
    result = finish([sys.executable, "-c", KILLED_WRITER, tmp_path], environment(PYTHONPATH=ROOT / "tests"))
    *killed, survivor = sorted(tmp_path.iterdir(), key=lambda folder: int(folder.name))
    assert len(killed) > 10, result.stderr
    assert len(Store(survivor).versions()) == 2
    for folder in killed:
        store = Store(folder)
        np.testing.assert_array_equal(store.open().height_anomaly, surface(LONGITUDE, LATITUDE, 1.0))
        for path in (folder / "versions").iterdir():
            assert np.isfinite(xr.open_zarr(path, chunks=None).height_anomaly).all()
        assert publish(store, 3.0) == store.latest()
        assert not store.work.list()
        assert store.storage.entries("details") == store.versions()


FULL_DISK = """
import resource, sys
import numpy as np
from geoflow.store.store import Store
from support.stores import publish
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
publish(Store(sys.argv[1]), 2.0, longitude=np.sqrt(np.arange(200.0)))
"""


def test_a_full_disk_is_explained_and_the_last_version_still_opens(tmp_path):
    store = Store(tmp_path)
    publish(store, 1.0)
    before = store.storage.list()
    result = finish([sys.executable, "-B", "-c", FULL_DISK, tmp_path], environment(PYTHONPATH=ROOT / "tests"))
    assert "DiskFull: Cannot write to" in result.stderr
    assert "The disk or the quota is full" in result.stderr
    assert store.storage.list() == before
    np.testing.assert_array_equal(store.open().height_anomaly, surface(LONGITUDE, LATITUDE, 1.0))


def test_a_version_that_is_held_back_is_not_what_readers_get(store):
    good, held = publish(store), publish(store, 1.0, latest=False)
    assert (store.versions(), store.latest()) == ([good, held], good)
    assert store.open(held).version == held


@pytest.mark.parametrize("file", ["latest.json", "versions/*/zarr.json"])
def test_a_newer_format_is_refused(tmp_path, file):
    store = Store(tmp_path)
    publish(store)
    (path,) = tmp_path.glob(file)
    content = json.loads(path.read_text())
    content.get("attributes", content)["format_version"] = 2
    path.write_text(json.dumps(content))
    before = store.storage.list()
    for action in (store.open, store.attributes, lambda: publish(store)):
        with pytest.raises(InputError, match="format 2, which is newer .* Upgrade geoflow"):
            action()
    assert store.storage.list() == before


def test_the_store_of_format_1_still_opens():
    """The files were written by the first release. Never write them again: later releases must read them."""
    store = Store(Path(__file__).parent / "format_1")
    dataset = store.open()
    np.testing.assert_array_equal(dataset.height_anomaly, surface(LONGITUDE, LATITUDE, 60.0))
    assert (dataset.height_anomaly_sigma == 0.02).all()
    assert (dataset.format_version, dataset.height_anomaly.units) == (1, "m")
    assert store.versions() == [dataset.version]
    assert store.diagnostics() == {"warnings": []}
