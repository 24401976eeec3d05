"""What the stages need to know of a source, once it has been read."""

from dataclasses import dataclass
from typing import Any

from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import Quantity
from geoflow.pipeline.field.known import Targets


@dataclass(frozen=True)
class SourceFacts:
    """``id`` is a digest of the name and the settings, so it stays when other sources come and go.

    The shared error is the user's, in SI. What is None is estimated.
    """

    id: int
    name: str
    quantity: Quantity
    height_type: str
    block: float
    correlation_length: float
    shared_sigma: float | None
    shared_length: float | None
    has_parameters: bool
    density: float | None = None
    is_datum: bool = False
    is_planned: bool = False

    def targets(self, stations: Any) -> Targets:
        """What was observed, from columns of its stations."""
        points = Points(
            stations["longitude"], stations["latitude"], stations["height"], azimuth=stations["azimuth"]
        )
        return Targets(points, (self.quantity,), self.height_type, self.block, self.density)
