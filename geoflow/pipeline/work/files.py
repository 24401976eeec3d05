"""Work that reads the user's files, which the workers of a cluster may not see."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from geoflow.formats.windows import OutOfReach
from geoflow.pipeline.work.executor import Executor, ThreadExecutor, in_order_of_items


def where_files_are(
    executor: Executor, label: str, task: Callable[[Any], Any], items: Sequence[Any]
) -> list[Any]:
    """The results in order. The client does what the workers cannot."""
    return on_client(label, task, items, on_workers(executor, label, task, items))


def on_workers(executor: Executor, label: str, task: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """The results in order, with None where a file was out of reach."""
    return in_order_of_items(executor, partial(_if_in_reach, task), items, label=label)


def on_client(
    label: str, task: Callable[[Any], Any], items: Sequence[Any], results: Sequence[Any] | None = None
) -> list[Any]:
    """The results in order. Those that are there already are kept."""
    results = [None] * len(items) if results is None else list(results)
    left = [index for index, result in enumerate(results) if result is None]
    for at, result in (
        ThreadExecutor().map(task, [items[index] for index in left], label=label) if left else ()
    ):
        results[left[at]] = result
    return results


def _if_in_reach(task: Callable[[Any], Any], item: Any) -> Any:
    try:
        return task(item)
    except OutOfReach:
        return None
