"""How a stage's pieces of work are carried out. The workflow supplies a Dask executor."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any, Protocol, TypeVar

from geoflow.linalg.threads import limit_threads
from geoflow.pipeline.work.allowance import available_cores

Item = TypeVar("Item")
Result = TypeVar("Result")


class Executor(Protocol):
    """Runs one function on many items, each on one core, so that results do not depend on the machine."""

    @property
    def workers(self) -> int:
        """How many items run at once."""

    def map(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        *,
        label: str,
        costs: Sequence[float] | None = None,
    ) -> Iterator[tuple[int, Result]]:
        """Yield each item's index and result as it finishes. The costliest start first."""


class LazyItems(Sequence[Item]):
    """Items that are made when an executor takes them, so that the client never holds them all."""

    def __init__(self, count: int, make: Callable[[int], Item]) -> None:
        self._count, self._make = count, make

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        return self._make(range(self._count)[index])


def is_remote(executor: Executor) -> bool:
    """Whether its workers may be on other machines. It need not say."""
    return getattr(executor, "is_remote", False)


def costliest_first(count: int, costs: Sequence[float] | None) -> list[int]:
    """The order that leaves no long item for the end."""
    return list(range(count)) if costs is None else sorted(range(count), key=lambda index: -costs[index])


def in_order_of_items(
    executor: Executor,
    function: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    label: str,
    costs: Sequence[float] | None = None,
) -> list[Result]:
    """The results of ``map``, once all are there."""
    results = dict(executor.map(function, items, label=label, costs=costs)) if len(items) else {}
    return [results[index] for index in range(len(items))]


class ThreadExecutor:
    """Threads of this process, which start at once. The kernel loops and LAPACK release the interpreter."""

    def __init__(self, workers: int | None = None) -> None:
        self.workers = workers or available_cores()

    def map(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        *,
        label: str,
        costs: Sequence[float] | None = None,
    ) -> Iterator[tuple[int, Result]]:
        # OpenMP's limit belongs to each thread, and BLAS's to the process.
        pool = ThreadPoolExecutor(self.workers, label, limit_threads, (1, "openmp"))
        with limit_threads(1):
            try:
                order = costliest_first(len(items), costs)
                futures = {pool.submit(lambda at: function(items[at]), index): index for index in order}
                for future in as_completed(futures):
                    yield futures.pop(future), future.result()
            finally:
                pool.shutdown(cancel_futures=True)
