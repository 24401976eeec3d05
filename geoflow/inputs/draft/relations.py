"""Columns that were computed from others. A correction gives away the height that it was made from."""

from dataclasses import dataclass, field
from itertools import permutations, product

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.inputs.draft.sample import middle, scatter
from geoflow.inputs.draft.sites import Site

# In mGal a metre, and in metres.
FREE_AIR, FOOT = 0.3086, 0.3048
# A plate of rock of 2670 kg/m3 and of other customary densities, in mGal a metre.
_PLATE, *_OTHER_PLATES = (0.04193 * density for density in (2.67, 2.0, 2.2, 2.3, 2.5))
# How many of each unit make a mGal.
_PER_MILLIGAL = {"mGal": 1.0, "um/s2": 10.0, "uGal": 1000.0, "m/s2": 1e-5}
# In metres. Height datums lie up to this far off the geoid.
_DATUM = 2.5
_MOST_COLUMNS = 16


@dataclass
class Relations:
    """``heights`` has the size in metres of each one's unit, and ``anomalies`` their quantity.

    ``types`` has the kind of a height that is known by the geoid, and ``unit`` is that of the anomalies.
    """

    derived: set[int] = field(default_factory=set)
    heights: dict[int, float] = field(default_factory=dict)
    anomalies: dict[int, str] = field(default_factory=dict)
    types: dict[int, str] = field(default_factory=dict)
    unit: str | None = None

    def note_source(
        self, effect: Floats, columns: dict[int, Floats], site: Site, gradients: list[float]
    ) -> bool:
        """Whether the effect is a gradient times the height in one of the columns, which is then noted."""
        spread = scatter(effect)
        for scale, gradient, (unit, count) in product((1.0, FOOT), gradients, _PER_MILLIGAL.items()):
            for at in columns if scale == 1 or gradient not in _OTHER_PLATES else ():
                if abs(spread / (site.sample.scatters[at] * scale * gradient * count) - 1) > 0.05:
                    continue
                height = effect / (gradient * count)
                is_ellipsoidal = not _is_same(height, scale * columns[at], 0.0)
                if not is_ellipsoidal or _is_same(height, scale * columns[at] - site.geoid, _DATUM / 2):
                    self.heights.setdefault(at, scale)
                    self.types |= {at: "ellipsoidal"} if is_ellipsoidal else {}
                    self.unit = self.unit or unit
                    return True
        return False

    def note_pair(self, upper: int, lower: int, site: Site) -> None:
        """Two heights differ by the geoid, and a disturbance from an anomaly by its share of gravity."""
        pair = site.sample.columns[upper], site.sample.columns[lower]
        share = middle(pair[0] - pair[1]) / (middle(site.geoid) or 1e-9)

        def differ_by(factor: float) -> bool:
            return 0.5 < share / factor < 1.5 and _is_geoid(*pair, factor, site)

        scales = [scale for scale in (1.0, FOOT) if differ_by(1 / scale)]
        units = [unit for unit, count in _PER_MILLIGAL.items() if differ_by(FREE_AIR * count)]
        if scales:
            self.types |= {upper: "ellipsoidal", lower: "orthometric"}
        if units:
            self.anomalies |= {upper: "gravity_disturbance", lower: "gravity_anomaly"}
        # The geoid in feet is much like its share in gravity units. Such a pair could be either.
        if scales and not units:
            self.heights = {upper: scales[0], lower: scales[0]} | self.heights
        if units and not scales:
            self.unit = self.unit or units[0]

    def is_height(self, at: int) -> bool:
        return at in self.heights or at in self.types and at not in self.anomalies

    def is_anomaly(self, at: int) -> bool:
        return at in self.anomalies and at not in self.types and at not in self.heights


def find_relations(site: Site, spare: list[int]) -> Relations:
    found, sample = Relations(), site.sample
    columns = {at: sample.columns[at] for at in spare[:_MOST_COLUMNS] if sample.scatters[at] > 0}

    def without(*taken: int) -> dict[int, Floats]:
        return {at: column for at, column in columns.items() if at not in taken}

    for at, column in columns.items():
        feet = [other for other in without(at) if _is_same(column, FOOT * columns[other], 0.0)]
        found.heights |= {at: 1.0, feet[0]: FOOT} if feet else {}
        signed, gradients = column * np.sign(middle(column)), [FREE_AIR, _PLATE, *_OTHER_PLATES]
        if (
            not feet
            and found.note_source(signed, without(at), site, gradients)
            or _is_a_coordinate(column, site)
        ):
            found.derived.add(at)
    columns = without(*found.derived)
    for at, other in permutations(columns, 2):
        plate = columns[at] - columns[other]
        if middle(plate) > 0 and found.note_source(plate, without(at, other), site, [_PLATE, *_OTHER_PLATES]):
            found.anomalies |= {at: "gravity_anomaly", other: "bouguer_anomaly"}
    columns = without(*(at for at, quantity in found.anomalies.items() if quantity == "bouguer_anomaly"))
    for at, other in permutations(columns, 2):
        found.note_pair(at, other, site)
    found.anomalies |= {at: "height_anomaly" for at in columns if _is_geoid(columns[at], 0.0, 1.0, site)}
    return found


def _is_same(height: Floats, other: Floats, offset: float) -> bool:
    """To the 0.2 % by which gradients vary, and to the rounding of a correction."""
    rest = height - other
    is_level = abs(middle(rest)) < 0.002 * abs(middle(height)) + offset
    allowed = min(0.02 * scatter(height) + offset / 5, 0.3 * scatter(height))
    return is_level and bool(np.isfinite(rest).any()) and scatter(rest) < allowed


def _is_geoid(upper: Floats, lower: Floats | float, share: float, site: Site) -> bool:
    """Whether they differ by that share of the geoid."""
    rest = (upper - lower) / share - site.geoid
    is_level = middle(np.abs(rest)) < min(0.4 * middle(np.abs(site.geoid)), _DATUM)
    return is_level and bool(np.isfinite(rest).any()) and scatter(rest) < 0.3 * scatter(upper) / share


def _is_a_coordinate(column: Floats, site: Site) -> bool:
    """Whether it is a plane over the survey, as an easting in kilometres is."""
    known = np.isfinite(column)
    if known.sum() < 10 or site.is_track:
        return False
    plane = np.column_stack([np.ones(len(column)), site.longitude, site.latitude])[known]
    rest = column[known] - plane @ np.linalg.lstsq(plane, column[known])[0]
    return scatter(rest) < 0.005 * scatter(column)
