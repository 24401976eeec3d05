"""``geoflow serve``, with the real Prefect server that it starts."""

import re
import signal

import httpx
import pytest
from support.processes import (
    GEOFLOW,
    HOST,
    PATIENCE,
    family,
    hosts_used,
    is_running,
    running,
    wait_for,
)
from support.small_survey import write_catalog, write_survey

from geoflow.errors import InputError
from geoflow.store.store import Store
from geoflow.workflow.schedule import serve_catalogs


@pytest.mark.slow
def test_serve_publishes_on_schedule_and_again_after_an_input_changes(watched, tmp_path):
    catalog, store = write_catalog(tmp_path, schedule="* * * * *"), Store(tmp_path / "out")
    with running(
        [*GEOFLOW, "serve", catalog, "--port", 0, "--workers", 1], tmp_path / "log", watched
    ) as serve:
        address = wait_for(lambda: re.search(r"Prefect: (\S+)\n", serve.log.read_text()), serve)[1]
        with httpx.Client(
            base_url=address, timeout=PATIENCE, trust_env=False, follow_redirects=True
        ) as server:
            assert "<html" in server.get("/").text
            (deployment,) = server.post("/api/deployments/filter").json()
            assert deployment["global_concurrency_limit"] is None
            first = wait_for(store.latest, serve)
            write_survey(tmp_path, shift=5.0)
            second = wait_for(lambda: store.latest() != first and store.latest(), serve)
            assert wait_for(lambda: second in server.post("/api/artifacts/filter").text, serve)
            assert all(run["auto_scheduled"] for run in server.post("/api/flow_runs/filter").json())
        # A signal in the midst of the run's last steps can land in a callback, where Python prints it.
        wait_for(
            lambda: re.search(rf"(?s){second}.*Flow run 'survey' - Finished", serve.log.read_text()), serve
        )
        processes = family(serve)
        assert hosts_used(processes) == {HOST}
        serve.send_signal(signal.SIGTERM)
        assert wait_for(lambda: not any(map(is_running, processes)))
        assert "Traceback" not in serve.log.read_text()
    assert abs(store.open(second).height_anomaly - store.open(first).height_anomaly).max() > 1e-3


def test_serve_refuses_catalogs_that_it_could_not_run(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="catalog.yaml has no `schedule`"):
        serve_catalogs([write_catalog(tmp_path)], print)
    twins = [write_catalog(tmp_path, f"{name}.yaml", name=name, schedule="0 3 * * 0") for name in "ab"]
    with pytest.raises(InputError, match="a.yaml and .*b.yaml have the same `output`"):
        serve_catalogs(twins, print)
    for delays in ("soon", "60,-1", "nan"):
        monkeypatch.setenv("GEOFLOW_RETRY_SECONDS", delays)
        with pytest.raises(InputError, match="GEOFLOW_RETRY_SECONDS must list seconds"):
            serve_catalogs(twins[:1], print)
