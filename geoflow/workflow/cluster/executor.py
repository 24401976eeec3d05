"""Carry out a stage's items as Dask futures."""

import asyncio
import logging
import queue
import secrets
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, cast

from geoflow.errors import GeoflowError, RunError
from geoflow.pipeline.work.executor import Item, Result
from geoflow.store.credentials import scrub
from geoflow.store.storage import Storage
from geoflow.workflow.cluster.batches import Batches
from geoflow.workflow.cluster.kinds import ClusterConnection
from geoflow.workflow.cluster.remote_call import (
    Failure,
    Installation,
    RemoteCall,
    WorkerTraceback,
    installation,
    mismatch,
)
from geoflow.workflow.progress import Progress, duration

ATTEMPTS = 3
FUTURES_PER_WORKER = 4
POLL_SECONDS = 1.0

logger = logging.getLogger("geoflow")


class DaskExecutor:
    """An ``Executor`` on a cluster, with at most ``batch`` items to a future.

    ``shared`` is storage that every worker must be able to read.
    """

    def __init__(self, cluster: ClusterConnection, shared: Storage | None = None, *, batch: int = 16) -> None:
        self._cluster, self._batch = cluster, batch
        self._shared = None if cluster.is_local else shared
        self._threads: dict[str, int] = {}
        self._idle_since: float | None = None

    @property
    def workers(self) -> int:
        return self._cluster.size or max(1, sum(self._threads.values()))

    def map(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        *,
        label: str,
        costs: Sequence[float] | None = None,
    ) -> Iterator[tuple[int, Result]]:
        """Yield each item's index and result as it finishes. Only a few futures a worker are in flight."""
        from cloudpickle import dumps

        if not len(items):
            return
        client, pickled = self._cluster.client, dumps(function)
        costs = costs if costs is not None and sum(costs) > 0 else [1.0] * len(items)
        waiting, progress = Batches(items, costs, self._batch), Progress(label, costs)
        running: dict[Any, list[int]] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        failures: Counter[int] = Counter()
        self._idle_since, polled = None, -float("inf")
        try:
            while waiting or running:
                if time.monotonic() - polled >= POLL_SECONDS:
                    self._look_at_workers()
                    polled, slots = time.monotonic(), FUTURES_PER_WORKER * self.workers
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
                for index, outcome in zip(sent, outcomes, strict=False):
                    if isinstance(outcome, Failure):
                        self._look_at_workers()  # A lost scheduler or a wrong worker explains it better.
                        failures[index] += 1
                        _forgive(outcome, label, failures[index])
                        waiting.put_back([index])
                    else:
                        progress.advance(index)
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

    def _look_at_workers(self) -> None:
        """Vet each new worker, and give up when there has been none for too long."""
        self._cluster.replace_dead_workers()
        with self._explained():
            threads = self._cluster.client.nthreads()
            if not self._cluster.is_local and (new := list(threads.keys() - self._threads.keys())):
                self._check_numerics(new)
                self._check_storage(new)
        self._threads = threads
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

    def _check_numerics(self, workers: list[str]) -> None:
        def installed() -> Installation:  # A local function travels whole, so any worker can run it.
            from importlib import import_module

            version = None
            try:
                version = import_module("geoflow").__version__
                return version, import_module("geoflow.fingerprint").numerics_digest()
            except ImportError:
                return version, None

        for theirs in self._cluster.client.run(installed, workers=workers, on_error="ignore").values():
            if refusal := mismatch(theirs, installation()):
                raise refusal

    def _check_storage(self, workers: list[str]) -> None:
        if (storage := self._shared) is None:
            return
        name = f"probe-{secrets.token_hex(8)}"
        storage.write(name, b"")
        try:
            answers = self._cluster.client.run(storage.read, name, workers=workers, on_error="return")
        finally:
            with suppress(RunError):
                storage.delete([name])
        for worker, answer in answers.items():
            if answer is None or isinstance(answer, GeoflowError):
                raise RunError(
                    f"The worker at {worker} does not see {storage.display}. "
                    + str(answer or "Choose an output on a shared disk or in an object store.")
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
        advice = "Most likely they ran out of memory: use fewer workers, or a smaller `tiles.points`."
        outcome = Failure(RunError(f"Several workers died on the same item. {advice}"), worth_retrying=False)
    except (Exception, asyncio.CancelledError) as error:
        outcome = Failure(RunError(scrub(f"The cluster lost a result ({type(error).__name__}: {error}).")))
    finished.put((future, outcome))


def _forgive(failure: Failure, label: str, count: int) -> None:
    """Let an item be tried again, or raise its error."""
    if not failure.worth_retrying:
        raise failure.error
    if count >= ATTEMPTS:
        cause = WorkerTraceback(failure.traceback) if failure.traceback else None
        raise RunError(f"{label}: an item failed {count} times. {failure.error}") from cause
    logger.warning(f"{label}: an item failed and will be tried again. {failure.error}")
