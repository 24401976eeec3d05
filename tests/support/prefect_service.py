"""A Prefect server as an operator runs it, which a test can kill and start again."""

import sqlite3
import sys
from contextlib import ExitStack, closing, suppress

import httpx
from support.processes import HOST, PATIENCE, environment, free_port, running, wait_for

PREFECT = [sys.executable, "-m", "prefect", "--no-prompt"]
SETTINGS = {
    "DO_NOT_TRACK": 1,
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_RUNNER_POLL_FREQUENCY": 1,
    "PREFECT_WORKER_QUERY_SECONDS": 1,
    "PREFECT_LOGGING_TO_API_BATCH_INTERVAL": 0.2,
}


class PrefectService(ExitStack):
    """``client`` is the environment of the server, and of the processes that use it."""

    def __init__(self, folder, **variables):
        super().__init__()
        self._folder, self._port = folder, free_port()
        self._url = f"http://{HOST}:{self._port}/api"
        self._http = httpx.Client(timeout=PATIENCE, trust_env=False, headers={"Connection": "close"})
        self.client = environment(**SETTINGS, **variables, PREFECT_HOME=folder, PREFECT_API_URL=self._url)

    def start(self):
        command = [*PREFECT, "server", "start", "--host", HOST, "--port", self._port]
        wait_for(
            self._answers, self.enter_context(running(command, self._folder / "server.log", self.client))
        )

    def kill(self):
        """With SIGKILL."""
        self.close()

    def _answers(self):
        with suppress(httpx.TransportError):
            return self.ask("GET", "health")

    def ask(self, method, path, **body):
        def answer():  # The server answers 503 while its database is locked.
            response = self._http.request(method, f"{self._url}/{path}", json=body)
            return response.status_code != 503 and response

        response = wait_for(answer).raise_for_status()
        return response.content and response.json()

    def deployment(self, name):
        (found,) = self.ask("POST", "deployments/filter", deployments={"name": {"any_": [name]}})
        return found

    def begin(self, name, **parameters):
        """Ask for a run of a deployment now, and return its id."""
        path = f"deployments/{self.deployment(name)['id']}/create_flow_run"
        return self.ask("POST", path, parameters=parameters)["id"]

    def runs(self, **conditions):
        return self.ask("POST", "flow_runs/filter", flow_runs=conditions)

    def ended(self, run_id, *alive):
        """The run, once it has ended."""
        final = {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED", "CANCELLED"]}}
        return wait_for(lambda: self.runs(id={"any_": [run_id]}, state=final), *alive)[0]

    def log(self, run_id):
        entries = self.ask("POST", "logs/filter", logs={"flow_run_id": {"any_": [run_id]}})
        return "\n".join(entry["message"] for entry in entries)

    def artifacts(self, run_id):
        found = self.ask("POST", "artifacts/filter", artifacts={"flow_run_id": {"any_": [run_id]}})
        return {artifact["type"]: artifact for artifact in found}

    def rewrite_history(self, statement):
        """Change the server's database, in place of waiting for weeks."""
        with closing(sqlite3.connect(self._folder / "prefect.db", timeout=PATIENCE)) as database, database:
            assert database.execute(statement).rowcount
