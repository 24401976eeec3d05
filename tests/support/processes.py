"""Real processes for tests: started with a clean environment, awaited by what they do, and always stopped."""

import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from importlib.util import cache_from_source
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
HOST = "127.0.0.1"
# Only a test that fails waits this long.
PATIENCE = 400
GEOFLOW = [sys.executable, "-m", "geoflow"]
DUMMY_S3 = {
    "AWS_ACCESS_KEY_ID": "testing",
    "AWS_SECRET_ACCESS_KEY": "testing-secret",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
}


def environment(**variables):
    """This process's variables, less any that name the developer's own servers."""
    own = ("PREFECT_", "DASK_", "AWS_", "FSSPEC_", "DO_NOT_TRACK")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(own)}
    return kept | DUMMY_S3 | {name: str(value) for name, value in variables.items()}


def free_port():
    with socket.create_server((HOST, 0)) as listener:
        return listener.getsockname()[1]


def wait_for(condition, *alive):
    """The first true value of ``condition``. It fails early if one of the given processes ends."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        ended = [process for process in alive if process.poll() is not None]
        if value := condition():
            return value
        assert not ended, f"{ended[0].args} ended:\n{ended[0].log.read_text()[-4000:]}"
        time.sleep(0.1)
    raise AssertionError(f"Timed out:\n{''.join(process.log.read_text()[-4000:] for process in alive)}")


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def family(process):
    """A process and all its descendants."""
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process.pid)
        return [parent, *parent.children(recursive=True)]
    return []


def hosts_used(processes):
    """Each address at which the processes listen, or to which they are connected."""
    hosts = set()
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            for connection in process.net_connections():
                hosts.update(end.ip for end in (connection.laddr, connection.raddr) if end)
    return hosts


@contextmanager
def running(command, log, env, cwd=None):
    """A process that writes to ``log``. It and its descendants do not outlive the block."""
    # A shell's background job ignores Ctrl-C, and would pass that on.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with log.open("wb") as file:
        process = subprocess.Popen(list(map(str, command)), env=env, cwd=cwd, stdout=file, stderr=file)
    signal.signal(signal.SIGINT, before)
    process.log = log
    try:
        yield process
    finally:
        for member in family(process) if process.poll() is None else []:
            with suppress(psutil.NoSuchProcess):
                member.kill()
        process.wait()


def finish(command, env, cwd=None):
    """Run a command to its end."""
    arguments = list(map(str, command))
    return subprocess.run(arguments, env=env, cwd=cwd, capture_output=True, text=True, timeout=PATIENCE)


@contextmanager
def local_stack(folder):
    """The services of deploy/local_stack.py. The process's ``client`` is the environment that uses them."""
    command = [sys.executable, ROOT / "deploy" / "local_stack.py", folder / "stack"]
    with running(command, folder / "stack.log", environment()) as process:
        wait_for(lambda: "Ready" in process.log.read_text(), process)
        words = shlex.split((folder / "stack" / "environment.sh").read_text())
        variables = dict(word.split("=", 1) for word in words if word != "export")
        process.client = environment(**variables, PREFECT_HOME=folder / "home")
        yield process


def copy_of_package(folder):
    """A copy with its compiled code, which a Python started in ``folder`` imports."""
    return shutil.copytree(
        ROOT / "geoflow", folder / "geoflow", ignore=shutil.ignore_patterns("*.tmp.*", "*.pyc*")
    )


def edit(path, old, new):
    """Replace the first occurrence, which must exist."""
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    # Python misses an edit that keeps the size and falls in the same second. An installer removes bytecode too.
    Path(cache_from_source(path)).unlink(missing_ok=True)
