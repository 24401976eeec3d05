"""The commands and health checks of compose.yaml as plain processes, each with only the secrets of its container."""

import re
import runpy
import shlex
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml
from support.processes import HOST, ROOT, environment, finish, free_port, running, wait_for
from support.small_survey import write_catalog

from geoflow.store.store import Store

SERVICES = yaml.safe_load((ROOT / "deploy" / "compose.yaml").read_text())["services"]


@pytest.mark.slow
def test_each_check_passes_only_while_its_service_runs_and_the_services_publish(tmp_path):
    secrets = runpy.run_path(str(ROOT / "deploy" / "make_secrets.py"))
    secrets["make_secrets"](tmp_path / "secrets")
    write_catalog(tmp_path / "catalog", schedule="0 3 1 1 *")
    ports = {port: str(free_port()) for port in ("4200", "8786", "8787", "8790", "8080", "7070")}

    def here(text):
        """The text with this machine's loopback and free ports in place of the containers'."""
        text = re.sub(r"0\.0\.0\.0|(?<=//)[a-z]+(?=:)", HOST, text)
        text = re.sub("|".join(ports), lambda port: ports[port[0]], text)
        return text.replace("/catalog/", f"{tmp_path}/catalog/")

    def command(words):
        return [Path(sys.executable).parent / words[0], *map(here, words[1:])]

    def variables(name):
        service = SERVICES[name]
        given = {key: here(value) for key, value in service["environment"].items()}
        for file in service.get("env_file", []):
            given |= dict(line.split("=", 1) for line in (tmp_path / file).read_text().split())
        given |= secrets["tls_variables"](tmp_path / ("secrets" if "secrets" in service else "absent"))
        given |= {"PREFECT_SERVER_ANALYTICS_ENABLED": "false", "DO_NOT_TRACK": "1"}
        given |= {"PREFECT_HOME": tmp_path / name, "PREFECT_SERVER_UI_ENABLED": "false"}
        return environment(**given, PREFECT_RUNNER_SERVER_HOST=HOST, PREFECT_RUNNER_SERVER_PORT=ports["8080"])

    def is_healthy(name):
        return finish(command(SERVICES[name]["healthcheck"]["test"][1:]), variables(name)).returncode == 0

    with ExitStack() as stack:
        for name in ("prefect", "scheduler", "worker", "serve"):
            assert not is_healthy(name)
            words = shlex.split(SERVICES[name]["command"])
            words += ["--host", HOST] if words[0] == "dask" else []
            log = tmp_path / f"{name}.log"
            process = stack.enter_context(running(command(words), log, variables(name), tmp_path))
            wait_for(lambda name=name: is_healthy(name), process)
        wait_for((tmp_path / "catalog" / "out" / "latest.json").exists, process)
    assert len(Store(tmp_path / "catalog" / "out").versions()) == 1
