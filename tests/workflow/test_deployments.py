"""Served and deployed runs when things go wrong, with a real Prefect server and worker."""

import hashlib
import logging
import re
import shutil
import signal
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from support import web
from support.prefect_service import PREFECT, PrefectService
from support.processes import GEOFLOW, HOST, PATIENCE, ROOT, family, finish, running, wait_for
from support.small_survey import write_catalog, write_survey

from geoflow.errors import RunError
from geoflow.store.store import Store
from geoflow.workflow.retries import with_retries

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("deployments")]

# Daily, and half a day away, so that it never falls due during a test.
SCHEDULE = f"0 {(datetime.now(UTC).hour + 12) % 24} * * *"
PATIENT = {"timeout": PATIENCE}
NAME = "Hills {x} *bold*"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prefect")
    with PrefectService(
        folder, GEOFLOW_RETRY_SECONDS="1,1", GEOFLOW_CACHE=folder / "cache", GEOFLOW_DATA=""
    ) as service:
        service.start()
        yield service


@pytest.fixture(scope="module")
def cluster():
    from distributed import LocalCluster

    options = {
        "silence_logs": logging.ERROR,
        "host": HOST,
        "dashboard_address": f"{HOST}:0",
        "threads_per_worker": 1,
        "memory_limit": 0,
    }
    with LocalCluster(n_workers=0, **options) as started:
        yield started


@contextmanager
def no_workers(cluster):
    """A run stops at its first task for as long as the block lasts."""
    cluster.scale(0)
    wait_for(lambda: not cluster.scheduler.workers)
    try:
        yield
    finally:
        cluster.scale(1)


@contextmanager
def serving(server, cluster, catalog, *flags):
    command = [*GEOFLOW, "serve", catalog, "--scheduler", cluster.scheduler_address, *flags]
    with running(command, catalog.with_name("serve.log"), server.client) as serve:
        wait_for(lambda: "Prefect: " in serve.log.read_text(), serve)
        yield serve


@pytest.fixture(scope="module")
def serve(server, cluster, tmp_path_factory):
    """It takes over a deployment as the first release left it after a crash: with a limit, whose slot is taken."""
    catalog = write_catalog(tmp_path_factory.mktemp("served"), name="served", schedule=SCHEDULE)
    flow = server.ask("POST", "flows/", name="geoflow-recompute")
    limit = {"concurrency_limit": 1, "concurrency_options": {"collision_strategy": "CANCEL_NEW"}}
    old = server.ask("POST", "deployments/", name="served", flow_id=flow["id"], paused=True, **limit)
    server.ask("PATCH", f"v2/concurrency_limits/{old['global_concurrency_limit']['id']}", active_slots=1)
    cluster.scale(1)
    with serving(server, cluster, catalog) as process:
        yield process


def test_serve_removes_the_limit_of_the_first_release(server, serve):
    deployment = server.deployment("served")
    assert (deployment["global_concurrency_limit"], deployment["paused"]) == (None, False)


def test_a_served_run_survives_a_restart_of_its_server_and_shows_its_result(server, cluster, serve, tmp_path):
    catalog = str(write_catalog(tmp_path, name=NAME, cluster=PATIENT))
    with no_workers(cluster):
        run_id = server.begin("served", catalog=catalog)
        wait_for(lambda: "for a worker" in server.log(run_id), serve)
        assert wait_for(lambda: server.artifacts(run_id), serve)["progress"]["data"] < 100
        # Prefect renews a lease after 225 s, which no setting shortens, and crashes the run if it is gone.
        state = server.ask("GET", f"flow_runs/{run_id}")["state"]
        assert state["state_details"]["deployment_concurrency_lease_id"] is None
        server.kill()
        server.start()
    run, version = server.ended(run_id, serve), Store(tmp_path / "out").latest()
    assert (run["state_name"], run["name"]) == ("Completed", NAME)
    wait_for(lambda: f"Published version {version}" in server.log(run_id), serve)
    artifacts = server.artifacts(run_id)
    assert (
        artifacts["progress"]["data"] == 100 and "██████████` 100 %" in artifacts["progress"]["description"]
    )
    assert artifacts["image"]["description"] == rf"Hills {{x}} \*bold\*, version {version}"

    # The next run is taken up too. Nothing has changed, so it shows the same map without reading the grid.
    shutil.rmtree(tmp_path / "out" / "versions" / f"{version}.zarr" / "height_anomaly" / "c")
    again = server.ended(server.begin("served", catalog=catalog), serve)
    assert server.artifacts(again["id"])["image"]["data"] == artifacts["image"]["data"]


def test_a_run_that_finds_another_under_way_is_skipped(server, serve, tmp_path):
    catalog, store = write_catalog(tmp_path), Store(tmp_path / "out")
    with store.lock():
        run = server.ended(server.begin("served", catalog=str(catalog)), serve)
    assert (run["state_type"], run["state_name"]) == ("COMPLETED", "Skipped")
    assert "another run is writing" in run["state"]["message"]
    assert not server.ask("POST", "task_runs/filter", flow_runs={"id": {"any_": [run["id"]]}})
    assert not store.versions()


def run_with_download(server, serve, folder, failures):
    write_survey(folder)
    with (folder / "survey.csv").open("a") as survey:  # So that it is in no cache.
        survey.write(f"11,46,0,{time.time() % 1}\n")
    digest = hashlib.sha256((folder / "survey.csv").read_bytes()).hexdigest()
    with web.serving(folder, failures) as site:
        catalog = write_catalog(
            folder / "catalog", source={"path": f"{site.url}/survey.csv", "sha256": digest}
        )
        return server.ended(server.begin("served", catalog=str(catalog)), serve)


def test_a_run_is_tried_again_when_its_download_fails(server, serve, tmp_path):
    run = run_with_download(server, serve, tmp_path, failures=[503])
    assert run["state_name"] == "Completed" and Store(tmp_path / "catalog" / "out").latest()
    wait_for(lambda: "Published version" in server.log(run["id"]), serve)
    assert re.findall(r"Trying again in 1 s \((\d) of 2\).*answered 503", server.log(run["id"])) == ["1"]


@pytest.mark.parametrize(("status", "retries"), [(503, 2), (404, 0)], ids=["the outage lasts", "bad input"])
def test_a_run_fails_when_trying_again_is_of_no_use(server, serve, tmp_path, status, retries):
    run = run_with_download(server, serve, tmp_path, failures=[status] * 9)
    assert run["state_name"] == "Failed" and f"answered {status}" in run["state"]["message"]
    wait_for(lambda: "Finished in state" in server.log(run["id"]), serve)
    assert server.log(run["id"]).count("Trying again") == retries


def test_a_run_does_not_wait_for_a_retry_if_the_next_run_comes_first(server, serve, monkeypatch):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    def attempt():
        attempts.append(None)
        raise RunError("The Dask scheduler cannot be reached.")

    attempts, deployment_id = [], server.deployment("served")["id"]
    wait_for(
        lambda: server.runs(deployment_id={"any_": [deployment_id]}, state={"type": {"any_": ["SCHEDULED"]}})
    )
    monkeypatch.setenv("GEOFLOW_RETRY_SECONDS", "0,86400")
    monkeypatch.setattr("geoflow.workflow.retries.time", SimpleNamespace(sleep=lambda seconds: None))
    with temporary_settings({PREFECT_API_URL: server.client["PREFECT_API_URL"]}), pytest.raises(RunError):
        with_retries(attempt, deployment_id)
    assert len(attempts) == 2


def test_runs_that_fell_due_while_serve_was_down_are_caught_up_once(server, cluster, tmp_path):
    catalog = write_catalog(tmp_path, name="missed", schedule=SCHEDULE)
    cluster.scale(1)

    def due_runs():
        by_now = {"before_": datetime.now(UTC).isoformat()}
        return server.runs(deployment_id={"any_": [deployment_id]}, expected_start_time=by_now)

    with serving(server, cluster, catalog):  # It ends by SIGKILL, so the schedule stays on.
        deployment_id = server.deployment("missed")["id"]
        assert not due_runs()

    # Three days pass. The server has scheduled runs for two of them, and nothing has taken them up.
    for days in (1, 2):
        details = {"scheduled_time": (datetime.now(UTC) - timedelta(days)).isoformat()}
        state = {"type": "SCHEDULED", "state_details": details}
        server.ask("POST", f"deployments/{deployment_id}/create_flow_run", name="late", state=state)
    server.rewrite_history("update flow_run set auto_scheduled = 1 where name = 'late'")
    server.rewrite_history("update deployment set created = datetime('now', '-3 days') where name = 'missed'")

    with serving(server, cluster, catalog) as second:
        (run,) = due_runs()
        assert server.ended(run["id"], second)["state_name"] == "Completed" and not run["auto_scheduled"]
        assert "missed: catching up" in second.log.read_text() and Store(tmp_path / "out").latest()
        second.send_signal(signal.SIGTERM)
        assert second.wait(PATIENCE) == 0 and server.deployment("missed")["paused"]

    with serving(server, cluster, catalog):
        assert len(due_runs()) == 1 and not server.deployment("missed")["paused"]


@contextmanager
def prefect_worker(server, flows):
    """Started by the command at the top of today's prefect.yaml."""
    words = re.search(r"#   prefect (worker start[^#\n]*)", (ROOT / "flows" / "prefect.yaml").read_text())[1]
    with running([*PREFECT, *words.split()], flows.with_name("worker.log"), server.client, flows) as worker:
        wait_for(
            lambda: server.ask("POST", "work_pools/filter", work_pools={"name": {"any_": ["geoflow"]}}),
            worker,
        )
        yield worker


def deploy(server, flows):
    result = finish([*PREFECT, "deploy", "--all"], server.client, flows)
    assert result.returncode == 0, result.stdout + result.stderr


def test_a_worker_runs_the_flows_and_weekly_goes_on_after_all_is_killed(server, cluster, tmp_path):
    old = shutil.copytree(ROOT / "tests" / "release" / "46eb31f" / "flows", tmp_path / "old")
    flows = shutil.copytree(ROOT / "flows", tmp_path / "flows")
    write_catalog(tmp_path / "catalogs", "a.yaml", name="free", output="free", cluster=PATIENT)
    write_catalog(tmp_path / "catalogs", "b.yaml", name="busy", output="busy", cluster=PATIENT)
    free, busy = (Store(tmp_path / "catalogs" / name) for name in ("free", "busy"))
    scheduler = {"scheduler": cluster.scheduler_address}
    cluster.scale(1)

    with prefect_worker(server, flows) as worker:
        deploy(server, old)
        with busy.lock():
            assert server.ended(server.begin("weekly", **scheduler), worker)["state_name"] == "Completed"
        first = free.latest()
        assert first and [run["state_name"] for run in server.runs(name={"any_": ["busy"]})] == ["Skipped"]

        deploy(server, flows)
        write_survey(tmp_path / "catalogs", shift=5.0)
        with no_workers(cluster):
            server.begin("weekly", **scheduler)
            (doomed,) = wait_for(
                lambda: server.runs(name={"any_": ["free"]}, state={"type": {"any_": ["RUNNING"]}}), worker
            )
            wait_for(lambda: "for a worker" in server.log(doomed["id"]), worker)
            server.kill()
            for process in family(worker):
                process.kill()

    server.start()
    with prefect_worker(server, flows) as worker:
        assert server.ended(server.begin("weekly", **scheduler), worker)["state_name"] == "Completed"
        assert free.latest() != first and busy.latest()

        assert (ROOT / "flows" / server.deployment("reference-degree")["parameters"]["catalog"]).is_file()
        sweep = server.ended(
            server.begin("reference-degree", catalog="../catalogs/a.yaml", values=[60]), worker
        )
        assert "| 1 | 60 |" in server.artifacts(sweep["id"])["markdown"]["data"]
