"""How many workers a cluster should have, and a thread that keeps it so.

Dask's own adaptive scaling follows the tasks of the moment. It gives up jobs between two stages, and cancels a job of
several workers whenever it wants only some of them. A run knows each stage's size beforehand, so it decides itself.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol, Self

from geoflow.errors import GeoflowError

# The pause between stages is seconds long, and a new job may wait for hours. Only a long export takes more than this.
IDLE_SECONDS = 300.0
TICK_SECONDS = 1.0
# SLURM allows a cancelled job 30 s by default, and the worker jobs have yet to be cancelled after this wait.
STOP_SECONDS = 15.0
# Twice the time after which Dask's clusters forget a lost worker, and are ready to start another.
RESCALE_SECONDS = 30.0


class Fleet(Protocol):
    """The workers of a cluster."""

    def keep(self, workers: int) -> None:
        """Take a step towards having this many. It is called each second, and raises if there is no hope."""


class ScaledFleet:
    """The workers of a class that starts and stops them itself."""

    def __init__(self, cluster: Any) -> None:
        self._cluster = cluster
        self._size, self._scaled = 0, -math.inf

    def keep(self, workers: int) -> None:
        some_lost = len(self._cluster.scheduler_info.get("workers", ())) < workers
        if workers != self._size or (some_lost and time.monotonic() - self._scaled > RESCALE_SECONDS):
            self._cluster.scale(workers)
            self._size, self._scaled = workers, time.monotonic()


class Sizer:
    """Within its bounds, a fleet has a worker for each item of the largest stage since it was last long idle."""

    def __init__(
        self, fleet: Fleet, fewest: int, most: int, first: int, explain: Callable[[Exception], GeoflowError]
    ) -> None:
        self._fleet, self._fewest, self._most, self._explain = fleet, fewest, most, explain
        self._wanted, self._stages, self._last_busy = first, 0, time.monotonic()
        self._failure: GeoflowError | None = None
        self._lock, self._stopped = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._keep, name="geoflow-sizer", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopped.set()
        self._thread.join(STOP_SECONDS)

    @contextmanager
    def working_on(self, items: int) -> Iterator[None]:
        with self._lock:
            self._wanted, self._stages = max(self._wanted, items), self._stages + 1
        try:
            yield
        finally:
            with self._lock:
                self._stages, self._last_busy = self._stages - 1, time.monotonic()

    def raise_failure(self) -> None:
        """Raise, in the caller's thread, whatever has stopped the fleet."""
        if self._failure is not None:
            raise self._failure

    def _size(self) -> int:
        with self._lock:
            if not self._stages and time.monotonic() - self._last_busy > IDLE_SECONDS:
                self._wanted = 0
            return min(max(self._wanted, self._fewest), self._most)

    def _keep(self) -> None:
        try:
            while not self._stopped.is_set():
                self._fleet.keep(self._size())
                self._stopped.wait(TICK_SECONDS)
        except Exception as error:
            self._failure = self._explain(error)
