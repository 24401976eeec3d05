"""What SLURM knows of a job. dask-jobqueue can submit and cancel jobs, but never asks after them."""

import os
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

# Six times SLURM's own default limit for a message. A slower answer is asked for again later.
ANSWER_SECONDS = 60.0
# Enough for the end of a traceback, or a shell's complaint.
LOG_LINES, LOG_BYTES = 5, 1000
_ENDED = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED"),
    *("NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"),
}


class JobState(NamedTuple):
    """In SLURM's words, such as PENDING and Priority."""

    name: str
    reason: str

    @property
    def has_ended(self) -> bool:
        return self.name in _ENDED


def is_slurm(job: Any) -> bool:
    return bool(job.config_name == "slurm" or type(job).config_name == "slurm")


def job_states() -> dict[str, JobState] | None:
    """This user's jobs by their ids, from one request however many they are. None if SLURM does not answer."""
    command = ["squeue", "--me", "--all", "--states=all", "--noheader", "--format=%i|%T|%r"]
    # A user's own defaults for squeue could hide jobs.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        listing = subprocess.run(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=True,
            timeout=ANSWER_SECONDS,
        )
    except (OSError, subprocess.SubprocessError):
        return None
    rows = (line.split("|", 2) for line in listing.stdout.decode(errors="replace").splitlines())
    return {row[0]: JobState(*row[1:]) for row in rows if len(row) == 3}


def last_words(job: Any) -> str:
    """The end of a job's log and its name, or nothing if it is in neither of the usual places."""
    folder = Path(job.log_directory or ".").absolute()
    for path in [*folder.glob(f"*-{job.job_id}.err"), folder / f"slurm-{job.job_id}.out"]:
        with suppress(OSError), path.open("rb") as log:
            log.seek(max(0, path.stat().st_size - LOG_BYTES))
            if lines := log.read().decode(errors="replace").strip().splitlines():
                return "\n  ".join([f"{path} ends with:", *lines[-LOG_LINES:]])
    return ""
