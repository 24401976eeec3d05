"""What the stages need to know of a source, once it has been read, and its stations as the rows of a system."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoflow.covariance.observations import Context, Observations, SourceErrors
from geoflow.geodesy.arrays import Booleans, Floats, Integers
from geoflow.geodesy.points import MEAN_RADIUS, Points, longitude_latitude
from geoflow.geodesy.quantities import Quantity
from geoflow.geodesy.sites import Sites, quantity_code
from geoflow.pipeline.field.known import KnownField, Targets
from geoflow.tiling.means import Residuals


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

    def targets(self, stations: Any) -> Targets:
        """What was observed, from columns of its stations."""
        points = Points(
            stations["longitude"], stations["latitude"], stations["height"], azimuth=stations["azimuth"]
        )
        return Targets(points, (self.quantity,), self.height_type, self.block, self.density)


def as_rows(
    known: KnownField, sources: Sequence[SourceFacts], stations: Mapping[str, NDArray[Any]], value: Floats
) -> Residuals:
    """Columns of stations, with what is left of their values."""
    size = len(value)
    height, typical, directional = np.empty(size), np.empty(size), np.empty(size, bool)
    for source, rows, targets in by_source(sources, stations):
        height[rows] = known.sites(targets)[0].points.height
        typical[rows] = source.quantity.typical_noise * source.quantity.unit_in_si
        directional[rows] = any(name.strip("u") for name in source.quantity.derivatives)
    variance = np.nan_to_num(stations["sigma"]) ** 2
    kept = {
        name: stations[name]
        for name in ("code", "source", "line", "longitude", "latitude", "azimuth", "time", "track")
    }
    # Within a cell the field itself scatters, so no station should outweigh the rest for its small sigma.
    weight = 1 / (1 + variance / (3 * typical) ** 2)
    return Residuals(
        **kept,
        directional=directional,
        height=height,
        value=value,
        variance=variance,
        weight=weight,
        count=np.ones(size),
        spread=np.zeros(size),
    )


def by_source(
    sources: Sequence[SourceFacts], stations: Mapping[str, NDArray[Any]]
) -> Iterator[tuple[SourceFacts, Integers, Targets]]:
    """Each source that has stations among the columns, with their rows."""
    for source in sources:
        if len(rows := np.flatnonzero(stations["source"] == source.id)):
            yield source, rows, source.targets({name: column[rows] for name, column in stations.items()})


def as_observations(sources: Sequence[SourceFacts], rows: Residuals, near: Booleans) -> Observations:
    """The ``sources`` are sorted by id."""
    source = np.searchsorted([each.id for each in sources], rows.source)
    code = np.array(
        [quantity_code(each.quantity.for_residuals(each.height_type)) for each in sources], np.int8
    )
    block, length = np.array([(each.block, each.correlation_length) for each in sources]).T[:, source]
    points = Points(rows.longitude, rows.latitude, rows.height, azimuth=rows.azimuth)
    sites = Sites(points, code[source], block, rows.spread, np.zeros(len(rows), bool))
    if block.any():
        # A mean of block means is spread over their area.
        spread = np.hypot(rows.spread, np.radians(block) * MEAN_RADIUS / np.sqrt(6))
        sites = replace(sites, block=block * (rows.count == 1), spread=spread * (rows.count > 1))
    return Observations(
        sites, rows.value, rows.variance, rows.count, near, source, rows.line, length, rows.track
    )


def context_at(known: KnownField, sources: Sequence[SourceFacts], up: Floats) -> Context:
    """For rows at those unit vectors, before any fit has guided them."""
    reference, latitude = known.field, float(longitude_latitude(up.sum(axis=0))[1])
    errors = tuple(
        SourceErrors(str(each.id), each.shared_sigma, each.shared_length, each.has_parameters, each.is_datum)
        for each in sources
    )
    return Context(
        float(reference.ellipsoid.gaussian_radius(np.array(latitude))),
        reference.degree,
        reference.error_variances_at(latitude),
        errors,
        errors_guessed=reference.model.measured_variances is not None,
    )
