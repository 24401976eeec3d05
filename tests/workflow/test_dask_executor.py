"""The executor on real worker processes. Functions are local, so that they travel to workers whole."""

import logging
import os
import re
import signal
import sys
import time
from contextlib import ExitStack

import httpx
import psutil
import pytest
from support.processes import (
    HOST,
    PATIENCE,
    copy_of_package,
    edit,
    environment,
    family,
    free_port,
    hosts_used,
    running,
    wait_for,
)

from geoflow.catalog.catalog import Cluster as Settings
from geoflow.errors import InputError, RunError
from geoflow.fingerprint import numerics_digest
from geoflow.store.storage import Storage
from geoflow.version import __version__
from geoflow.workflow.cluster import sizing
from geoflow.workflow.cluster.batches import Batches
from geoflow.workflow.cluster.executor import FUTURES_PER_WORKER, DaskExecutor
from geoflow.workflow.cluster.kinds import LocalCluster, NamedCluster, RunningCluster, choose_cluster
from geoflow.workflow.progress import listener

PRIVATE = ["--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"]


def results(executor, function, items, **options):
    return dict(executor.map(function, items, label="work", **options))


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(1) as local:
        yield local


@pytest.fixture
def executor(cluster):
    return DaskExecutor(cluster)


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """A scheduler with no workers."""
    port, log = free_port(), tmp_path_factory.mktemp("scheduler") / "log"
    with running(
        [sys.executable, "-m", "dask", "scheduler", "--port", port, *PRIVATE], log, environment()
    ) as process:
        wait_for(lambda: "Scheduler at" in log.read_text(), process)
        yield f"tcp://{HOST}:{port}"


def test_the_costliest_start_first_and_progress_gives_the_time_left(executor, caplog):
    with caplog.at_level(logging.INFO, "geoflow"):
        found = results(
            executor, lambda item: (item, time.monotonic()), "abcdefgh", costs=[1, 2, 3, 4, 5, 6, 7, 8]
        )
    assert [found[index][0] for index in range(8)] == list("abcdefgh")
    assert sorted(found, key=lambda index: found[index][1]) == [7, 6, 5, 4, 3, 2, 1, 0]
    assert "left" in caplog.messages[0] and caplog.messages[-1].startswith("work: 8/8 in")
    assert results(executor, abs, []) == {}


def test_a_batch_counts_as_done_at_once(executor):
    counts = []
    token = listener.set(lambda _, words: counts.append(words))
    results(executor, abs, range(400))
    listener.reset(token)
    assert (counts[0], counts[-1]) == ("work: 16/400", "work: 400/400")


def test_few_items_are_in_flight_and_results_are_released(cluster, executor):
    def held():
        return len(cluster.client.cluster.scheduler.tasks)

    # A release reaches the scheduler a moment after the next item does.
    assert max(held() for _ in executor.map(abs, range(60), label="work")) <= 4 * FUTURES_PER_WORKER
    assert wait_for(lambda: held() == 0)


def test_a_failed_item_is_tried_again(executor, tmp_path):
    def flaky(name):
        with open(tmp_path / name, "a") as file:
            file.write("x")
        if len((tmp_path / name).read_text()) < 3 or name == "hopeless":
            raise OSError("cannot reach s3://key:secret@bucket/tile")
        return name

    assert results(executor, flaky, ["a", "b"]) == {0: "a", 1: "b"}
    with pytest.raises(
        RunError, match="work: an item failed 3 times. OSError: cannot reach s3://bucket/tile"
    ):
        results(executor, flaky, ["hopeless"])


def test_many_items_share_a_future_and_a_failure_among_them_loses_none(executor, tmp_path):
    def where(number):
        from distributed import get_worker

        if number == 5 and not (tmp_path / "failed").exists():
            (tmp_path / "failed").touch()
            raise OSError("once")
        return number, get_worker().get_current_task()

    found = list(executor.map(where, range(400), label="work"))
    assert sorted((index, number) for index, (number, _) in found) == [(n, n) for n in range(400)]
    assert len({key for _, (_, key) in found}) < 100 and (tmp_path / "failed").exists()


def test_a_thousand_workers_get_few_enough_batches_for_one_scheduler():
    batches = Batches(range(30_000), [1.0] * 30_000, 16)
    sizes = [len(batches.take(4000)) for _ in range(30_000) if batches]
    assert len(sizes) == 2000


def test_batches_shrink_and_a_costly_item_goes_alone():
    batches = Batches(range(201), [1.0] * 200 + [100.0], 16)
    sizes = [len(batches.take(4)) for _ in range(201) if batches]
    assert sizes[:2] == [1, 16] and sizes[-4:] == [1] * 4 and sum(sizes) == 201
    assert len(Batches([bytes(600_000)] * 99, [1.0] * 99, 16).take(4)) == 2


def test_when_every_item_fails_the_stage_ends_without_trying_them_all(executor, tmp_path):
    def refuse(number):
        (tmp_path / str(number)).touch()
        raise OSError("the store is gone")

    with pytest.raises(RunError, match="failed 3 times"):
        results(executor, refuse, range(2000))
    assert len(list(tmp_path.iterdir())) < 50


def test_an_item_that_kills_every_worker_is_a_clear_error():
    import dask

    def greedy(number):
        if number == 1:
            os.kill(os.getpid(), signal.SIGKILL)

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(1) as fragile,
        pytest.raises(RunError, match="Several workers died on the same item"),
    ):
        results(DaskExecutor(fragile), greedy, range(12))


def test_bad_input_on_a_worker_is_passed_on_at_once(executor, tmp_path):
    def refuse(_):
        (tmp_path / "once").mkdir()
        raise InputError("line 7 is wrong")

    with pytest.raises(InputError, match="^line 7 is wrong$"):
        results(executor, refuse, [0])


def test_a_killed_worker_is_replaced_and_its_items_are_done_again(executor, tmp_path):
    def square(number):
        if number == 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return number**2

    assert results(executor, square, range(6)) == {number: number**2 for number in range(6)}
    assert (tmp_path / "died").exists()


def test_workers_use_one_thread_and_only_this_machine(cluster, executor):
    def look(_):
        import scipy.linalg  # noqa: F401
        from threadpoolctl import threadpool_info

        return os.getpid(), {library["num_threads"] for library in threadpool_info()}

    ((worker, threads),) = results(executor, look, [0]).values()
    assert threads == {1}
    assert hosts_used([psutil.Process(), psutil.Process(worker)]) == {HOST}
    assert cluster.client.scheduler.address.startswith(f"tls://{HOST}")


def test_a_run_without_workers_ends_with_a_clear_error(scheduler):
    with (
        choose_cluster(Settings(timeout=1), None, scheduler) as empty,
        pytest.raises(RunError, match=f"scheduler at {scheduler} has had no workers for 1 s"),
    ):
        results(DaskExecutor(empty), abs, [1])


def test_a_scheduler_that_is_not_there_is_a_clear_error():
    import dask

    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        RunningCluster(f"tcp://{HOST}:{free_port()}") as absent,
        pytest.raises(RunError, match="cannot be reached"),
    ):
        results(DaskExecutor(absent), abs, [1])


def test_a_worker_with_other_numerics_or_with_another_disk_is_refused(scheduler, tmp_path):
    def pretend(version, numerics):
        import geoflow.workflow.cluster.remote_call as remote_call

        geoflow = sys.modules["geoflow"]
        geoflow.__version__ = remote_call.__version__ = version
        geoflow.fingerprint.numerics_digest = remote_call.numerics_digest = lambda: numerics

    command = [sys.executable, "-m", "dask", "worker", scheduler, "--no-nanny", "--nthreads", 1, *PRIVATE]
    with ExitStack() as stack:
        stack.enter_context(running(command, tmp_path / "log", environment(), tmp_path))
        remote = stack.enter_context(RunningCluster(scheduler))
        wait_for(remote.client.nthreads)
        vetted = DaskExecutor(remote, Storage(tmp_path))
        assert results(vetted, abs, [-1]) == {0: 1}
        with pytest.raises(RunError, match="does not see memory://client"):
            results(DaskExecutor(remote, Storage("memory://client")), abs, [1])
        remote.client.run(pretend, "0.0.1", numerics_digest())
        assert results(DaskExecutor(remote), abs, [-1]) == {0: 1}
        remote.client.run(pretend, "0.0.1", "other")
        for executor in (vetted, DaskExecutor(remote)):
            with pytest.raises(RunError, match="A worker has geoflow version 0.0.1 with numerics other"):
                results(executor, abs, [1])


def test_a_worker_of_the_same_version_with_an_edited_kernel_is_refused(scheduler, tmp_path):
    edit(copy_of_package(tmp_path) / "terrain/interpolation.py", "/ 120", "/ 121")
    command = [sys.executable, "-m", "dask", "worker", scheduler, "--no-nanny", "--nthreads", 1, *PRIVATE]
    with running(command, tmp_path / "log", environment(), tmp_path), RunningCluster(scheduler) as remote:
        wait_for(remote.client.nthreads)
        with pytest.raises(
            RunError, match=f"version {__version__} with numerics (?!{numerics_digest()}).*, but"
        ):
            results(DaskExecutor(remote), abs, [1])


def test_a_job_queue_cluster_grows_from_nothing_over_tls(tmp_path):
    options = {
        "cores": 1,
        "memory": "2GB",
        "nanny": False,
        "shared_temp_directory": str(tmp_path),
        "scheduler_options": {"host": HOST},
        "worker_extra_args": PRIVATE,
    }
    settings = Settings.model_validate(
        {"class": "dask_jobqueue.local.LocalCluster", "options": options, "maximum": 1}
    )
    with choose_cluster(settings, None, None) as named:
        assert not named.client.nthreads()
        (worker,) = map(psutil.Process, results(DaskExecutor(named), lambda _: os.getpid(), [0]).values())
        assert named.client.scheduler.address.startswith("tls://")
        assert hosts_used([psutil.Process(), *family(worker)]) == {HOST}
    psutil.wait_procs([worker], 60)
    assert not list(tmp_path.iterdir())


def test_an_adaptive_cluster_keeps_its_workers_between_stages_and_gives_them_up_when_idle(monkeypatch):
    options = {"n_workers": 0, "threads_per_worker": 1, "host": HOST}
    settings = Settings.model_validate(
        {"class": "distributed.LocalCluster", "options": options, "maximum": 3}
    )
    monkeypatch.setattr(sizing, "TICK_SECONDS", 0.01)
    with choose_cluster(settings, None, None) as named:
        executor = DaskExecutor(named)
        assert results(executor, abs, [-1, -2]) == {0: 1, 1: 2}
        first = wait_for(lambda: len(found := named.client.nthreads()) == 2 and found)
        for _ in range(20):
            assert results(executor, abs, [-1]) == {0: 1} and named.client.nthreads() == first
        results(executor, abs, range(50))
        assert wait_for(lambda: len(named.client.nthreads()) == 3) and len(named.client.cluster.plan) == 3
        monkeypatch.setattr(sizing, "IDLE_SECONDS", 0.1)
        wait_for(lambda: not named.client.nthreads())
        assert results(executor, abs, [-1]) == {0: 1}


def test_workers_that_end_together_are_not_blamed_on_their_item(tmp_path, monkeypatch):
    import dask

    def unlucky(deaths):
        with open(tmp_path / str(deaths), "a") as file:
            file.write("x")
        if len((tmp_path / str(deaths)).read_text()) <= deaths:
            os.kill(os.getpid(), signal.SIGKILL)
        return deaths

    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), LocalCluster(1) as fragile:
        fragile.is_local = False
        monkeypatch.setattr("geoflow.workflow.cluster.executor.WAVE_SECONDS", PATIENCE)
        assert results(DaskExecutor(fragile), unlucky, [1]) == {0: 1}
        monkeypatch.setattr("geoflow.workflow.cluster.executor.ATTEMPTS", 1)
        with pytest.raises(RunError, match="Several workers died on the same item"):
            results(DaskExecutor(fragile), unlucky, [99])


def test_a_run_may_open_enough_sockets_for_a_thousand_workers():
    import resource

    _, hard = before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, hard))
    try:
        with choose_cluster(Settings.model_validate({"class": "distributed.LocalCluster"}), None, None):
            assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] >= 4000
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)


def test_the_dashboard_is_offered_on_this_machine_only(monkeypatch, caplog):
    monkeypatch.setenv("GEOFLOW_DASHBOARD_PORT", str(port := free_port()))
    with caplog.at_level(logging.INFO, "geoflow"), LocalCluster(1) as watched:
        watched.prepare()
        (address,) = re.findall(rf"http://{HOST}:{port}\S+", caplog.text)
        assert httpx.get(address, trust_env=False).status_code == 200
        assert hosts_used([psutil.Process()]) == {HOST}
    monkeypatch.setenv("GEOFLOW_DASHBOARD_PORT", "0.0.0.0:8787")
    with LocalCluster(1) as refused, pytest.raises(InputError, match="GEOFLOW_DASHBOARD_PORT must be a port"):
        refused.prepare()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("pathlib.Path", "not a Dask cluster"),
        ("SLURMCluster", "cannot be imported"),
        ("no.Such", "cannot be imported"),
    ],
)
def test_a_class_that_is_no_cluster_is_bad_input(name, message):
    with pytest.raises(InputError, match=f"cluster.class: .*{message}"):
        choose_cluster(Settings.model_validate({"class": name}), None, None)


def test_arguments_come_before_the_catalog_and_that_before_the_environment(monkeypatch):
    monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", f"tcp://{HOST}:1")
    named = Settings.model_validate({"class": "distributed.LocalCluster"})
    assert choose_cluster(None, None, None).name.endswith(":1")
    assert choose_cluster(Settings(address=f"tcp://{HOST}:2"), None, None).name.endswith(":2")
    assert choose_cluster(named, None, f"tcp://{HOST}:3").name.endswith(":3")
    assert isinstance(choose_cluster(named, 3, None), NamedCluster)
    assert choose_cluster(Settings(workers=5), None, None).size == 5
    assert choose_cluster(Settings(workers=5), 3, None).size == 3
    for workers, scheduler in [(0, None), (2, f"tcp://{HOST}:1")]:
        with pytest.raises(InputError, match="workers"):
            choose_cluster(None, workers, scheduler)
