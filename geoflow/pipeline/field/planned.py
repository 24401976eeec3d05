"""Stations that are yet to be measured. They have tiles of their own, so they move no border and no value."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from geoflow.covariance.observations import Observations
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.pipeline.field.sources import SourceFacts, as_observations
from geoflow.tiling.halo import NEAR, indices
from geoflow.tiling.means import Residuals, average, group_rows
from geoflow.tiling.partition import Tiling
from geoflow.tiling.patches import Patches

# Every worker holds them all.
MOST_PLANNED = 300_000


def planned_note(names: Sequence[str]) -> str:
    """For whoever takes such a result for a measured one."""
    return f"The sigmas count on {', '.join(names)}, which is only planned. The values are not yet that good."


@dataclass(frozen=True, eq=False)
class PlannedStations:
    """The ``rows`` are in the order of their codes."""

    rows: Residuals
    tiling: Tiling

    def around(
        self, up: Floats, sources: Sequence[SourceFacts]
    ) -> Iterator[tuple[Observations, Integers, Floats]]:
        """For each patch with stations that reaches some unit vectors: its rows, which those are, and its weights."""
        for ranges, reached, weight in self._patches.around(up):
            if ranges.rows:
                numbers, counts = indices(ranges.start, ranges.stop), ranges.stop - ranges.start
                rows, near = self.rows[numbers], np.repeat(ranges.level == NEAR, counts)
                first, group = group_rows(
                    np.where(near, numbers, np.repeat(ranges.start, counts)), rows.source
                )
                yield as_observations(sources, average(rows, first, group)[0], near[first]), reached, weight

    @cached_property
    def _patches(self) -> Patches:
        return Patches(self.rows.code, self.tiling)

    def to_arrays(self) -> tuple[dict[str, NDArray[Any]], Any]:
        return vars(self.rows), asdict(self.tiling)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], meta: Any) -> Self:
        return cls(Residuals(**arrays), Tiling(**meta))
