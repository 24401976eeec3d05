"""Children that follow their parent through a pipe, and a command that is told to stop."""

import re
import sqlite3
import subprocess
from contextlib import closing

import pytest
from support.processes import GEOFLOW, PATIENCE, environment, family, is_running, running, wait_for
from support.small_survey import write_catalog

from geoflow.workflow.children import Child

ECHO = """
import os, queue, time
from geoflow.workflow.children import follow_parent

def main():
    messages = queue.SimpleQueue()
    follow_parent(messages.put, lambda: print("the end", flush=True))
    print(os.path.samestat(os.fstat(0), os.stat(os.devnull)), messages.get(), messages.get(), flush=True)
    time.sleep(1000)
"""


def test_a_child_hears_its_parent_with_no_thread_waiting_on_standard_input(tmp_path, monkeypatch):
    """On Windows such a thread would hang the import of numpy."""
    (tmp_path / "echo.py").write_text(ECHO)
    monkeypatch.syspath_prepend(tmp_path)
    child = Child("echo", {}, stdout=subprocess.PIPE)
    try:
        child.send("one")  # Before it has started, so both wait in the pipe behind its first line.
        child.send("two")
        assert child.process.stdout.readline().split() == [b"True", b"one", b"two"]
        child.process.stdin.close()
        assert child.process.stdout.read().strip() == b"the end"
    finally:
        child.stop()


@pytest.mark.slow
def test_sigterm_to_every_process_of_a_run_is_reported_as_that(tmp_path):
    # A grid too large to be finished before the signal comes.
    catalog = write_catalog(tmp_path, grid={"region": [10, 13, 45, 47], "spacing": 0.001})
    command = [*GEOFLOW, "run", catalog, "--workers", 1]
    with running(command, tmp_path / "log", environment(PREFECT_HOME=tmp_path / "home")) as run:
        wait_for(lambda: "remove: " in run.log.read_text(), run)
        for process in reversed(processes := family(run)):
            process.terminate()
        assert run.wait(PATIENCE) == 143
        wait_for(lambda: not any(map(is_running, processes)))
    log = run.log.read_text()
    assert "error: Stopped by SIGTERM" in log and not re.search("Traceback|Prefect", log)
    with closing(sqlite3.connect(tmp_path / "home" / "prefect.db")) as database:
        assert list(database.execute("select state_type from flow_run")) == [("CRASHED",)]
