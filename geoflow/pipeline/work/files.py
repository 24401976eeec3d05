"""Work that reads the user's files, which the workers of a cluster may not see."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from geoflow.formats.windows import OutOfReach
from geoflow.pipeline.work.executor import Executor, ThreadExecutor


def where_files_are(
    executor: Executor, label: str, task: Callable[[Any], Any], items: Sequence[Any]
) -> list[Any]:
    """The results in order. The client does what the workers cannot."""
    results = dict(executor.map(partial(_if_in_reach, task), items, label=label))
    left = [index for index, result in results.items() if result is None]
    for at, result in ThreadExecutor().map(task, [items[index] for index in left], label=label):
        results[left[at]] = result
    return [results[index] for index in range(len(items))]


def _if_in_reach(task: Callable[[Any], Any], item: Any) -> Any:
    try:
        return task(item)
    except OutOfReach:
        return None
