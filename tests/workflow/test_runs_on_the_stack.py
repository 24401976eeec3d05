"""Runs against the services of deploy/local_stack.py: Prefect, a Dask cluster over TLS, and S3."""

import json
import os
import re
import signal
import sys
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import quote

import httpx
import numpy as np
import pytest
import xarray as xr
from support.failing_link import failing_link
from support.processes import (
    DUMMY_S3,
    GEOFLOW,
    HOST,
    PATIENCE,
    ROOT,
    family,
    finish,
    free_port,
    hosts_used,
    is_running,
    local_stack,
    running,
    wait_for,
)
from support.small_survey import assert_same_grid, solve_here, write_catalog, write_survey

from geoflow.catalog.loading import load_catalog
from geoflow.pipeline.recompute import recompute
from geoflow.pipeline.work.executor import ThreadExecutor
from geoflow.store.storage import Storage
from geoflow.store.store import Store

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("stack")]

STAGES = ["read", "sort", "plan", "remove", "adjust", "solve", "stitch", "publish"]
RELEASE = ROOT / "tests" / "release" / "46eb31f"
FLOWS = pytest.mark.parametrize("flows", [ROOT / "flows", RELEASE / "flows"], ids=["today", "46eb31f"])


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with local_stack(tmp_path_factory.mktemp("stack")) as process, pytest.MonkeyPatch.context() as patch:
        for name, value in DUMMY_S3.items():
            patch.setenv(name, value)
        yield process
        services = family(process)
        process.send_signal(signal.SIGTERM)
        assert wait_for(lambda: not any(map(is_running, services)))


def ask(stack, what, **query):
    """What the Prefect server holds of one kind. It gives the first 200, so a query must be narrow."""
    login = tuple(stack.client["PREFECT_API_AUTH_STRING"].split(":"))
    url = f"{stack.client['PREFECT_API_URL']}/{what}/filter"
    return (
        httpx.post(url, json=query, auth=login, timeout=PATIENCE, trust_env=False).raise_for_status().json()
    )


def run_named(stack, name):
    """A flow run, and the filter for what belongs to it."""
    (run,) = ask(stack, "flow_runs", flow_runs={"name": {"any_": [name]}})
    return run, {"flow_runs": {"id": {"any_": [run["id"]]}}}


def log_of(stack, run):
    return [entry["message"] for entry in ask(stack, "logs", logs={"flow_run_id": {"any_": [run["id"]]}})]


def s3_options(stack):
    names = {
        "key": "AWS_ACCESS_KEY_ID",
        "secret": "AWS_SECRET_ACCESS_KEY",
        "endpoint_url": "AWS_ENDPOINT_URL",
    }
    return {option: stack.client[name] for option, name in names.items()}


def test_the_stack_is_private_and_admits_no_stranger(stack):
    from distributed import Client, Security

    assert hosts_used(family(stack)) == {HOST}
    assert httpx.post(f"{stack.client['PREFECT_API_URL']}/flows/filter", trust_env=False).status_code == 401
    with pytest.raises(Exception, match="Check the credentials"):
        Storage("s3://geoflow", s3_options(stack) | {"secret": "wrong"}).list()
    with pytest.raises(OSError, match="(?i)certificate|timed out"):
        Client(stack.client["DASK_SCHEDULER_ADDRESS"], security=Security.temporary(), timeout=2)


def test_a_run_over_tls_from_and_to_s3_equals_the_local_one_and_leaks_no_key(stack, tmp_path):
    grid = {"region": [10, 13, 45.9, 46.1], "spacing": 0.01}  # Two chunks wide.
    local = solve_here(write_catalog(tmp_path, grid=grid))
    options = s3_options(stack)
    Storage("s3://geoflow", options).write("in/survey.csv", (tmp_path / "survey.csv").read_bytes())
    secrets = [options["key"], options["secret"], quote(options["secret"], safe="")]
    bucket = f"s3://{secrets[0]}:{secrets[2]}@geoflow"
    catalog = write_catalog(
        tmp_path, name="remote", source={"path": f"{bucket}/in/survey.csv"}, grid=grid, output=f"{bucket}/out"
    )
    client = stack.client | {"AWS_SECRET_ACCESS_KEY": "only the URL has it"}
    address = client.pop("DASK_SCHEDULER_ADDRESS")
    result = finish([*GEOFLOW, "run", catalog, "--scheduler", address, "--json"], client)
    assert result.returncode == 0, result.stderr
    summary = json.loads(result.stdout)
    assert summary["path"] == f"s3://geoflow/out/versions/{summary['version']}.zarr"
    assert summary["tiles"]["solved"] == summary["tiles"]["total"] > 2
    assert "left" in result.stderr and "Published version" in result.stderr
    folder = stack.log.parent / "stack"
    assert not [*(folder / "worker-1").iterdir(), *(folder / "worker-2").iterdir()]

    def chunks_read():
        return re.findall(r"GET \S+zarr/(height\S*/c/\S+)", (folder / "store.log").read_text())

    for_the_map = wait_for(lambda: len(chunks_read()) >= 2 and chunks_read())
    assert sorted(for_the_map) == ["height_anomaly/c/0/0", "height_anomaly/c/0/1"]
    dataset = xr.open_dataset("s3://geoflow/out", engine="geoflow", storage_options=options)
    dataset.height_anomaly.sel(longitude=slice(12.5, 13)).load()
    assert wait_for(lambda: chunks_read()[2:]) == ["height_anomaly/c/0/1"]
    assert_same_grid(dataset, local)

    run, belonging = run_named(stack, "remote")
    stages = {
        (stage, "COMPLETED") for stage in [*STAGES, "sort", "plan", "coarse", "fit"] if stage != "adjust"
    }
    assert run["state_type"] == "COMPLETED"
    assert wait_for(
        lambda: {(t["name"], t["state_type"]) for t in ask(stack, "task_runs", **belonging)} == stages
    )
    artifacts = {artifact["type"]: artifact["data"] for artifact in ask(stack, "artifacts", **belonging)}
    assert (
        summary["version"] in artifacts["markdown"] and "| survey | leave_one_out |" in artifacts["markdown"]
    )
    assert artifacts["progress"] == 100 and artifacts["image"].startswith("data:image/")
    log = log_of(stack, run)
    assert any("solve: " in message for message in log)
    assert sum(f"Published version {summary['version']}" in message for message in log) == 1

    store = Storage("s3://geoflow/out", options)
    written = [store.read(name) for name in store.list()]
    written += [path.read_bytes() for path in [*folder.glob("*.log"), *folder.glob("prefect/prefect.db*")]]
    written.append((result.stdout + result.stderr).encode())
    assert not [secret for secret in secrets for data in written if secret.encode() in data]


def test_a_run_killed_at_any_stage_publishes_nothing_partial_and_is_resumed(stack, tmp_path):
    catalog = write_catalog(tmp_path / "old", source={"parameters": ["bias"]})
    old = solve_here(catalog)
    old_tiles = set(os.listdir(tmp_path / "old" / "out" / "work" / "tiles"))
    fresh = write_catalog(tmp_path / "clean", source={"parameters": ["bias"]})
    for path in (catalog, fresh):
        write_survey(path.parent, shift=5.0)
    clean = solve_here(fresh)
    assert np.abs(clean.height_anomaly - old.height_anomaly).max() > 1e-3

    script = Path(__file__).with_name("killed_runs.py")
    result = finish([sys.executable, script, catalog, tmp_path, *STAGES], stack.client)
    assert result.returncode == 0, result.stderr
    for stage in STAGES:
        killed = tmp_path / f"{stage}-killed"
        assert_same_grid(Store(killed).open(), old)
        for path in (killed / "versions").iterdir():
            assert_same_grid(xr.open_zarr(path, chunks=None), old if path.stem == old.version else clean)
        assert_same_grid(Store(tmp_path / stage).open(), clean)
        tiles = json.loads((tmp_path / f"{stage}.json").read_text())["tiles"]
        finished = {name for name in (tmp_path / f"{stage}.tiles").read_text().split() if name[0] != "."}
        assert tiles["reused"] >= len(finished - old_tiles) >= (STAGES.index(stage) >= STAGES.index("solve"))
        assert tiles["solved"] == 0 or stage not in ("stitch", "publish")


def test_of_two_runs_started_together_one_publishes(stack, tmp_path):
    catalog = write_catalog(tmp_path)
    with ExitStack() as both:
        runs = [
            both.enter_context(running([*GEOFLOW, "run", catalog], tmp_path / n, stack.client)) for n in "ab"
        ]
        outcomes = [(run.wait(PATIENCE), run.log.read_text()) for run in runs]
    (other,) = [outcome for outcome in outcomes if "Published version" not in outcome[1]]
    assert ("another run is writing" if other[0] else "Nothing has changed") in other[1]
    assert "Traceback" not in other[1]
    assert len(Store(tmp_path / "out").versions()) == 1


def test_bad_input_exits_2_with_no_traceback_here_or_in_prefect(stack, tmp_path):
    catalog = write_catalog(tmp_path, name="bad")
    with (tmp_path / "survey.csv").open("a") as survey:
        survey.write("11,135,0,1\n")
    result = finish([*GEOFLOW, "run", catalog, "--json"], stack.client)
    assert (result.returncode, result.stdout) == (2, "")
    assert re.fullmatch(r"(read.* in .*\n)*error: .*survey.csv, line 242.*\n", result.stderr)
    assert not (tmp_path / "out").exists()
    run, _ = run_named(stack, "bad")
    log = "".join(log_of(stack, run))
    assert run["state_type"] == "FAILED"
    assert "line 242" in log and "Traceback" not in log


def test_an_unreachable_store_is_a_clear_error(stack, tmp_path):
    catalog = write_catalog(tmp_path, storage_options={"endpoint_url": f"http://{HOST}:{free_port()}"})
    result = finish([*GEOFLOW, "run", catalog, "--output", "s3://geoflow/gone"], stack.client)
    assert result.returncode == 1
    assert re.fullmatch(r"error: Cannot read s3://geoflow/gone: .*can be reached.\n", result.stderr)


def test_a_store_lost_in_mid_run_is_a_clear_error_and_the_last_version_still_opens(stack, tmp_path):
    options = s3_options(stack)
    store, keys = Store("s3://geoflow/lost", options), {"output": "s3://geoflow/lost"}
    first = recompute(
        load_catalog(write_catalog(tmp_path, storage_options=options, **keys)), ThreadExecutor(1)
    )
    before = store.open().load()
    with failing_link(options["endpoint_url"], at=rb"PUT \S+/work/tiles/") as link:
        impatient = {"endpoint_url": link, "config_kwargs": {"retries": {"total_max_attempts": 1}}}
        catalog = write_catalog(tmp_path, storage_options=impatient, **keys)
        write_survey(tmp_path, shift=5.0)
        result = finish([*GEOFLOW, "run", catalog], stack.client)
    assert result.returncode == 1 and "Traceback" not in result.stderr
    assert re.search(r"error: solve: .*Cannot .* s3://geoflow/lost/work: .*can be reached.\n$", result.stderr)
    assert store.versions() == [first.version]
    assert_same_grid(store.open(), before)
    with store.lock():  # The lease that the run could not remove holds no one up.
        assert len(store.storage.list("locks")) == 1


def test_a_full_disk_in_mid_run_is_a_clear_error_and_the_last_version_still_opens(stack, tmp_path):
    before = solve_here(write_catalog(tmp_path))
    catalog = write_catalog(tmp_path, grid={"region": [10, 13, 45, 47], "spacing": 0.01})
    # A limit on the size of files, which the worker inherits: the finer grid's files exceed it.
    limited = ["bash", "-c", 'ulimit -f 150 && exec "$@"', "-"]
    result = finish([*limited, *GEOFLOW, "run", catalog, "--workers", 1], stack.client)
    assert result.returncode == 1 and "Traceback" not in result.stderr
    assert re.search(r"error: (solve|stitch): .*The disk or the quota is full.*\n$", result.stderr)
    assert Store(tmp_path / "out").versions() == [before.version]
    assert_same_grid(Store(tmp_path / "out").open(), before)
    assert not list((tmp_path / "out").rglob("*.partial"))


@FLOWS
def test_the_folder_flow_goes_on_past_a_broken_limit_which_holds_its_version_back(stack, tmp_path, flows):
    name = f"strict-{'old' if RELEASE in flows.parents else 'new'}"
    (tmp_path / "marks.csv").write_text(
        "longitude,latitude,height,value\n11,46,0,47\n12,46,0,49\n11,45.5,0,44\n"
    )
    control = {"path": "marks.csv", "quantity": "height_anomaly", "sigma": 0.02, "limits": {"rms": 0.001}}
    write_catalog(tmp_path, "a.yaml", name=name, controls=[control], output="strict")
    write_catalog(tmp_path, "b.yml", name="easy", output="easy")
    result = finish([sys.executable, flows / "recompute_folder.py", tmp_path], stack.client)
    assert result.returncode == 1
    assert "1 of 2 catalogs failed: a.yaml" in result.stderr and "Traceback" not in result.stderr
    strict = Store(tmp_path / "strict")
    assert (len(strict.versions()), strict.latest()) == (1, None)
    assert Store(tmp_path / "easy").latest()
    (artifact,) = ask(stack, "artifacts", artifacts={"key": {"any_": [f"geoflow-{name}"]}})
    assert "Broken limits" in artifact["data"] and "| marks | 3 | none |" in artifact["data"]
    subflow, belonging = run_named(stack, name)
    assert subflow["parent_task_run_id"]
    kinds = {each["type"] for each in ask(stack, "artifacts", **belonging)}
    assert kinds >= {"markdown", "image", "progress"}


@FLOWS
def test_the_sweep_ranks_the_true_noise_first(stack, tmp_path, flows):
    catalog = write_catalog(tmp_path, tiles={})
    command = [sys.executable, flows / "sweep.py", catalog, "observations.0.sigma", 15, 1]
    result = finish(command, stack.client)
    assert re.findall(r"sigma = (\d+):", result.stdout) == ["1", "15"], result.stderr
    assert not (tmp_path / "out").exists()


def test_a_script_for_the_first_release_still_runs(stack, tmp_path):
    result = finish([sys.executable, RELEASE / "script.py", write_catalog(tmp_path)], stack.client)
    assert result.returncode == 0, result.stderr
    found = json.loads(result.stdout)
    assert len(found) == 13 and np.isfinite(list(found.values())).all()
    assert found["grid"] == pytest.approx(found["predict"], abs=1e-6)
    # The estimators' survey is 15 sin(9 longitude) cos(7 latitude), and they predict at 11 and 46 degrees.
    for name in ("Collocation", "Finite", "Dirac", "Robust"):
        assert found[name] == pytest.approx(15 * np.sin(99) * np.cos(322), abs=0.3)
