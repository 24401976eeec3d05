"""A real SLURM of one node. Its daemons bind every interface, so it has a network of its own with only loopback."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest
from support.processes import HOST, ROOT, environment, finish, running, wait_for

PROGRAMS = (
    "slurmctld",
    "slurmd",
    "sbatch",
    "munged",
    "ip",
    "unshare",
    "nsenter",
)  # One or two of each package.
# The node claims room for the shipped run.sbatch and for worker jobs beside it.
CONFIGURATION = """
ClusterName=test
SlurmctldHost={node}({host})
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName={node} NodeAddr={host} CPUs=64 RealMemory=200000
PartitionName=main Nodes={node} Default=YES
PartitionName=compute Nodes={node}
"""


class Slurm:
    def __init__(self, folder, network):
        self.enter = ["nsenter", f"--net=/proc/{network.pid}/ns/net"]
        self.environment = environment(
            SLURM_CONF=folder / "slurm.conf",
            PATH=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
            PYTHONPATH=ROOT,
            DASK_JOBQUEUE__SLURM__INTERFACE="lo",  # Or Dask looks for a route to the outside.
        )

    def call(self, *command, cwd=None):
        done = finish([*self.enter, *command], self.environment, cwd)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def jobs(self, partition, states="all"):
        """The state of each job by its id, oldest first."""
        options = f"--partition={partition}", f"--states={states}", "--sort=i", "--format=%i %T"
        return dict(line.split() for line in self.call("squeue", "--noheader", *options).splitlines())

    def hold(self, partition, held=True):
        """A partition that is down takes jobs, and starts none."""
        self.call("scontrol", "update", f"PartitionName={partition}", f"State={'DOWN' if held else 'UP'}")

    def is_empty(self):
        return not self.call("squeue", "--noheader")


def _kill_all_in(network):
    """Job steps leave their parents, so they are known by the network that was made for them."""
    own = os.readlink(f"/proc/{network.pid}/ns/net")
    assert own != os.readlink("/proc/self/ns/net")
    for process in psutil.process_iter():
        with suppress(OSError, psutil.Error):
            if os.readlink(f"/proc/{process.pid}/ns/net") == own:
                process.kill()


@contextmanager
def real_slurm():
    if missing := [name for name in PROGRAMS if not shutil.which(name)]:
        pytest.skip(f"no {', '.join(missing)} on PATH: see docs/development.md")
    if os.geteuid() or subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        pytest.skip("SLURM's daemons need root, and the right to make a network namespace")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # A socket's path must be short.
        node = socket.gethostname().partition(".")[0]
        (folder / "slurm.conf").write_text(CONFIGURATION.format(node=node, host=HOST, folder=folder))
        # SLURM resolves no address on a machine whose only one is 127.0.0.1.
        script = "ip link set lo up && ip address add 127.0.0.2/8 dev lo && echo ready && exec sleep infinity"
        command = ["unshare", "--net", "sh", "-c", script]
        network = stack.enter_context(running(command, folder / "network.log", environment()))
        wait_for(lambda: "ready" in network.log.read_text(), network)
        stack.callback(_kill_all_in, network)
        slurm = Slurm(folder, network)

        def start(*command):
            log = folder / f"{command[0]}.log"
            return stack.enter_context(running([*slurm.enter, *command], log, slurm.environment, folder))

        slurm.call("mungekey", f"--keyfile={folder}/munge.key")
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        munge = start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_for((folder / "munge.socket").exists, munge)
        daemons = start("slurmctld", "-D"), start("slurmd", "-D")
        state = [*slurm.enter, "sinfo", "--noheader", "--partition=main", "--format=%T"]
        wait_for(lambda: finish(state, slurm.environment).stdout.strip() == "idle", *daemons)
        yield slurm
