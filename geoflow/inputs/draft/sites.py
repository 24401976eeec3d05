"""Where a file's stations could be, and what the model expects there."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations, product

import numpy as np

from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.coordinates import find_conversion
from geoflow.geodesy.points import MEAN_RADIUS, Points, unit_vectors, wrap_longitude
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.inputs.draft.sample import Sample, is_whole, middle, scatter
from geoflow.reference.field import ReferenceField

_MODELLED = ("gravity_anomaly", "height_anomaly", "deflection_north", "deflection_east")
_MOST_POSITIONS = 12
# In degrees. Few surveys are under 100 m wide, but gravity and its corrections in m/s2 vary as little.
_LEAST_SPREAD = 0.001
_UTM_ZONES = [f"EPSG:{hemisphere + zone}" for hemisphere in (32600, 32700) for zone in range(1, 61)]


@dataclass(frozen=True)
class Position:
    """Two columns, in degrees or in a ``crs``. ``prior`` is the logarithm of their odds, before any value is seen."""

    east: int
    north: int
    crs: str | None = None
    prior: float = 0.0
    is_crs_guessed: bool = False

    def degrees(self, columns: list[Floats]) -> tuple[Floats, Floats]:
        east, north = columns[self.east], columns[self.north]
        longitude, latitude = find_conversion(self.crs)(east, north) if self.crs else (east, north)
        known = np.isfinite(longitude + latitude)
        # An impossible position is left for the reader to refuse, by its line.
        return np.where(known, longitude, np.nan), np.where(known, latitude, np.nan).clip(-90, 90)


class Site:
    """The sample's rows at one position. Values are in each quantity's own unit."""

    def __init__(self, sample: Sample, position: Position, field: ReferenceField) -> None:
        self.sample, self.position, self.field = sample, position, field
        longitude, latitude = position.degrees(sample.columns)
        self.is_placed = np.isfinite(longitude)
        self.longitude = np.where(self.is_placed, longitude, middle(longitude))
        self.latitude = np.where(self.is_placed, latitude, middle(latitude))
        self._levels: dict[int, dict[str, Floats]] = {}

    def model(self, quantity: str, height: float = 0.0) -> Floats:
        """At the nearest of 0, 1, 3, 7, 15... km, since synthesis is slow and the field is smooth."""
        level = 1000 * (2 ** round(math.log2(1 + max(height, 0) / 1000)) - 1)
        if level not in self._levels:
            points = Points(self.longitude, self.latitude, float(level))
            values = self.field.evaluate([QUANTITIES[name] for name in _MODELLED], points)
            self._levels[level] = {name: values[name] / QUANTITIES[name].unit_in_si for name in _MODELLED}
        return self._levels[level].get(quantity, np.zeros(len(self.latitude)))

    @property
    def geoid(self) -> Floats:
        return self.model("height_anomaly")

    @cached_property
    def cells(self) -> int:
        """How many patches the stations occupy that the model can tell apart."""
        side = max(360 / max(self.field.degree, 1), 0.15)
        east = (self.longitude - self.longitude[0]) * np.cos(np.radians(self.latitude))
        return len(
            set(zip(np.round(east / side), np.round((self.latitude - self.latitude[0]) / side), strict=True))
        )

    @cached_property
    def path(self) -> Floats:
        """All described rows in order, as vectors in metres."""
        return MEAN_RADIUS * unit_vectors(*self.position.degrees(self.sample.description.sample))

    @cached_property
    def is_lattice(self) -> bool:
        east, north = (self.sample.description.sample[at] for at in (self.position.east, self.position.north))
        counts = len(np.unique(east)), len(np.unique(north))
        return min(counts) > 3 and 2 * max(counts) < len(east)

    @cached_property
    def is_track(self) -> bool:
        """Whether most rows go straight and steadily on from the one before, as a ship's or an aircraft's do."""
        steps = np.diff(self.path, axis=0)
        lengths = np.linalg.norm(steps, axis=1)
        steps, lengths = steps[lengths > 0], lengths[lengths > 0]
        is_straight = (steps[1:] * steps[:-1]).sum(axis=1) > 0.9 * lengths[1:] * lengths[:-1]
        is_steady = np.abs(np.diff(lengths)) < 0.3 * lengths[1:]
        return len(steps) > 10 and not self.is_lattice and bool(np.mean(is_straight & is_steady) > 0.6)

    def is_near(self, other: "Site") -> bool:
        """Within some 200 m, as one position is on two datums."""
        gaps = np.hypot(wrap_longitude(self.longitude - other.longitude), self.latitude - other.latitude)
        return middle(gaps) < 0.002


def find_positions(sample: Sample, crs: str | None, label: str) -> list[Position]:
    """The likeliest first."""
    description = sample.description
    system = description.stated.crs or crs
    is_projected = system is not None and find_conversion(system).crs.is_projected
    if is_projected and not description.stated.crs and not any(_projected(sample, system)):
        system, is_projected = None, False  # It is meant for another of the files.
    fixed = description.fixed if "longitude" in description.fixed or is_projected else description.roles
    if "longitude" in fixed and "latitude" in fixed:
        is_converted = description.is_grid and description.stated.crs is None
        return [Position(fixed["longitude"], fixed["latitude"], None if is_converted else system)]
    if not description.names and _has_split_angles(description.sample):
        raise InputError(f"{label}: minutes seem to be in columns of their own. Join them, as in -34:07:30.")
    if is_projected:
        found = _ranked(_projected(sample, system))
    else:
        found = _ranked(_in_degrees(sample, system))
        # Anomalies can pass for degrees, but not with the decimals of a surveyed position.
        if system is None and not any(sample.decimals[each.north] > 3 or each.prior > 9 for each in found):
            found = list(_in_utm(sample)) or found
    if not found:
        raise InputError(
            f"{label}: no two columns look like positions in degrees{' or in that system' * bool(crs)}. "
            "Give the file a header that names them, and name a projection with --crs."
        )
    return found


def _ranked(positions: Iterator[Position]) -> list[Position]:
    ranked = sorted(positions, key=lambda position: -position.prior)[:_MOST_POSITIONS]
    return [position for position in ranked if position.prior > ranked[0].prior - 6]


def _in_degrees(sample: Sample, crs: str | None) -> Iterator[Position]:
    named = [[at for at in sample.numeric if sample.kind(at) == kind] for kind in ("longitude", "latitude")]
    if all(named):
        yield from (Position(east, north, crs, 10.0) for east, north in product(*named))
        return
    free = [
        at
        for at in sample.numeric
        if sample.kind(at) in (None, "easting", "northing", "longitude", "latitude")
    ]
    size = {at: np.nanmax(np.abs(sample.description.sample[at])) for at in free[:40]}
    for east, north in permutations(size, 2):
        if size[east] <= 360 and size[north] <= 90:
            decimals = sample.decimals[east], sample.decimals[north]
            prior = min(decimals) - 1.5 * (decimals[0] != decimals[1]) + _as_a_pair(sample, east, north)
            is_one_spot = max(sample.scatters[east], sample.scatters[north]) < _LEAST_SPREAD
            yield Position(east, north, crs, prior - 6 * is_one_spot)


def _projected(sample: Sample, crs: str | None) -> Iterator[Position]:
    for east, north in _pairs_of_lengths(sample):
        position = Position(east, north, crs, _as_a_pair(sample, east, north))
        place = position.degrees(sample.columns)
        if find_conversion(crs).is_meant_for(*place).mean() > 0.5:
            is_inside = find_conversion(crs).is_meant_for(*place, 0.0).mean() > 0.5
            yield Position(east, north, crs, position.prior + 4 * is_inside)


def _in_utm(sample: Sample) -> Iterator[Position]:
    pairs = [
        (east, north)
        for east, north in _pairs_of_lengths(sample)
        if 1e5 < middle(sample.columns[east]) < 9e5 and 0 < middle(sample.columns[north]) < 1e7
    ]
    if pairs:
        east, north = max(pairs, key=lambda pair: _as_a_pair(sample, *pair))
        yield from (Position(east, north, zone, is_crs_guessed=True) for zone in _UTM_ZONES)


def _pairs_of_lengths(sample: Sample) -> Iterator[tuple[int, int]]:
    free = [
        at
        for at in sample.numeric[:40]
        if np.nanmax(np.abs(sample.columns[at])) > 360
        and (
            sample.kind(at) in ("easting", "northing")
            or sample.kind(at) is None
            and at not in sample.gravity_units
        )
    ]
    return permutations(free, 2)


def _as_a_pair(sample: Sample, east: int, north: int) -> float:
    """Coordinates stand side by side, and most surveys are about as long as they are wide."""
    spreads = [scatter(sample.columns[at]) + 1e-3 for at in (east, north)]
    kinds = sample.kind(east), sample.kind(north)
    named = (kinds[0] in ("easting", "longitude")) + (kinds[1] in ("northing", "latitude"))
    return 2.0 * (abs(east - north) == 1) - min(abs(math.log(spreads[0] / spreads[1])), 3) + 1.5 * named


def _has_split_angles(sample: list[Floats]) -> bool:
    """Whether whole degrees and their minutes, with or without seconds, come twice in a row."""
    finite = [column[np.isfinite(column)] for column in sample]
    degrees = [len(each) > 0 and is_whole(each) and np.abs(each).max() <= 360 for each in finite]
    sixtieths = [len(each) > 0 and 0 <= each.min() < each.max() < 60 for each in finite]
    return any(
        all(degrees[at] and all(sixtieths[at + 1 : at + parts]) for at in (first, first + parts))
        and 2 * len(np.unique(finite[first])) <= len(finite[first])  # These are not the stations' numbers.
        for parts in (2, 3)
        for first in range(len(sample) - 2 * parts)
    )
