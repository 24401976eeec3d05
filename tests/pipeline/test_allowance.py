"""The cores and memory of a batch job or a container. Control groups are folders, laid out as Linux does."""

import math
import os
import sys

import pytest
from support.processes import environment, finish

from geoflow.pipeline.work import allowance
from geoflow.pipeline.work.executor import ThreadExecutor

VERSION_1 = "4:memory:/docker/a\n2:cpu,cpuacct:/docker/a\n0::/\n"


@pytest.mark.parametrize(
    ("groups", "files", "cores", "memory"),
    [
        ("0::/\n", {"cpu.max": "150000 100000\n", "memory.max": "4096\n"}, 1.5, 4096),
        ("0::/\n", {"cpu.max": "max 100000\n", "memory.max": "max\n"}, math.inf, math.inf),
        (
            "0::/job/step\n",
            {"job/cpu.max": "200000 100000", "job/step/cpu.max": "800000 100000", "job/memory.max": "512"},
            2,
            512,
        ),
        ("0::/job\n", {"other/cpu.max": "100000 100000"}, math.inf, math.inf),
        (
            VERSION_1,
            {
                "cpu/cpu.cfs_quota_us": "300\n",
                "cpu/cpu.cfs_period_us": "100\n",
                "memory/memory.limit_in_bytes": "64",
            },
            3,
            64,
        ),
        (
            VERSION_1,
            {"cpu/docker/a/cpu.cfs_quota_us": "-1\n", "cpu/docker/a/cpu.cfs_period_us": "100\n"},
            math.inf,
            math.inf,
        ),
        (None, {}, math.inf, math.inf),
    ],
)
def test_the_tightest_limit_above_a_process_applies(tmp_path, groups, files, cores, memory):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (allowance.cpu_quota(tmp_path), allowance.memory_limit(tmp_path)) == (cores, memory)


@pytest.mark.parametrize(
    ("granted", "quota", "cores"), [("4", math.inf, 4), ("128", math.inf, 64), ("4", 1.5, 2), ("", 0.2, 1)]
)
def test_slurm_and_a_quota_bound_the_default_threads(monkeypatch, granted, quota, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(allowance, "cpu_quota", lambda: quota)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", granted)
    assert ThreadExecutor().workers == cores


def test_a_command_keeps_its_libraries_within_the_grant():
    script = """
import atexit, sys, threadpoolctl
from geoflow.cli.main import main
def report():
    import pyharm, scipy.linalg
    print({library["num_threads"] for library in threadpoolctl.threadpool_info()})
atexit.register(report)
main()
"""
    free = {name: value for name, value in environment().items() if name not in allowance.THREAD_VARIABLES}
    result = finish([sys.executable, "-c", script, "--version"], free | {"SLURM_CPUS_PER_TASK": "1"})
    assert result.stdout.splitlines()[-1] == "{1}", result.stderr
