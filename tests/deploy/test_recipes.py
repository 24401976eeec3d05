"""What can be checked of the recipes without a container engine or a batch system."""

import re
import runpy
import shlex
import subprocess
from pathlib import Path

import pytest
import typer.main
import yaml
from support.processes import HOST, ROOT

from geoflow.catalog.loading import load_catalog, read_catalog_keys
from geoflow.cli.main import app
from geoflow.workflow.cluster.kinds import choose_cluster

DEPLOY = ROOT / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
OBJECTS = list(yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text()))
PODS = [entry["spec"]["template"] for entry in OBJECTS if entry["kind"] == "Deployment"]
COMMANDS = [shlex.split(service["command"]) for service in COMPOSE["services"].values() if "build" in service]
COMMANDS += [pod["spec"]["containers"][0]["command"] for pod in PODS]


@pytest.fixture(scope="module")
def secrets():
    return runpy.run_path(str(DEPLOY / "make_secrets.py"))


@pytest.mark.parametrize("command", [words for words in COMMANDS if words[0] != "prefect"], ids=" ".join)
def test_the_programs_accept_their_arguments(command):
    from distributed.cli import dask_scheduler, dask_worker

    programs = {"scheduler": dask_scheduler.main, "worker": dask_worker.main}
    program = (programs | typer.main.get_command(app).commands)[command[1]]
    options = program.make_context(command[1], command[2:]).params
    if command[0] == "dask":
        assert not options["preload_argv"]  # Where Dask puts the options that it does not know.
        assert options["protocol"] == "tls" and options["dashboard_address"].startswith(HOST)
    else:
        assert [Path(path).name for path in options["catalogs"]] == ["catalog.yaml"]


def test_the_image_is_built_from_files_that_exist_and_demands_tls(secrets):
    allowed = (DEPLOY / "Dockerfile.dockerignore").read_text().split()
    for line in re.findall(r"^COPY (.*) \S+$", DOCKERFILE, re.MULTILINE):
        for name in line.split():
            assert (ROOT / name).exists() and f"!{name}" in allowed
    variables = dict(re.findall(r"(DASK_\w+)=(\S+)", DOCKERFILE))
    assert variables == secrets["tls_variables"](Path("/run/secrets"))
    assert "\nUSER 1000\n" in DOCKERFILE


def test_compose_publishes_only_on_this_machine_and_gives_each_service_its_secrets(secrets, tmp_path):
    passwords = secrets["make_secrets"](tmp_path / "secrets")
    assert (
        secrets["make_secrets"](tmp_path / "secrets")
        == passwords
        != secrets["make_secrets"](tmp_path / "other")
    )
    assert (tmp_path / "secrets").stat().st_mode & 0o077 == 0
    assert passwords["PREFECT_SERVER_API_AUTH_STRING"] == passwords["PREFECT_API_AUTH_STRING"]
    assert all((tmp_path / secret["file"]).is_file() for secret in COMPOSE["secrets"].values())
    for service in COMPOSE["services"].values():
        assert all(port.startswith(f"{HOST}:") for port in service.get("ports", []))
        assert (tmp_path / service["env_file"]).is_file()
    addresses = re.findall(r"//(\w+):(\d+)", " ".join(COMPOSE["services"]["serve"]["environment"].values()))
    assert len(addresses) == 3
    assert all(port in COMPOSE["services"][host]["command"] for host, port in addresses)


def test_kubernetes_services_are_internal_and_lead_to_their_pods():
    services = {entry["metadata"]["name"]: entry["spec"] for entry in OBJECTS if entry["kind"] == "Service"}
    addresses = dict(re.findall(r"//([\w-]+):(\d+)", " ".join(OBJECTS[0]["data"].values())))
    assert addresses.keys() == services.keys()
    for name, service in services.items():
        (pod,) = [pod for pod in PODS if pod["metadata"]["labels"] == service["selector"]]
        assert "type" not in service and service["ports"] == [{"port": int(addresses[name])}]
        assert addresses[name] in pod["spec"]["containers"][0]["command"]
    for pod in PODS:
        (container,) = pod["spec"]["containers"]
        assert {"secretRef": {"name": "geoflow-passwords"}} in container["envFrom"]
        assert [mount["name"] for mount in container["volumeMounts"]] == [
            v["name"] for v in pod["spec"]["volumes"]
        ]


def test_the_slurm_section_makes_a_job_script_with_tls(tmp_path):
    keys, _ = read_catalog_keys(DEPLOY / "slurm" / "cluster.yaml")
    keys["cluster"]["options"] |= {
        "scheduler_options": {"host": HOST},
        "shared_temp_directory": str(tmp_path),
    }
    catalog = load_catalog({"name": "x", "reference": "egm96", "quantities": ["height_anomaly"]} | keys)
    with choose_cluster(catalog.cluster, None, None) as cluster:
        script = cluster.client.cluster.job_script()  # With no work, it submits nothing.
    for part in ("#SBATCH -p compute", "#SBATCH -t 02:00:00", "--nthreads 1", f"tls://{HOST}:", "--tls-key"):
        assert part in script
    subprocess.run(["bash", "-n", DEPLOY / "slurm" / "run.sbatch"], check=True)
