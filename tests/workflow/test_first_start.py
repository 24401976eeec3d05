"""The local Prefect server in a home that has no database yet, or half of one."""

import sqlite3
import sys
from contextlib import ExitStack, closing

import pytest
from support.processes import PATIENCE, environment, finish, running

SCRIPT = "import geoflow\nwith geoflow.prefect_server(): print('answers')"


@pytest.mark.slow
def test_two_servers_start_together_after_one_was_killed_while_it_made_the_database(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    # What such a server leaves: a table that Prefect has not yet noted as made, and the mark.
    with closing(sqlite3.connect(home / "prefect.db")) as database:
        database.execute("create table flow (id)")
    (home / "prefect.db.unfinished").touch()
    with ExitStack() as both:
        servers = [
            both.enter_context(
                running([sys.executable, "-c", SCRIPT], tmp_path / name, environment(PREFECT_HOME=home))
            )
            for name in "ab"
        ]
        assert [(each.wait(PATIENCE), each.log.read_text()) for each in servers] == [(0, "answers\n")] * 2
    assert (home / "prefect.db.broken").exists() and not (home / "prefect.db.unfinished").exists()


def test_a_database_that_geoflow_did_not_begin_is_left_alone(tmp_path):
    (tmp_path / "prefect.db").write_bytes(b"somebody's history" * 100)
    result = finish([sys.executable, "-c", SCRIPT], environment(PREFECT_HOME=tmp_path))
    assert "The local Prefect server did not start" in result.stderr
    assert (tmp_path / "prefect.db").read_bytes() == b"somebody's history" * 100
