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
TLS, STORE = {"dask.pem", "dask.key"}, {"AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"}
NEEDS = {
    "prefect": {"PREFECT_SERVER_API_AUTH_STRING"},
    "scheduler": TLS,
    "worker": TLS | STORE,
    "serve": TLS | STORE | {"PREFECT_API_AUTH_STRING"},
}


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
        assert options["protocol"] == "tls"
        # Only Compose's scheduler listens more widely, inside its container, so that its port can be published.
        is_published = " ".join(command) == COMPOSE["services"]["scheduler"]["command"]
        assert options["dashboard_address"].startswith(HOST) != is_published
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


def test_the_image_pins_every_package_as_the_tests_have_it():
    def pins(path):
        return {line.split(" ;")[0] for line in path.read_text().splitlines()}

    def names(pinned):
        return {pin.partition("==")[0] for pin in pinned}

    image, tested = pins(DEPLOY / "requirements.txt"), pins(ROOT / "requirements-test.txt")
    assert "deploy/requirements.txt" in DOCKERFILE and "--constraint /source/requirements.txt" in DOCKERFILE
    assert image >= pins(ROOT / "requirements.txt") and all("==" in pin for pin in image)
    assert names(image & tested) >= {"s3fs", "aiobotocore", "botocore"}
    assert "bokeh" in names(image) and not names(image - tested) & names(tested)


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
        assert service["mem_limit"] and service["healthcheck"]["test"]
    given = {
        name: {
            line.partition("=")[0]
            for file in service.get("env_file", [])
            for line in (tmp_path / file).read_text().split()
        }
        | set(service.get("secrets", []))
        for name, service in COMPOSE["services"].items()
    }
    assert given == NEEDS | {"store": {"ROOT_ACCESS_KEY", "ROOT_SECRET_KEY"}}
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
        assert container["resources"]["limits"]["memory"] and container["livenessProbe"]
        assert container["envFrom"] == [{"configMapRef": {"name": "geoflow"}}]
        given = {
            each["valueFrom"]["secretKeyRef"]["key"]
            for each in container.get("env", [])
            if "valueFrom" in each
        }
        given |= TLS if any("secret" in volume for volume in pod["spec"]["volumes"]) else set()
        assert given - {"AWS_SESSION_TOKEN"} == NEEDS[container["name"]]
        if probe := container["livenessProbe"].get("exec"):  # test_health_checks.py runs Compose's.
            assert ["CMD", *probe["command"]] == COMPOSE["services"][container["name"]]["healthcheck"]["test"]
            assert (
                container["name"] == "serve"
                or re.search(rf"{HOST}:\d+", probe["command"][-1])[0] in container["command"]
            )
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
