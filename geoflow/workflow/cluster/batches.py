"""Several items travel as one Dask task, because a task costs the scheduler milliseconds whatever it holds."""

from collections import deque
from collections.abc import Sequence
from typing import Any

from geoflow.pipeline.work.executor import costliest_first

MOST_BYTES = 1 << 20
# So many cost the scheduler about 8 s. Smaller batches than this allows would lose more there than they even out.
_ENOUGH_BATCHES = 2000


class Batches:
    """The items of a stage, costliest first, in batches that shrink as it ends so that workers finish together."""

    def __init__(self, items: Sequence[Any], costs: Sequence[float], most_items: int) -> None:
        self._items, self._costs, self._most_items = items, costs, most_items
        self._waiting = deque(costliest_first(len(items), costs))
        self._cost = self._cost_left = float(sum(costs))
        self._again: deque[int] = deque()

    def __bool__(self) -> bool:
        return bool(self._again or self._waiting)

    def take(self, shares: int) -> dict[int, bytes]:
        """The next pickled items by index: one, or as many as fit in one of ``shares`` of the work left."""
        from cloudpickle import dumps

        if self._again:
            index = self._again.popleft()
            return {index: dumps(self._items[index])}
        batch: dict[int, bytes] = {}
        budget, size = max(self._cost_left / shares, self._cost / max(_ENOUGH_BATCHES, shares / 2)), 0
        while self._waiting and len(batch) < self._most_items and size < MOST_BYTES:
            cost = self._costs[self._waiting[0]]
            if batch and cost > budget:
                break
            index = self._waiting.popleft()
            batch[index] = dumps(self._items[index])
            budget, self._cost_left, size = budget - cost, self._cost_left - cost, size + len(batch[index])
        return batch

    def put_back(self, indices: Sequence[int]) -> None:
        """These go next, each alone. If the store is gone, a run must not first fail at every other item."""
        self._again.extendleft(reversed(indices))
