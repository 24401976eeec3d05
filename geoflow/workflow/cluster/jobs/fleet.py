"""Submit a cluster's worker jobs, replace those that end, and cancel them all at last."""

import asyncio
import itertools
import logging
import math
import shlex
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from geoflow.errors import RunError
from geoflow.workflow.cluster.jobs import slurm
from geoflow.workflow.cluster.jobs.janitor import Janitor
from geoflow.workflow.cluster.jobs.keys import quoted_for_shell

# Once may be a bad node, and twice bad luck.
FALSE_STARTS = 3
# A job whose workers stayed this long did start. It is also ample for Dask to restart a worker that has crashed.
SETTLE_SECONDS = 60.0
# Sites ask that their controller be spared. Questions are frequent only just after a job was submitted or lost.
QUICKEST_QUESTION_SECONDS, SLOWEST_QUESTION_SECONDS = 2.0, 60.0
COMMANDS_AT_ONCE = 16

logger = logging.getLogger("geoflow")


@dataclass(eq=False)
class _Job:
    """A job of dask-jobqueue's, and what has been seen of it. Times are those of ``time.monotonic``."""

    handle: Any
    false_starts: int  # Of the jobs that it replaces, in a row.
    submitted: float = field(default_factory=time.monotonic)
    first_seen: float = math.inf  # With a worker connected.
    last_seen: float = -math.inf
    state: slurm.JobState | None = None

    @property
    def has_settled(self) -> bool:
        return self.last_seen - self.first_seen >= SETTLE_SECONDS

    def ending(self, now: float) -> str | None:
        """How it ended, if it has."""
        if self.state is not None and self.state.has_ended:
            return self.state.name
        return "its workers are gone" if SETTLE_SECONDS < now - self.last_seen < math.inf else None


class JobFleet:
    """The jobs of a dask-jobqueue cluster. Its own ``scale`` would hide a refusal, and forget a job that ends."""

    def __init__(self, cluster: Any, janitor: Janitor) -> None:
        self._cluster, self._janitor = cluster, janitor
        (specification,) = cluster.new_worker_spec().values()
        self._class, self._options = specification["cls"], dict(specification["options"])
        if self._options.get("security"):
            self._options["security"] = quoted_for_shell(self._options["security"])
        self._numbers = itertools.count()
        self._example = self._new_handle()
        self._jobs: list[_Job] = []
        self._to_replace: list[int] = []  # The false starts of each.
        self._given_up, self._any_settled, self._closed = 0, False, False
        self._asked = -math.inf
        self._reasons_told = {"None"}

    def keep(self, workers: int) -> None:
        now, connected = time.monotonic(), self._cluster.sync(self._connected)
        for job in self._jobs:
            if job.handle.name in connected:
                job.first_seen, job.last_seen = min(job.first_seen, now), now
                self._any_settled |= job.has_settled
        absent = [job for job in self._jobs if job.handle.name not in connected]
        if absent and slurm.is_slurm(self._example):
            self._ask_slurm(absent, now)
        wanted = math.ceil(workers / self._example.worker_processes)
        ended = {job: ending for job in absent if (ending := job.ending(now))}
        if ended:
            self._janitor.check_folder()
        self._cancel(list(ended))  # A job without workers may still hold its node.
        for job, ending in ended.items():
            self._mourn(job, ending, wanted, others_work=self._any_settled or bool(connected))
        if wanted:
            wanted = max(wanted - self._given_up, 1)
        self._cancel(sorted(self._jobs, key=lambda job: job.first_seen)[wanted:])
        self._submit(min(wanted - len(self._jobs), COMMANDS_AT_ONCE))

    def close(self) -> None:
        self._closed = True
        self._cancel(list(self._jobs))

    def _new_handle(self) -> Any:
        address = getattr(self._cluster.scheduler, "contact_address", None) or self._cluster.scheduler.address
        return self._class(address, **self._options | {"name": f"job{next(self._numbers)}"})

    async def _connected(self) -> set[str]:
        """The names of the jobs that have a worker, from a list that the scheduler keeps up to date."""
        workers = self._cluster.scheduler_info["workers"].values()
        return {str(worker["name"]).partition("-")[0] for worker in workers}

    def _ask_slurm(self, absent: Sequence[_Job], now: float) -> None:
        quiet = now - max(max(job.submitted, job.last_seen) for job in absent)
        if now - self._asked < min(max(quiet / 4, QUICKEST_QUESTION_SECONDS), SLOWEST_QUESTION_SECONDS):
            return
        states, self._asked = slurm.job_states(), time.monotonic()
        if states is None:
            return
        for job in absent:
            # SLURM forgets a job some minutes after its end. One that it never listed is on another cluster.
            job.state = states.get(job.handle.job_id, job.state and slurm.JobState("COMPLETED", "None"))
            if job.state and job.state.name == "PENDING" and job.state.reason not in self._reasons_told:
                self._reasons_told.add(job.state.reason)
                logger.info(f"Worker job {job.handle.job_id} waits in the queue ({job.state.reason})")

    def _mourn(self, job: _Job, ending: str, wanted: int, others_work: bool) -> None:
        """Have a job replaced, unless those before it also ended as they started."""
        did_start = job.has_settled or (ending == "TIMEOUT" and job.first_seen < math.inf)
        false_starts = 0 if did_start else job.false_starts + 1
        news = f"Worker job {job.handle.job_id} ended ({ending})"
        if false_starts < FALSE_STARTS:
            self._to_replace.append(false_starts)
            logger.warning(f"{news}, and is replaced.")
            return
        self._given_up += 1
        news += f" as it started, like the {false_starts - 1} before it."
        if others_work and self._given_up < wanted:
            logger.warning(f"{news} The run goes on with one job fewer.")
            return
        advice = "Check that the nodes see this Python and the working folder, and can reach this machine."
        raise RunError(f"{news} {advice} {slurm.last_words(job.handle)}".strip())

    def _submit(self, count: int) -> None:
        if count <= 0 or self._closed:
            return
        jobs = [
            _Job(self._new_handle(), self._to_replace.pop() if self._to_replace else 0) for _ in range(count)
        ]
        self._jobs += jobs
        errors = self._together([job.handle.start() for job in jobs])
        self._tell_janitor()
        if errors:
            raise RunError(
                f"A worker job was refused: {_refusal(errors[0])}\nCheck `cluster.options`, and run again: "
                "finished tiles are kept."
            )

    def _cancel(self, jobs: Sequence[_Job]) -> None:
        if not jobs:
            return
        submitted = [job for job in jobs if job.handle.job_id]
        for start in range(0, len(submitted), COMMANDS_AT_ONCE):
            self._together([job.handle.close() for job in submitted[start : start + COMMANDS_AT_ONCE]])
        self._jobs = [job for job in self._jobs if job not in jobs]
        self._tell_janitor()

    def _together(self, commands: Sequence[Any]) -> list[BaseException]:
        """Await them all on the cluster's event loop, and return their errors."""

        async def gather() -> list[Any]:
            return await asyncio.gather(*commands, return_exceptions=True)

        return [outcome for outcome in self._cluster.sync(gather) if isinstance(outcome, BaseException)]

    def _tell_janitor(self) -> None:
        ids = [job.handle.job_id for job in self._jobs if job.handle.job_id]
        if cancel := self._example.cancel_command:
            self._janitor.will_run([*shlex.split(cancel), *ids] if ids else [])


def _refusal(error: BaseException) -> str:
    """The batch system's own words, out of dask-jobqueue's account of the command."""
    if isinstance(error, FileNotFoundError):
        return f"there is no {error.filename} on this machine."
    with suppress(ValueError):
        output, complaint = str(error).split("\nstdout:\n", 1)[-1].split("\nstderr:\n", 1)
        if words := complaint.strip() or output.strip():
            return words
    return str(error).strip()
