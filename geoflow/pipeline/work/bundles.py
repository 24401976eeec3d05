"""A long list that lies in parcels, such as that of the tiles. The client knows only the size of each element."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic, Self, TypeVar

import numpy as np

from geoflow.geodesy.arrays import Integers
from geoflow.pipeline.work.executor import Executor, LazyItems, Result, in_order_of_items
from geoflow.pipeline.work.parcels import Parcel, pack
from geoflow.store.storage import Storage

Element = TypeVar("Element")

# In one parcel. As many tiles take a worker a few seconds.
_MOST_ELEMENTS = 16
# Elements go out together only while that leaves so many items: enough to keep a thousand cores busy to the end.
_LEAST_ITEMS = 4096


@dataclass(frozen=True, eq=False)
class Bundles(Generic[Element]):
    """For each element: which of the ``parcels`` holds it, its place there, and the rows of its system."""

    parcels: tuple[Parcel[Sequence[Element]], ...]
    parcel: Integers
    place: Integers
    rows: Integers

    @classmethod
    def of(cls, records: Storage, elements: Sequence[Element], rows: Sequence[int]) -> Self:
        starts = range(0, len(elements), _MOST_ELEMENTS)
        parcels = tuple(pack(records, elements[start : start + _MOST_ELEMENTS]) for start in starts)
        return cls(parcels, *np.divmod(np.arange(len(elements)), _MOST_ELEMENTS), np.array(rows, np.int64))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        firsts = np.cumsum([0, *(len(each.parcels) for each in parts)])
        columns = (
            [each.parcel + first, each.place, each.rows] for each, first in zip(parts, firsts, strict=False)
        )
        parcels = tuple(parcel for each in parts for parcel in each.parcels)
        return cls(parcels, *np.hstack([np.zeros((3, 0), np.int64), *columns]))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Integers) -> Self:
        return type(self)(self.parcels, self.parcel[chosen], self.place[chosen], self.rows[chosen])

    def elements(self, records: Storage) -> Iterator[Element]:
        for parcel, place in zip(self.parcel, self.place, strict=True):
            yield self.parcels[parcel].open(records)[place]

    def map(
        self,
        executor: Executor,
        records: Storage,
        task: Callable[[list[Element]], Result],
        *,
        label: str,
        power: int,
    ) -> list[Result]:
        """The task's result for each group of elements, in order. One costs its rows to that ``power``.

        The groups do not depend on the number of workers, and so neither does a sum over them.
        """
        if not len(self):
            return []
        group = self.parcel * _MOST_ELEMENTS + self.place // max(len(self) // _LEAST_ITEMS, 1)
        edges = np.r_[0, np.flatnonzero(np.diff(group)) + 1, len(self)]
        items = LazyItems(
            len(edges) - 1,
            lambda at: (self.parcels[self.parcel[edges[at]]], self.place[edges[at] : edges[at + 1]].tolist()),
        )
        costs = np.add.reduceat(self.rows.astype(float) ** power, edges[:-1]).tolist()
        return in_order_of_items(executor, partial(_on_group, records, task), items, label=label, costs=costs)


def _on_group(
    records: Storage,
    task: Callable[[list[Element]], Result],
    item: tuple[Parcel[Sequence[Element]], list[int]],
) -> Result:
    elements = item[0].open(records)
    return task([elements[place] for place in item[1]])
