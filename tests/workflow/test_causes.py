"""Failures are told apart by their words, so each one here is the real thing."""

import pytest
from support import web
from support.processes import DUMMY_S3, HOST, free_port
from support.small_survey import solve_here, write_catalog

from geoflow.errors import GeoflowError
from geoflow.inputs.fetch import local_files
from geoflow.store.locations import Location
from geoflow.store.store import Store
from geoflow.workflow.causes import is_another_writer, may_pass
from geoflow.workflow.cluster.executor import DaskExecutor
from geoflow.workflow.cluster.kinds import choose_cluster


def error_of(work):
    with pytest.raises(GeoflowError) as raised:
        work()
    return raised.value


def compute(scheduler):
    with choose_cluster(None, None, scheduler) as cluster:
        cluster.timeout = 0.01
        return list(DaskExecutor(cluster).map(abs, [1], label="solve"))


def test_a_store_that_is_unreachable_may_come_back(monkeypatch):
    for name, value in DUMMY_S3.items():
        monkeypatch.setenv(name, value)
    options = {
        "endpoint_url": f"http://{HOST}:{free_port()}",
        "config_kwargs": {"retries": {"total_max_attempts": 1}},
    }
    error = error_of(Store("s3://bucket/gone", options).latest)
    assert may_pass(error) and not is_another_writer(error)


def test_another_writer_is_known(tmp_path):
    with Store(tmp_path).lock():
        assert is_another_writer(error_of(Store(tmp_path).lock().__enter__))


def test_a_scheduler_or_its_workers_may_come_back():
    import dask
    from distributed import LocalCluster

    with dask.config.set({"distributed.comm.timeouts.connect": "0.1s"}):
        assert may_pass(error_of(lambda: compute(f"tcp://{HOST}:{free_port()}")))
    with LocalCluster(n_workers=0, host=HOST, dashboard_address=f"{HOST}:0") as cluster:
        assert may_pass(error_of(lambda: compute(cluster.scheduler_address)))
    assert not may_pass(error_of(lambda: compute("tcp://no port:x")))


def test_a_download_may_succeed_later_unless_it_was_refused(tmp_path, monkeypatch):
    def download():
        list(local_files(Location(f"{site.url}/survey.csv"), "ab" * 32))

    monkeypatch.setenv("GEOFLOW_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("GEOFLOW_DATA", str(tmp_path / "data"))
    (tmp_path / "survey.csv").write_text("with another digest")
    with web.serving(tmp_path, failures=[503, 429, 404, 403]) as site:
        assert [may_pass(error_of(download)) for _ in range(5)] == [True, True, False, False, False]
    assert may_pass(error_of(download))


def test_bad_input_does_not_pass(tmp_path):
    catalog = write_catalog(tmp_path)
    with (tmp_path / "survey.csv").open("a") as survey:
        survey.write("11,135,0,1\n")
    assert not may_pass(error_of(lambda: solve_here(catalog)))
