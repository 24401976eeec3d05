"""A small process that removes a run's key and cancels its jobs, if the run is killed before it can."""

import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from geoflow.errors import RunError
from geoflow.workflow.children import Child, follow_parent

# A batch system that has not answered by then is down, and the janitor must not outlive the run for ever.
CANCEL_SECONDS = 120.0


class Janitor:
    """The run's end of it. Leaving the ``with`` block removes the folder, and leaves the jobs to their fleet."""

    def __enter__(self) -> Self:
        self._child = Child(__name__, {})
        self._folder: Path | None = None
        return self

    def __exit__(self, *exception: object) -> None:
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)
        self._child.stop()

    def will_remove(self, folder: Path) -> None:
        self._folder = folder
        self._child.send({"folder": str(folder)})

    def check_folder(self) -> None:
        """The janitor may see a SIGTERM before the run does. No job could start after that."""
        if self._folder is not None and not self._folder.exists():
            raise RunError(f"{self._folder} is gone, and worker jobs read their key there. Run again.")

    def will_run(self, command: list[str]) -> None:
        """Name the command that cancels the present jobs, or none."""
        self._child.send({"command": command})


def main() -> None:
    orders: dict[str, Any] = {}

    def clean_up(*signalled: object) -> None:
        if folder := orders.get("folder"):
            shutil.rmtree(folder, ignore_errors=True)
        if command := orders.get("command"):
            with suppress(OSError, subprocess.TimeoutExpired):
                subprocess.run(command, capture_output=True, timeout=CANCEL_SECONDS)

    # A batch system signals all of a job's processes, and may kill them as soon as the job's script has ended.
    signal.signal(signal.SIGTERM, clean_up)
    if sys.platform != "win32":
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # If a lost terminal ends the run, the pipe says so.
    follow_parent(orders.update, clean_up)
    while True:
        time.sleep(3600)
