"""The three kinds of Dask cluster: local processes, a running scheduler, and a class named in the catalog."""

import inspect
import logging
import os
import warnings
from contextlib import ExitStack
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any, Self

from geoflow.catalog.catalog import Cluster as ClusterSettings
from geoflow.errors import GeoflowError, InputError, RunError
from geoflow.pipeline.work.executor import available_cores
from geoflow.store.credentials import scrub, without_credentials
from geoflow.workflow.children import Child
from geoflow.workflow.cluster.dask_worker import HOST, ONE_THREAD

if TYPE_CHECKING:
    from distributed import Client

_ADDRESS = "DASK_SCHEDULER_ADDRESS"
_PRIVATE_PAGES = {"dashboard_address": f"{HOST}:0"}


def choose_cluster(
    settings: ClusterSettings | None, workers: int | None, scheduler: Any
) -> "ClusterConnection":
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


class ClusterConnection:
    """A cluster for the length of a ``with`` block. It connects when its client is first needed."""

    name: str
    is_local = False
    size: int | None = None  # The most workers it will have, where that is known.
    timeout = 60.0  # Seconds to wait while it has no worker.

    def __enter__(self) -> Self:
        self._stack = ExitStack()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    @cached_property
    def client(self) -> "Client":
        import distributed

        # Dask would repeat each failure on standard error, with a traceback.
        log = logging.getLogger("distributed")
        if log.level != logging.DEBUG:
            self._stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
        try:
            target = self._start()
            if isinstance(target, distributed.Client):
                return target
            # Not the default client: the user's own xarray and dask calls stay where they were.
            client = distributed.Client(target, set_as_default=False)
        except GeoflowError:
            raise
        except Exception as error:
            raise self._explain(error) from None
        self._stack.callback(client.close)
        return client

    def prepare(self) -> None:
        """Use idle time to get ready, where that costs nothing if the input then proves bad."""

    def replace_dead_workers(self) -> None:
        """Called now and then while work is under way. Most clusters see to this themselves."""

    def _start(self) -> Any:
        """Something that a Dask client can connect to."""
        raise NotImplementedError

    def _explain(self, error: Exception) -> GeoflowError:
        return RunError(f"{self.name} did not start: {scrub(str(error))}")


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
        worker = Child(
            "geoflow.workflow.cluster.dask_worker",
            ONE_THREAD | {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "0"},
        )
        if self._invitation is not None:
            worker.send(self._invitation)
        return worker

    def _start(self) -> Any:
        from distributed import Scheduler, Security, SpecCluster

        security = Security.temporary()
        options = {"host": HOST, "port": 0, "protocol": "tls", "security": security, "dashboard": False}
        scheduler = {"cls": Scheduler, "options": options | _PRIVATE_PAGES}
        cluster = SpecCluster(scheduler=scheduler, security=security, silence_logs=logging.CRITICAL)
        self._stack.callback(cluster.close)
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


class NamedCluster(ClusterConnection):
    """A cluster of the catalog's class, which grows and shrinks if the catalog gives it bounds."""

    timeout = 3600.0  # Its workers may wait in a batch queue.

    def __init__(self, settings: ClusterSettings, workers: int | None) -> None:
        self.name = f"The cluster {settings.class_}"
        self._settings = settings
        self._fixed = workers or settings.workers
        self._class = _find_class(str(settings.class_))
        self._most = self._fixed or settings.maximum or max(settings.minimum or 0, 1)

    def _start(self) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Using a temporary security object")
            cluster = self._class(**self._options())
        self._stack.callback(cluster.close)
        bounded = self._settings.maximum is not None or self._settings.minimum is not None
        if self._fixed or (bounded and not hasattr(cluster, "adapt")):
            cluster.scale(self._most)
        elif bounded or not (cluster.requested or cluster.plan):
            cluster.adapt(minimum=self._settings.minimum or 0, maximum=self._most)
            self.size = self._most
        return cluster

    def _options(self) -> dict[str, Any]:
        """The catalog's options, over defaults that leave nothing open to strangers."""
        import dask.config

        options = dict(self._settings.options)
        if job := getattr(self._class, "job_cls", None):  # dask-jobqueue, whose scheduler is on the network
            section = f"jobqueue.{options.get('config_name') or job.config_name}.scheduler-options"
            chosen = options.get("scheduler_options") or dask.config.get(section, None) or {}
            options["scheduler_options"] = _PRIVATE_PAGES | chosen
            if "protocol" not in options:
                options.setdefault("security", True)
        elif "dashboard_address" in inspect.signature(self._class).parameters:
            options = _PRIVATE_PAGES | options
        return options

    def _explain(self, error: Exception) -> GeoflowError:
        reason = scrub(str(error), self._settings.options)
        if isinstance(error, TypeError | ValueError):
            return InputError(f"cluster.options: {self._settings.class_} refuses them: {reason}")
        return RunError(f"{self.name} did not start: {reason}")


def _find_class(name: str) -> Any:
    from distributed.deploy import Cluster as DaskCluster

    module, _, attribute = name.rpartition(".")
    try:
        found = getattr(import_module(module), attribute)
    except (ImportError, AttributeError, ValueError, TypeError):
        raise InputError(
            f"cluster.class: {name!r} cannot be imported. Write it as in dask_jobqueue.SLURMCluster, "
            "and install its package."
        ) from None
    if not (isinstance(found, type) and issubclass(found, DaskCluster)):
        raise InputError(f"cluster.class: {name!r} is not a Dask cluster, as dask_jobqueue.SLURMCluster is.")
    return found
