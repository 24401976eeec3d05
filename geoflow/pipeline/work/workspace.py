"""Where the stages work, and who watches them."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

from geoflow.catalog.catalog import Catalog
from geoflow.errors import GeoflowError
from geoflow.pipeline.work.executor import Executor, ThreadExecutor
from geoflow.pipeline.work.parcels import SCRATCH
from geoflow.store.storage import Storage

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")
# Given a stage's name and its work, it calls that work. The flow makes a Prefect task of it.
Watcher = Callable[[str, Callable[[], Any]], Any]


def unwatched(_name: str, work: Callable[[], Any]) -> Any:
    return work()


@dataclass(frozen=True)
class Workspace:
    """``records`` is storage that every worker reads and writes. ``scratch`` is a folder of the client's own."""

    catalog: Catalog
    records: Storage
    scratch: Path
    executor: Executor
    watcher: Watcher = unwatched

    def run(
        self,
        stage: Callable[Concatenate["Workspace", Arguments], Outcome],
        *earlier: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Outcome:
        """Carry out a stage here, under its own name."""
        return self.watcher(stage.__name__, lambda: stage(self, *earlier, **options))


@contextmanager
def open_workspace(
    catalog: Catalog,
    executor: Executor | None = None,
    records: Storage | None = None,
    watcher: Watcher = unwatched,
) -> Iterator[Workspace]:
    """A workspace for the length of the block. By default it works in threads, and keeps no record.

    The parcels among the ``records`` are deleted after it, with any that a killed run has left.
    """
    with tempfile.TemporaryDirectory(prefix="geoflow-", ignore_cleanup_errors=True) as folder:
        records = records or Storage(folder).child("work")
        try:
            yield Workspace(catalog, records, Path(folder), executor or ThreadExecutor(), watcher)
        finally:
            with suppress(GeoflowError):
                records.delete_folder(SCRATCH)
