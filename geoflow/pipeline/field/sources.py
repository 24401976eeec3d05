"""What the stages need to know of a source, once it has been read."""

from dataclasses import dataclass
from typing import Any

from geoflow.catalog.sources import Source
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import QUANTITIES, Quantity
from geoflow.geodesy.sites import quantity_code
from geoflow.geodesy.units import unit_in_si
from geoflow.pipeline.field.known import Targets
from geoflow.pipeline.work.digests import short_digest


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


def source_facts(entry: Source, height_type: str) -> SourceFacts:
    quantity = QUANTITIES[entry.quantity]
    shared = entry.shared_error
    unit = unit_in_si(entry.unit, quantity.unit) if entry.unit else quantity.unit_in_si
    sigma = None if shared.sigma is None else shared.sigma * unit
    settings = (
        entry.name,
        height_type,
        entry.block,
        entry.correlation_length,
        sigma,
        shared.length,
        bool(entry.parameters),
    )
    identity = quantity_code(quantity) << 56 | short_digest(
        settings + tuple(filter(None, [entry.density, entry.vertical_datum, entry.planned and "planned"]))
    )
    return SourceFacts(
        identity,
        entry.name,
        quantity,
        *settings[1:],
        entry.density,
        bool(entry.vertical_datum),
        entry.planned,
    )
