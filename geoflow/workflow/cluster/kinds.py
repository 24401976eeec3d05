"""The choice of a cluster, and two of its kinds: local processes and a running scheduler."""

import logging
import os
from typing import Any, Self

from geoflow.catalog.catalog import Cluster as ClusterSettings
from geoflow.errors import GeoflowError, InputError, RunError
from geoflow.pipeline.work.executor import available_cores
from geoflow.store.credentials import scrub, without_credentials
from geoflow.workflow.children import Child
from geoflow.workflow.cluster.connection import ClusterConnection
from geoflow.workflow.cluster.dashboard import announce_dashboard, dashboard_options
from geoflow.workflow.cluster.dask_worker import HOST, ONE_THREAD
from geoflow.workflow.cluster.named import NamedCluster

_ADDRESS = "DASK_SCHEDULER_ADDRESS"
_WORKER_ENVIRONMENT = ONE_THREAD | {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "0",
    # Kernel tables are filled only where they are read. In huge pages, each such place would take 2 MB.
    "NUMPY_MADVISE_HUGEPAGE": "0",
}


def choose_cluster(
    settings: ClusterSettings | None, workers: int | None, scheduler: Any
) -> ClusterConnection:
    """The cluster of a run. Arguments come before the catalog, and the catalog before the environment."""
    if workers is not None and (isinstance(workers, bool) or not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers must be a whole number from 1, not {workers!r}.")
    if workers is not None and scheduler is not None:
        raise InputError("Give workers or a scheduler, not both: a running scheduler has its own workers.")
    settings = settings or ClusterSettings()
    count = workers or settings.workers
    if scheduler is None and settings.class_:
        cluster: ClusterConnection = NamedCluster(settings, workers)
    elif scheduler is not None:
        cluster = RunningCluster(scheduler)
    elif workers is None and (address := settings.address or (not count and os.environ.get(_ADDRESS))):
        cluster = RunningCluster(address)
    else:
        cluster = LocalCluster(count or settings.maximum or available_cores())
    cluster.timeout = settings.timeout or cluster.timeout
    return cluster


class LocalCluster(ClusterConnection):
    """Single-threaded workers on 127.0.0.1. Throwaway certificates keep out the machine's other users."""

    name = "The local cluster"
    is_local = True
    timeout = 180.0

    def __init__(self, workers: int) -> None:
        self.size, self._spare = workers, 10 * workers
        self._invitation: Any = None

    def __enter__(self) -> Self:
        super().__enter__()
        self._workers = [self._spawn() for _ in range(self.size or 1)]
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            for worker in self._workers:
                worker.stop()
        finally:
            super().__exit__(*exception)

    def prepare(self) -> None:
        self.client.nthreads()

    def replace_dead_workers(self) -> None:
        for index, worker in enumerate(self._workers):
            if (code := worker.process.poll()) is not None:
                if not self._spare:
                    raise RunError(
                        f"The local workers keep dying (exit code {code}). Is there enough memory?"
                    )
                self._spare -= 1
                worker.stop()
                self._workers[index] = self._spawn()

    def _spawn(self) -> Child:
        worker = Child("geoflow.workflow.cluster.dask_worker", _WORKER_ENVIRONMENT)
        if self._invitation is not None:
            worker.send(self._invitation)
        return worker

    def _start(self) -> Any:
        from distributed import Scheduler, Security, SpecCluster

        security = Security.temporary()
        options = {"host": HOST, "port": 0, "protocol": "tls", "security": security}
        scheduler = {"cls": Scheduler, "options": options | dashboard_options()}
        cluster = SpecCluster(scheduler=scheduler, security=security, silence_logs=logging.CRITICAL)
        self._stack.callback(cluster.close)
        announce_dashboard(cluster)
        names = ("tls_ca_file", "tls_worker_cert", "tls_worker_key")
        self._invitation = cluster.scheduler_address, {name: getattr(security, name) for name in names}
        for worker in self._workers:
            worker.send(self._invitation)
        return cluster


class RunningCluster(ClusterConnection):
    """A scheduler that someone else started: its address, or a Dask client or cluster. It is left running."""

    def __init__(self, scheduler: Any) -> None:
        self._scheduler = scheduler
        shown = f" at {without_credentials(scheduler)}" if isinstance(scheduler, str) else ""
        self.name = f"The Dask scheduler{shown}"

    def _start(self) -> Any:
        from distributed.comm import get_address_host_port

        if isinstance(self._scheduler, str):
            try:
                get_address_host_port(self._scheduler, strict=False)
            except (ValueError, NotImplementedError):
                raise InputError(
                    f"{self.name}: write its address as tcp://HOST:PORT or tls://HOST:PORT."
                ) from None
        return self._scheduler

    def _explain(self, error: Exception) -> GeoflowError:
        return RunError(
            f"{self.name} cannot be reached ({scrub(str(error.__cause__ or error))[:300]}). Check that it "
            "runs, and for tls:// the certificates in Dask's distributed.comm.tls settings."
        )
