"""What is wanted of the solution. It decides which tiles are planned and solved."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.pipeline.field.known import Targets
from geoflow.pipeline.field.nodes import Nodes
from geoflow.pipeline.work.parcels import Parcel, pack
from geoflow.store.storage import Storage
from geoflow.terrain.shelf import RecentValues
from geoflow.tiling.blend import PointFinder
from geoflow.tiling.tile import Tile

# So many points give some 40,000 pairs. They are taken in runs of neighbours, for the short distances.
_SAMPLE, _RUN = 288, 4

# It can be large, and every task of a stage wants the same one.
_latest = RecentValues(0)


@dataclass(frozen=True, eq=False)
class Goal:
    """The field at sets of ``targets``, and at the ``nodes`` of a grid.

    With ``check``, the tiles also cross-validate their stations. Without a grid, all tiles then do that.
    """

    targets: tuple[Targets, ...] = ()
    nodes: Nodes | None = None
    check: bool = False

    @cached_property
    def finders(self) -> list[PointFinder]:
        return [PointFinder(each.points.up()) for each in self.targets]

    def packed(self, records: Storage) -> "Parcel[Goal]":
        _latest.put((parcel := pack(records, self)).sha256, self, 1)
        return parcel

    @staticmethod
    def opened(records: Storage, parcel: "Parcel[Goal]") -> "Goal":
        return parcel.open(records, _latest)

    def within(self, tile: Tile) -> list[tuple[Integers, Floats]]:
        """For each set of targets: the rows at which the tile has weight, and that weight."""
        return [finder.within(tile) for finder in self.finders]

    def needs(self, tile: Tile, has_stations: bool) -> bool:
        whole = self.nodes.reached_by(tile) if self.nodes else self.check and has_stations
        return whole or any(len(rows) for rows, _ in self.within(tile))


def sample_rows(targets: Targets) -> Integers:
    """All of a few targets, or some from all over."""
    order = PointFinder(targets.points.up()).order
    if len(order) <= _SAMPLE:
        return order
    starts = np.linspace(0, len(order) - _RUN, _SAMPLE // _RUN).astype(np.int64)
    return order[(starts[:, None] + np.arange(_RUN)).ravel()]


def correlated_sample(targets: Targets) -> Targets:
    """Those, for the covariances of their errors."""
    return replace(targets[sample_rows(targets)], correlated=True)
