"""A tile as the plan keeps it, and the guide that it is given later."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.pipeline.field.briefing import Briefing
from geoflow.pipeline.tile.gather import View
from geoflow.pipeline.work.parcels import Parcel
from geoflow.store.storage import Storage
from geoflow.tiling.tile import Tile


@dataclass(frozen=True, eq=False)
class PlannedTile:
    """A tile that sees data. ``content`` is a digest of those.

    ``sample`` names the own stations, by their places, whose residuals the diagnostics show.
    """

    view: View
    own: range
    content: str
    has_parameters: bool
    sample: Integers

    @property
    def tile(self) -> Tile:
        return self.view.tile

    @property
    def rows(self) -> int:
        return self.view.ranges.rows

    def numbered(self, rows: Floats) -> Floats:
        """Rows that begin with the place of an own station, with its number there instead."""
        return rows + [self.own.start, 0, 0]

    def key(self, briefing: Briefing) -> list[Any]:
        """All that the tile's solution depends on."""
        return [
            briefing.methods_digest,
            self.content,
            self.view.guide,
            self.view.settled,
            briefing.parameters_name if self.has_parameters else None,
        ]


class Guide(NamedTuple):
    """For the tile that has the codes from ``code`` to before ``end``."""

    code: int
    end: int
    values: Mapping[str, float]
    settled: bool


@dataclass(frozen=True, eq=False)
class Guides:
    """For each sector, in order: its first code, and the guides of its tiles."""

    codes: Sequence[int]
    sectors: Sequence[Parcel[Sequence[Guide]]]

    def guided(self, records: Storage, planned: PlannedTile) -> PlannedTile:
        """More stations only split tiles, so a tile of a later plan takes the guide of the one that holds it."""
        code = planned.tile.code
        guides = self.sectors[at].open(records) if (at := bisect_right(self.codes, code) - 1) >= 0 else ()
        at = bisect_right(guides, code, key=lambda guide: guide.code) - 1
        if at < 0 or guides[at].end <= code:
            return planned
        return replace(
            planned, view=replace(planned.view, guide=guides[at].values, settled=guides[at].settled)
        )
