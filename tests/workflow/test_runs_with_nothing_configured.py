"""Runs that start their own Prefect server and Dask workers."""

import json
import re
import signal
import sqlite3
import sys
from contextlib import closing

import pytest
from support.processes import (
    GEOFLOW,
    HOST,
    PATIENCE,
    environment,
    family,
    finish,
    free_port,
    hosts_used,
    is_running,
    running,
    wait_for,
)
from support.small_survey import assert_same_grid, solve_here, write_catalog

from geoflow.store.store import Store

# It has no __main__ guard. The first run loses a worker, and the second is inside an event loop, as in a notebook.
SCRIPT = """
import asyncio, json, logging, psutil
import geoflow

print("script started")
killed = []
def kill_a_worker(record):
    if record.getMessage().startswith("solve: ") and not killed:
        killed.append(next(child for child in psutil.Process().children() if "dask_worker" in child.cmdline()[-1]))
        killed[0].kill()
    return True
logging.getLogger("geoflow").addFilter(kill_a_worker)

async def cell():
    return geoflow.run("catalog.yaml", workers=1)

runs = [geoflow.run("catalog.yaml", workers=2), asyncio.run(cell())]
print(json.dumps([len(killed), len(psutil.Process().children()), *(run.as_json() for run in runs)]))
"""


def flow_states(folder):
    with closing(sqlite3.connect(folder / "home" / "prefect.db")) as database:
        return [state for (state,) in database.execute("select state_type from flow_run")]


@pytest.mark.slow
def test_a_plain_script_runs_twice_and_a_killed_worker_changes_nothing(watched, tmp_path):
    write_catalog(tmp_path)
    (tmp_path / "script.py").write_text(SCRIPT)
    result = finish([sys.executable, "script.py"], watched, tmp_path)
    assert result.returncode == 0 and "Traceback" not in result.stderr, result.stderr
    started, report = result.stdout.splitlines()
    killed, children_left, first, second = json.loads(report)
    assert (started, killed, children_left) == ("script started", 1, 0)
    assert (first["published"], second["published"], second["version"]) == (True, False, first["version"])
    assert second["tiles"]["solved"] == 0
    assert_same_grid(Store(tmp_path / "out").open(), solve_here(write_catalog(tmp_path / "clean")))
    assert flow_states(tmp_path) == ["COMPLETED"] * 2


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "SIGKILL"])
@pytest.mark.slow
def test_a_stopped_run_leaves_no_process(watched, tmp_path, stop):
    # A grid too large to be finished before the signal comes.
    catalog = write_catalog(tmp_path, grid={"region": [10, 13, 45, 47], "spacing": 0.001})
    with running([*GEOFLOW, "run", catalog, "--workers", 1], tmp_path / "log", watched) as run:
        wait_for(lambda: "remove: " in run.log.read_text(), run)
        processes = family(run)
        assert len(processes) == 3 and hosts_used(processes) == {HOST}
        for process in processes if stop == signal.SIGINT else processes[:1]:  # A terminal signals them all.
            process.send_signal(stop)
        assert wait_for(lambda: not any(map(is_running, processes)))
        assert run.wait() != 0 and not re.search("Traceback|Error", run.log.read_text())
    assert Store(tmp_path / "out").versions() == []
    assert flow_states(tmp_path) == ["CRASHED" if stop == signal.SIGINT else "RUNNING"]


@pytest.mark.slow
def test_a_run_that_loses_its_prefect_server_still_publishes(watched, tmp_path):
    command = [*GEOFLOW, "run", write_catalog(tmp_path), "--workers", 1]
    with running(command, tmp_path / "log", watched) as run:
        wait_for(lambda: "remove: " in run.log.read_text(), run)
        (server,) = [process for process in family(run) if "prefect_server" in process.cmdline()[-1]]
        server.kill()
        assert run.wait(PATIENCE) == 0, run.log.read_text()
    assert f"Published version {Store(tmp_path / 'out').latest()}" in run.log.read_text()


@pytest.mark.slow
def test_bad_input_that_a_worker_finds_exits_2(watched, tmp_path):
    catalog = write_catalog(tmp_path)
    with (tmp_path / "survey.csv").open("a") as survey:
        survey.write("11,46,0,high\n")
    result = finish([*GEOFLOW, "run", catalog, "--workers", 1], watched)
    assert result.returncode == 2 and re.fullmatch(
        r"(read.* in .*\n)*error: .*survey.csv, line 242.*\n", result.stderr
    )
    assert not (tmp_path / "out").exists()


def test_a_prefect_server_that_does_not_answer_is_a_clear_error(tmp_path):
    absent = environment(PREFECT_HOME=tmp_path, PREFECT_API_URL=f"http://me:hunter2@{HOST}:{free_port()}/api")
    result = finish(
        [*GEOFLOW, "run", write_catalog(tmp_path), "--scheduler", f"{HOST}:{free_port()}"], absent
    )
    assert result.returncode == 1
    assert re.fullmatch(
        rf"error: The Prefect server at http://{HOST}:\d+/api does not answer.*\n", result.stderr
    )
    assert "hunter2" not in result.stderr
