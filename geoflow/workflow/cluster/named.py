"""A cluster of the class that a catalog names, started for one run."""

import inspect
from contextlib import AbstractContextManager
from importlib import import_module
from typing import Any

from geoflow.catalog.catalog import Cluster as ClusterSettings
from geoflow.errors import GeoflowError, InputError, RunError
from geoflow.store.credentials import scrub
from geoflow.workflow.cluster.connection import ClusterConnection
from geoflow.workflow.cluster.dashboard import announce_dashboard, dashboard_options
from geoflow.workflow.cluster.jobs.fleet import JobFleet
from geoflow.workflow.cluster.jobs.janitor import Janitor
from geoflow.workflow.cluster.jobs.keys import key_folder, with_key_files
from geoflow.workflow.cluster.sizing import Fleet, ScaledFleet, Sizer


class NamedCluster(ClusterConnection):
    """It has a fixed size, or grows and shrinks between the catalog's bounds."""

    timeout = 3600.0  # Its workers may wait in a batch queue.

    def __init__(self, settings: ClusterSettings, workers: int | None) -> None:
        self.name = f"The cluster {settings.class_}"
        self._settings = settings
        self._fixed = workers or settings.workers
        self._class = _find_class(str(settings.class_))
        self._sizer: Sizer | None = None

    def working_on(self, items: int) -> AbstractContextManager[None]:
        return self._sizer.working_on(items) if self._sizer else super().working_on(items)

    def replace_dead_workers(self) -> None:
        if self._sizer:
            self._sizer.raise_failure()

    def _start(self) -> Any:
        options = dict(self._settings.options)
        if getattr(self._class, "job_cls", None):
            return self._start_job_queue(options)
        if "dashboard_address" in inspect.signature(self._class).parameters:
            options.setdefault("dashboard_address", dashboard_options()["dashboard_address"])
        cluster = self._create(options)
        own_size = len(cluster.plan or cluster.requested)
        if self._is_sized() or not own_size:
            self._keep_sized(ScaledFleet(cluster), own_size)
        return cluster

    def _start_job_queue(self, options: dict[str, Any]) -> Any:
        """dask-jobqueue's scheduler is on the network, so its defaults here leave nothing open to strangers."""
        import dask.config

        section = f"jobqueue.{options.get('config_name') or self._class.job_cls.config_name}"

        def chosen(name: str) -> Any:
            return options.get(name) or dask.config.get(f"{section}.{name}", None)

        pages = chosen("scheduler_options") or {}
        options["scheduler_options"] = pages if "dashboard_address" in pages else dashboard_options() | pages
        if "protocol" not in options:
            options.setdefault("security", True)
        janitor = self._stack.enter_context(Janitor())
        if options.get("security"):
            folder = key_folder(chosen("shared_temp_directory"), janitor)
            options["security"] = with_key_files(options["security"], folder)
        own_size = options.pop("n_workers", None) or 0  # Every job is the fleet's to submit.
        if not isinstance(own_size, int) or own_size < 0:
            raise InputError(f"cluster.options: n_workers must be a whole number, not {own_size!r}.")
        cluster = self._create(options)
        fleet = JobFleet(cluster, janitor)
        self._stack.callback(fleet.close)
        self._keep_sized(fleet, own_size)
        return cluster

    def _create(self, options: dict[str, Any]) -> Any:
        cluster = self._class(**options)
        self._stack.callback(cluster.close)
        announce_dashboard(cluster)
        return cluster

    def _is_sized(self) -> bool:
        return bool(self._fixed or self._settings.maximum) or self._settings.minimum is not None

    def _keep_sized(self, fleet: Fleet, own_size: int) -> None:
        """``own_size`` is what the class's options ask for. The catalog's own keys come before it."""
        fixed = self._fixed if self._is_sized() else own_size
        fewest = fixed or self._settings.minimum or 0
        self.size = fixed or self._settings.maximum or max(fewest, 1)
        sizer = Sizer(fleet, fewest, self.size, own_size, self._explain_failure)
        self._sizer = self._stack.enter_context(sizer)

    def _explain(self, error: Exception) -> GeoflowError:
        reason = scrub(str(error), self._settings.options)
        if isinstance(error, TypeError | ValueError):
            return InputError(f"cluster.options: {self._settings.class_} refuses them: {reason}")
        return RunError(f"{self.name} did not start: {reason}")

    def _explain_failure(self, error: Exception) -> GeoflowError:
        reason = scrub(str(error), self._settings.options)
        return RunError(
            reason if isinstance(error, RunError) else f"{self.name} cannot get workers: {reason}"
        )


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
