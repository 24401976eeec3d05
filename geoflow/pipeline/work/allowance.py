"""The share of this machine that a batch job or a container may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def available_cores() -> int:
    """The cores that this process may use: those it can run on, within SLURM's grant and any CPU quota."""
    return math.ceil(min(_visible_cores(), _slurm_cores(), cpu_quota()))


def limit_library_threads() -> None:
    """Keep libraries that have yet to load within the allowance. They would start a thread for each visible core."""
    if (cores := available_cores()) < _visible_cores() and "OMP_NUM_THREADS" not in os.environ:
        for name in THREAD_VARIABLES:
            os.environ.setdefault(name, str(cores))


def cpu_quota(root: Path = Path("/")) -> float:
    """The cores' worth of time that Linux's control groups allow, or infinity."""
    quotas = [math.inf]
    for folder in _control_groups("cpu", root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # Versions 2 and 1.
            with suppress(OSError, ValueError):
                quota, period = (int(word) for name in names for word in (folder / name).read_bytes().split())
                if quota > 0:  # No limit is written as "max" or -1.
                    quotas.append(quota / period)
    return min(quotas)


def memory_limit(root: Path = Path("/")) -> float:
    """The bytes that Linux's control groups allow, or infinity."""
    limits = [math.inf]
    for folder in _control_groups("memory", root):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((folder / name).read_bytes()))
    return min(limits)


def _visible_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _slurm_cores() -> float:
    """Not every site binds a job to its cores. The first variable is set only by ``--cpus-per-task``."""
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        if (value := os.environ.get(name, "")).isdecimal() and int(value):
            return int(value)
    return math.inf


def _control_groups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of this process's group and of all above it, since the limit of each applies.

    A container may see its own group as the top folder, under a name that leads nowhere.
    """
    try:
        lines = os.fsdecode((root / "proc/self/cgroup").read_bytes()).splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = PurePosixPath(name.lstrip("/"))
            for each in (group, *group.parents):
                yield root / "sys/fs/cgroup" / (controller if controllers else "") / each
