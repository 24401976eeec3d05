"""The recipes of deploy/slurm on a real SLURM."""

import json
import re
import sys
from contextlib import contextmanager

import pytest
import yaml
from support.processes import GEOFLOW, PATIENCE, ROOT, finish, running, wait_for
from support.slurm import real_slurm
from support.small_survey import assert_same_grid, solve_here, write_catalog

from geoflow.store.store import Store

pytestmark = pytest.mark.servers

RECIPES = ROOT / "deploy" / "slurm"
# A client without Prefect, which starts sooner. Its items last until the file "go" exists.
CLIENT = """
import json, logging, os, sys, time
from geoflow.catalog.catalog import Cluster
from geoflow.errors import GeoflowError
from geoflow.workflow.cluster.executor import DaskExecutor
from geoflow.workflow.cluster.kinds import choose_cluster

def work(_):
    open("busy-" + os.environ["SLURM_JOB_ID"], "w").close()
    while not os.path.exists("go"):
        time.sleep(0.1)
    return os.environ["SLURM_JOB_ID"]

logging.getLogger("geoflow").addHandler(logging.StreamHandler())
logging.getLogger("geoflow").setLevel(logging.INFO)
try:
    with choose_cluster(Cluster.model_validate_json(sys.argv[1]), None, None) as cluster:
        print("done by", *{job for _, job in DaskExecutor(cluster).map(work, range(4), label="work")})
except GeoflowError as error:
    sys.exit(f"error: {error}")
"""


@pytest.fixture(scope="module")
def daemons():
    with real_slurm() as slurm:
        yield slurm


@pytest.fixture
def slurm(daemons):
    yield daemons
    daemons.call("scancel", "--me")
    daemons.hold("compute", False)
    wait_for(daemons.is_empty)


@pytest.fixture
def worker_jobs(slurm):
    """The states of the worker jobs of this test."""
    earlier = slurm.jobs("compute")
    return lambda: {job: state for job, state in slurm.jobs("compute").items() if job not in earlier}


def section(**options):
    """The shipped `cluster`, with one job of two workers."""
    cluster = yaml.safe_load((RECIPES / "cluster.yaml").read_text())["cluster"]
    assert cluster["minimum"] == 0  # As users have copied it.
    cluster["options"] |= {"cores": 2, "processes": 2, "memory": "6GB"} | options
    return cluster | {"maximum": 2}


def keys_in(folder):
    return [path for path in folder.rglob("*") if path.is_file() and b"PRIVATE KEY" in path.read_bytes()]


class Batch:
    """A job of run.sbatch."""

    def __init__(
        self,
        slurm,
        catalog,
    ):
        self.slurm, self.folder = slurm, catalog.parent
        self.id = slurm.call("sbatch", "--parsable", RECIPES / "run.sbatch", catalog.name, cwd=self.folder)

    def log(self):
        path = self.folder / f"slurm-{self.id}.out"
        return path.read_text() if path.exists() else ""

    def ending(self):
        state = self.slurm.jobs("main")[self.id]
        return state not in ("PENDING", "RUNNING", "COMPLETING") and state

    def wait_for(self, condition):
        wait_for(lambda: condition() or self.ending())
        assert condition(), self.log()


@contextmanager
def client(slurm, folder, cluster):
    command = [*slurm.enter, sys.executable, "-c", CLIENT, json.dumps(cluster)]
    with running(command, folder / "log", slurm.environment, folder) as process:
        yield process


def test_the_recipe_waits_in_a_held_queue_and_does_every_stage_with_one_job(slurm, worker_jobs, tmp_path):
    folder = tmp_path / "my survey"
    slurm.hold("compute")
    batch = Batch(slurm, write_catalog(folder, cluster=section()))
    batch.wait_for(lambda: "waits in the queue (PartitionDown)" in batch.log())
    (key,) = keys_in(folder)
    assert key.stat().st_mode & 0o077 == key.parent.stat().st_mode & 0o077 == 0
    slurm.hold("compute", False)
    assert wait_for(batch.ending) == "COMPLETED", batch.log()
    assert json.loads(batch.log().splitlines()[-1])["published"] and "Traceback" not in batch.log()
    assert_same_grid(Store(folder / "out").open(), solve_here(write_catalog(tmp_path / "clean")))
    wait_for(slurm.is_empty)
    assert len(worker_jobs()) == 1 and not keys_in(folder) and not key.parent.exists()


def test_a_wrong_queue_ends_the_run_in_slurms_words(slurm, tmp_path):
    catalog = write_catalog(tmp_path, cluster=section(queue="absent"))
    home = {"PREFECT_HOME": str(tmp_path / "home")}
    result = finish([*slurm.enter, *GEOFLOW, "run", catalog], slurm.environment | home, tmp_path)
    assert result.returncode == 1 and "Traceback" not in result.stderr, result.stderr
    assert (
        "error: A worker job was refused: sbatch: error: invalid partition specified: absent" in result.stderr
    )
    assert not keys_in(tmp_path)


def test_any_other_refusal_does_too(slurm, tmp_path):
    with client(slurm, tmp_path, section(memory="9TB")) as run:
        assert run.wait(PATIENCE) == 1
    assert "error: A worker job was refused: sbatch: error: Memory specification" in run.log.read_text()


def test_a_job_is_replaced_whether_it_is_cancelled_or_out_of_time(slurm, worker_jobs, tmp_path):
    fixed = section() | {"minimum": None, "maximum": None, "workers": 2}
    with client(slurm, tmp_path, fixed) as run:

        def busy(count):
            wait_for(lambda: len(list(tmp_path.glob("busy-*"))) == count, run)
            return list(worker_jobs())[-1]

        slurm.call("scancel", busy(1))
        slurm.call("scontrol", "update", f"JobId={busy(2)}", "EndTime=now")
        last = busy(3)
        (tmp_path / "go").touch()
        assert run.wait(PATIENCE) == 0, run.log.read_text()
    assert re.findall(r"ended \((\w+)\), and is replaced", run.log.read_text()) == ["CANCELLED", "TIMEOUT"]
    assert f"done by {last}\n" in run.log.read_text() and "Traceback" not in run.log.read_text()


def test_jobs_that_die_as_they_start_end_the_run_with_their_log(slurm, worker_jobs, tmp_path):
    with client(slurm, tmp_path, section(python="/absent/python", log_directory="logs")) as run:
        assert run.wait(PATIENCE) == 1
    assert re.search(r"(?s)error: .*\(FAILED\) as it started.*/absent/python: No such", run.log.read_text())
    assert list(worker_jobs().values()) == ["FAILED"] * 3 and not keys_in(tmp_path)


def test_scancel_of_the_client_is_reported_and_cancels_its_jobs(slurm, worker_jobs, tmp_path):
    slurm.hold("compute")  # A job that waits would not notice that its scheduler has gone.
    batch = Batch(slurm, write_catalog(tmp_path, cluster=section() | {"minimum": 4, "maximum": 4}))
    batch.wait_for(lambda: "waits in the queue" in batch.log())
    slurm.call("scancel", batch.id)
    wait_for(batch.ending)
    assert "error: Stopped by SIGTERM" in batch.log() and not re.search("Traceback|Prefect", batch.log())
    assert list(worker_jobs().values()) == ["CANCELLED"] * 2 and not keys_in(tmp_path)


def test_a_killed_client_leaves_no_job_and_no_key(slurm, worker_jobs, tmp_path):
    slurm.hold("compute")
    with client(slurm, tmp_path, section()) as run:
        wait_for(lambda: "waits in the queue" in run.log.read_text(), run)
        assert keys_in(tmp_path)
        run.kill()
        run.wait()
    wait_for(slurm.is_empty)
    assert list(worker_jobs().values()) == ["CANCELLED"] and not keys_in(tmp_path)


def test_a_job_gets_no_more_local_workers_than_it_has_cores(slurm, tmp_path):
    count = "from geoflow.workflow.cluster.kinds import choose_cluster as c; print(c(None, None, None).size)"
    wrapped = f"--wrap=python -c '{count}'"
    slurm.call("sbatch", "--wait", "--cpus-per-task=1", "--output=size", wrapped, cwd=tmp_path)
    assert (tmp_path / "size").read_text() == "1\n"
