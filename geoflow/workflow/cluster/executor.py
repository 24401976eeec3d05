"""Carry out a stage's items as Dask futures."""

import asyncio
import copy
import logging
import math
import queue
import secrets
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, cast

from geoflow.errors import GeoflowError, RunError
from geoflow.pipeline.work.executor import Item, Result
from geoflow.store.credentials import scrub
from geoflow.store.storage import Storage
from geoflow.workflow.cluster.batches import Batches
from geoflow.workflow.cluster.connection import ClusterConnection
from geoflow.workflow.cluster.remote_call import Failure, RemoteCall, WorkerTraceback, installation
from geoflow.workflow.cluster.vetting import Vetting
from geoflow.workflow.progress import Progress, duration

ATTEMPTS = 3
FUTURES_PER_WORKER = 4
POLL_SECONDS = 1.0
# When jobs end, an item is passed from one dying worker to the next, and Dask blames the item. SLURM ends those that
# are out of time in rounds this far apart, so deaths that are closer count as one.
WAVE_SECONDS = 30.0

_WORKERS_DIED = Failure(
    RunError(
        "Several workers died on the same item. Most likely they ran out of memory: use fewer workers, or a "
        "smaller `tiles.points`."
    ),
    worth_retrying=False,
)

logger = logging.getLogger("geoflow")


class DaskExecutor:
    """An ``Executor`` on a cluster, with at most ``batch`` items to a future.

    ``shared`` is storage that every worker must be able to read.
    """

    def __init__(self, cluster: ClusterConnection, shared: Storage | None = None, *, batch: int = 16) -> None:
        self._cluster, self._batch = cluster, batch
        self.is_remote = not cluster.is_local
        self._vetting = None if cluster.is_local else Vetting(shared)
        self._threads, self._polled = 0, -math.inf
        self._idle_since: float | None = None

    @property
    def workers(self) -> int:
        return max(1, self._cluster.size or 0, self._threads)

    def map(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        *,
        label: str,
        costs: Sequence[float] | None = None,
    ) -> Iterator[tuple[int, Result]]:
        """Yield each item's index and result as it finishes. Only a few futures a worker are in flight."""
        if not len(items):
            return
        client = self._cluster.client
        with self._cluster.working_on(len(items)):
            yield from self._map(client, function, items, label, costs)
        if self._vetting is not None:
            with self._explained():
                self._vetting.finish()

    def _map(
        self,
        client: Any,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        label: str,
        costs: Sequence[float] | None,
    ) -> Iterator[tuple[int, Result]]:
        from cloudpickle import dumps

        pickled = dumps(function)
        costs = costs if costs is not None and sum(costs) > 0 else [1.0] * len(items)
        waiting, progress = Batches(items, costs, self._batch), Progress(label, costs)
        running: dict[Any, list[int]] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        failures: Counter[int] = Counter()
        waves: defaultdict[int, list[float]] = defaultdict(list)
        self._idle_since = None
        try:
            while waiting or running:
                if time.monotonic() - self._polled >= POLL_SECONDS:
                    self._look_at_workers()
                slots = FUTURES_PER_WORKER * self.workers
                while waiting and len(running) < slots:
                    indices, batch = zip(*waiting.take(slots).items(), strict=True)
                    running[self._submit(pickled, batch, label, costs[indices[0]], finished)] = list(indices)
                try:
                    future, outcomes = finished.get(timeout=POLL_SECONDS)
                except queue.Empty:
                    continue
                sent = running.pop(future)
                future.release()
                if isinstance(outcomes, Failure):  # Of the whole batch, so only an item alone is to blame.
                    outcomes = [outcomes] if len(sent) == 1 else []
                waiting.put_back(sent[len(outcomes) :])
                if done := [sent[at] for at, each in enumerate(outcomes) if not isinstance(each, Failure)]:
                    progress.advance(*done)
                for index, outcome in zip(sent, outcomes, strict=False):
                    if (
                        outcome is _WORKERS_DIED
                        and not self._cluster.is_local
                        and _may_be_chance(waves[index])
                    ):
                        waiting.put_back([index])
                    elif isinstance(outcome, Failure):
                        failures[index] += 1
                        self._forgive(outcome, label, failures[index])
                        waiting.put_back([index])
                    else:
                        yield index, outcome
        finally:
            progress.close()
            if running:
                with suppress(Exception):  # The scheduler may be what failed.
                    client.cancel(list(running))

    def _submit(
        self,
        function: bytes,
        batch: Sequence[bytes],
        label: str,
        cost: float,
        finished: queue.SimpleQueue[Any],
    ) -> Any:
        client, call = self._cluster.client, RemoteCall(installation(), function, batch)
        key = f"{label}-{secrets.token_hex(16)}"
        with self._explained():
            future = client.submit(call, key=key, priority=float(cost), fifo_timeout="1d")
        asyncio.run_coroutine_threadsafe(_fetch(future, finished), cast(Any, client.loop).asyncio_loop)
        return future

    def _forgive(self, failure: Failure, label: str, count: int) -> None:
        """Let an item be tried again, or raise its error."""
        is_last = not failure.worth_retrying or count >= ATTEMPTS
        if is_last or time.monotonic() - self._polled >= POLL_SECONDS:
            self._look_at_workers(thoroughly=True)  # A lost scheduler or a wrong worker explains it better.
        if not failure.worth_retrying:
            raise copy.copy(failure.error)
        if is_last:
            cause = WorkerTraceback(failure.traceback) if failure.traceback else None
            raise RunError(f"{label}: an item failed {count} times. {failure.error}") from cause
        logger.warning(f"{label}: an item failed and will be tried again. {failure.error}")

    def _look_at_workers(self, thoroughly: bool = False) -> None:
        """Vet each new worker, and give up when there has been none for too long."""
        self._cluster.replace_dead_workers()
        with self._explained():
            threads = self._cluster.client.nthreads()
            if self._vetting is not None:
                self._vetting.look_at(self._cluster.client, threads, wait=thoroughly)
        self._threads, self._polled = sum(threads.values()), time.monotonic()
        if threads:
            self._idle_since = None
        elif self._idle_since is None:
            self._idle_since = time.monotonic()
            if not self._cluster.is_local:
                logger.info(f"Waiting up to {duration(self._cluster.timeout)} for a worker")
        elif time.monotonic() - self._idle_since > self._cluster.timeout:
            raise RunError(
                f"{self._cluster.name} has had no workers for {duration(self._cluster.timeout)}. Start "
                "some and run again: finished tiles are kept. The catalog's `cluster.timeout` sets the wait."
            )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except GeoflowError:
            raise
        except Exception as error:
            raise RunError(
                f"{self._cluster.name} can no longer be reached ({scrub(str(error))[:200]}). "
                "Run again when it is back: finished tiles are kept."
            ) from None


async def _fetch(future: Any, finished: queue.SimpleQueue[Any]) -> None:
    """On the client's event loop, because a result whose worker has just died is long in coming."""
    from distributed import KilledWorker

    try:
        outcome = await future
    except KilledWorker:
        outcome = _WORKERS_DIED
    except (Exception, asyncio.CancelledError) as error:
        outcome = Failure(RunError(scrub(f"The cluster lost a result ({type(error).__name__}: {error}).")))
    finished.put((future, outcome))


def _may_be_chance(waves: list[float]) -> bool:
    """Note that workers have just died on an item, and tell whether the end of their jobs could explain it."""
    if not waves or time.monotonic() - waves[-1] > WAVE_SECONDS:
        waves.append(time.monotonic())
    return len(waves) < ATTEMPTS
