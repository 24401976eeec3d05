"""A store's whole life on a real S3 server."""

import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from support.processes import GEOFLOW, environment, finish, running, wait_for
from support.s3_proxy import rejects_quoted_etags
from support.small_survey import assert_same_grid, solve_here, write_catalog, write_survey
from support.stores import HOLDER, geoflow, lock_winners, publish

from geoflow import open as open_store
from geoflow.catalog.loading import load_catalog
from geoflow.errors import RunError
from geoflow.pipeline.recompute import recompute
from geoflow.pipeline.work.executor import ThreadExecutor
from geoflow.store.storage import Storage
from geoflow.store.store import Store

pytestmark = pytest.mark.servers


@pytest.fixture
def endpoint(real_endpoint):
    return real_endpoint


def test_the_command_runs_into_the_bucket_and_gives_the_grid_that_a_disk_gets(proxy, endpoint, tmp_path):
    catalog = write_catalog(tmp_path)
    variables = environment(AWS_ENDPOINT_URL=endpoint, PREFECT_HOME=tmp_path / "home")
    result = finish([*GEOFLOW, "run", catalog, "--output", proxy.url, "--workers", 2, "--json"], variables)
    assert result.returncode == 0 and "conditional" not in result.stderr, result.stderr
    assert_same_grid(xr.open_zarr(json.loads(result.stdout)["path"], chunks=None), solve_here(catalog))


def test_a_second_version_is_rolled_back_tagged_and_pruned_on_a_service_like_ceph(proxy, tmp_path):
    proxy.behaviour = rejects_quoted_etags
    store, beside = Store(proxy.url), Storage(proxy.url).parent()
    keys = {
        "output": proxy.url,
        "exports": [f"{beside.display}/geoid.gtx"],
        "keep": {"versions": 0, "grace": 0},
    }
    catalog = load_catalog(write_catalog(tmp_path, **keys))
    good = recompute(catalog, ThreadExecutor(1))
    asked = proxy.count("work/tiles/")
    assert asked["PUT"] == good.tiles["total"] > 5 and set(asked) == {"GET", "PUT"}
    geoflow("tag", proxy.url, "good")
    exported, work = beside.read("geoid.gtx"), store.work.list()

    write_survey(tmp_path, shift=5.0)
    bad = recompute(catalog, ThreadExecutor(1))
    assert store.versions() == [good.version, bad.version] and beside.read("geoid.gtx") != exported
    assert (
        np.abs(open_store(proxy.url).height_anomaly - open_store(proxy.url, "good").height_anomaly).max()
        > 0.01
    )

    geoflow("rollback", proxy.url, "good")
    assert (store.latest(), beside.read("geoid.gtx")) == (good.version, exported)

    write_survey(tmp_path)
    again = recompute(catalog, ThreadExecutor(1))
    assert (again.published, again.tiles["solved"]) == (False, 0)
    assert (store.versions(), store.work.list()) == ([good.version], work)
    assert not any(bad.version in name for name in store.storage.list())


def test_a_live_writer_keeps_others_out_and_a_killed_one_does_not(proxy, tmp_path):
    with running([sys.executable, "-c", HOLDER, proxy.url], tmp_path / "log", os.environ) as holder:
        wait_for(lambda: "holding" in holder.log.read_text(), holder)
        with pytest.raises(RunError, match=f"another run is writing to it .process {holder.pid}"):
            publish(Store(proxy.url))
    assert lock_winners(proxy.url) == 1


def test_over_a_thousand_files_are_listed_and_deleted_a_thousand_at_a_time(proxy, endpoint):
    storage, direct = Storage(proxy.url), Storage(proxy.url, {"endpoint_url": endpoint})
    names = [f"tiles/{index:04}" for index in range(1100)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda name: direct.write(name, b"0123"), names))
    assert storage.list("tiles") == dict.fromkeys(names, 4)
    assert [f"tiles/{name}" for name in storage.entries("tiles")] == names
    assert [storage.read(names[0], *span) for span in [(1, 3), (2, 9), (4, 9)]] == [b"12", b"23", b""]
    proxy.requests.clear()
    storage.delete_folder("tiles")
    assert proxy.count() == {"LIST": 2, "BATCH": 2}
    assert not storage.list()
