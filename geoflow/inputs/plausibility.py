"""Values that cannot be what the catalog says they are, and the likely cause.

What is impossible on Earth is refused. What only disagrees with the reference model draws a warning, since a
small survey can disagree with it by chance.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.ellipsoid import Ellipsoid
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import BOUGUER, MILLIGAL, QUANTITIES, Quantity
from geoflow.geodesy.units import units_like
from geoflow.reference.field import ReferenceField


class Bounds(NamedTuple):
    """Magnitudes in a quantity's own unit: of any one value, of the median, and of the largest at least."""

    single: float
    median: float
    least: float


# The Earth's extremes are 970 mGal, 107 m and 100 arcseconds. Gravity is bounded by its anomaly.
BOUNDS = {
    "mGal": Bounds(5000, 1200, 0.02),
    "m": Bounds(300, 130, 0),
    "m2 s-2": Bounds(3000, 1300, 0),
    "arcsec": Bounds(600, 100, 0.02),
    "Eotvos": Bounds(20_000, 1200, 1e-4),
}
# The attraction of a plate of rock, per metre of its thickness.
BOUGUER_GRADIENT = 0.1119 * MILLIGAL

_FEWEST = 20
_NEAR_GROUND = 20_000.0


class Fault(NamedTuple):
    """The index of a value that shows a fault, and what to tell the user."""

    row: int
    message: str


def find_fault(quantity: Quantity, points: Points, values: Floats, ellipsoid: Ellipsoid) -> Fault | None:
    """The first reason why these SI values cannot be that quantity, if there is one."""
    bounds = BOUNDS[quantity.unit]
    size = _magnitudes(quantity, points, values, ellipsoid)
    middle = typical(size)
    swapped = _swap(points) if quantity.name == "gravity" and middle > 300 else None
    if swapped is not None and typical(_magnitudes(quantity, swapped, values, ellipsoid)) < min(
        middle / 5, 200
    ):
        return Fault(
            int(np.argmax(size >= middle)),
            f"gravity is typically {middle:,.0f} mGal from normal gravity, but fits with latitude and "
            "longitude swapped. Check `columns`",
        )
    if middle > bounds.median:
        index = int(np.argmax(size >= middle))
        return Fault(
            index, f"{_impossible(quantity, values[index])}. {_cause(quantity, points, values, ellipsoid)}"
        )
    marker = find_marker(values / quantity.unit_in_si) if quantity.is_gravity else None
    if size.max() > bounds.single or marker is not None:
        index = int(np.argmax(size > bounds.single)) if marker is None else marker
        advice = "Correct or remove the row. If the value marks a missing one, give it as `no_data`"
        return Fault(index, f"{_impossible(quantity, values[index])}. {advice}")
    on_the_ground = len(points) >= _FEWEST and points.height.max() < _NEAR_GROUND
    if on_the_ground and quantity.name != "gravity" and 0 < size.max() < bounds.least:
        return Fault(
            int(np.argmax(size)),
            f"no value is beyond {size.max():.2g} {quantity.unit}, too small for {quantity.name}. "
            "Are they in SI units? Set `unit`",
        )
    return None


def find_marker(values: Floats) -> int | None:
    """The index of the first value that is all nines, such as -999.9, and so stands for a missing one."""
    size = np.abs(values)
    for index in np.flatnonzero((size > 998.9) & (size > 1.2 * typical(values))):
        if re.fullmatch(r"9{3,}(\.9+)?", f"{size[index]:.12g}"):
            return int(index)
    return None


def _magnitudes(quantity: Quantity, points: Points, values: Floats, ellipsoid: Ellipsoid) -> Floats:
    """How far each value is from the normal field, in the quantity's unit."""
    if quantity.unit == "arcsec":
        # The normal plumb line curves by up to 0.2 arcseconds a kilometre, and deflections include that.
        return np.abs(values) / quantity.unit_in_si / (1 + points.height.clip(0) / 100_000)
    if quantity.name == "geopotential_number":
        return np.abs(
            values - ellipsoid.normal_potential + ellipsoid.potential(points.latitude, points.height)
        )
    if quantity.name != "gravity":
        return np.abs(values) / quantity.unit_in_si
    size = np.abs(values - ellipsoid.normal_gravity(points.latitude, points.height))
    # A negative height may be the depth of the water under a ship, which has its own warning.
    if (below := points.height < 0).any():
        afloat = values[below] - ellipsoid.normal_gravity(points.latitude[below], np.zeros(below.sum()))
        size[below] = np.minimum(size[below], np.abs(afloat))
    return size / MILLIGAL


def _swap(points: Points) -> Points | None:
    """The points with latitude and longitude exchanged, if they are then still on the Earth."""
    if np.abs(points.longitude).max() > 90:
        return None
    return replace(points, longitude=points.latitude, latitude=points.longitude)


def _impossible(quantity: Quantity, value: float) -> str:
    where = " at this latitude and height" if quantity.name == "gravity" else ""
    return f"{value / quantity.unit_in_si:.10g} {quantity.unit} cannot be {quantity.name}{where}"


def _cause(quantity: Quantity, points: Points, values: Floats, ellipsoid: Ellipsoid) -> str:
    def fits(other: Quantity, at: Points, candidates: Floats) -> bool:
        return bool(np.median(_magnitudes(other, at, candidates, ellipsoid)) < BOUNDS[other.unit].median)

    gravity, written = QUANTITIES["gravity"], values / quantity.unit_in_si
    if quantity is not gravity and fits(gravity, points, written * MILLIGAL):
        return "It looks like gravity itself: write `quantity: gravity`"
    if quantity is gravity:
        for unit, size in units_like("mGal").items():
            if fits(gravity, points, written * size):
                return f"The values look like {unit}: write `unit: {unit}`"
        if fits(gravity, replace(points, height=0 * points.height), points.height.clip(0, 1e6) * MILLIGAL):
            return "The heights look like gravity: check the order of `columns`"
        if fits(QUANTITIES["gravity_anomaly"], points, values):
            return (
                "The values look like anomalies: write `quantity: gravity_anomaly`. "
                "Readings relative to a base must first be tied to absolute gravity"
            )
        return "Check `columns`, `unit` and the heights, which must be in metres"
    if quantity.name == "geopotential_number":
        return "Check the heights, and set `unit: gpu` if the values are in geopotential units"
    if quantity.unit in ("Eotvos", "m2 s-2"):
        return "Subtract the normal field if it is still in the values, or set `unit`"
    smaller = [unit for unit, size in units_like(quantity.unit).items() if size < quantity.unit_in_si]
    return f"Check `columns` and `quantity`, or set `unit` if the values are in {' or '.join(smaller)}"


def anomalous_parts(
    quantity: Quantity, points: Points, values: Floats, field: ReferenceField, height_type: str
) -> tuple[Floats, Floats]:
    """The values and the model's, both without the normal field."""
    located, is_magnitude = field.locate(points, height_type), quantity.name == "gravity"
    normal = field.ellipsoid.normal_gravity(located.latitude, located.height) if is_magnitude else 0.0
    plate = BOUGUER_GRADIENT * located.elevation if quantity.name in BOUGUER else 0.0
    return values - normal, field.evaluate([quantity], located)[quantity.name] - normal - plate


def doubt(
    quantity: Quantity, points: Points, values: Floats, field: ReferenceField, height_type: str
) -> str | None:
    """A common slip under which these SI values would fit the reference model far better, if there is one."""
    if len(points) < _FEWEST:
        return None
    anomalous = partial(anomalous_parts, quantity, field=field, height_type=height_type)
    observed, modelled = anomalous(points, values)
    misfit = typical(observed - modelled)
    if misfit < max(
        0.7 * min(typical(observed), typical(modelled)), 5 * quantity.typical_noise * quantity.unit_in_si
    ):
        return None
    for slip, (ours, theirs) in _slips(quantity, points, values, observed, modelled, anomalous):
        # Agreeing on average could be luck, so the pattern must agree as well.
        follows = np.std(ours - theirs) < 0.8 * min(np.std(ours), 2 * np.std(theirs))
        if follows and typical(ours - theirs) < 0.6 * misfit:
            return (
                f"the values differ from the reference model by typically {misfit / quantity.unit_in_si:.3g} "
                f"{quantity.unit}, but only by {typical(ours - theirs) / quantity.unit_in_si:.3g} if {slip}"
            )
    return None


def _slips(
    quantity: Quantity,
    points: Points,
    values: Floats,
    observed: Floats,
    modelled: Floats,
    anomalous: Callable[[Points, Floats], tuple[Floats, Floats]],
) -> Iterator[tuple[str, tuple[Floats, Floats]]]:
    """Each slip in words, with the values and the model's once it is undone. The cheap ones come first."""
    if quantity.name != "gravity":
        yield "their sign is reversed. Check the file's convention", (-observed, modelled)
        for unit, size in units_like(quantity.unit).items():
            yield f"they are in {unit}. Check `unit`", (observed * size / quantity.unit_in_si, modelled)
    if quantity.name in ("gravity_anomaly", "gravity_disturbance"):
        free_air = observed + BOUGUER_GRADIENT * points.height.clip(0, 9000)
        yield "they are Bouguer anomalies. Write `quantity: bouguer_anomaly`", (free_air, modelled)
    if quantity.name in BOUGUER:
        reduced = observed - BOUGUER_GRADIENT * points.height.clip(0, 9000)
        yield "they are free-air anomalies. Write `quantity: gravity_anomaly`", (reduced, modelled)
    if quantity.name == "gravity":
        in_metres = replace(points, height=0.3048 * points.height)
        yield (
            "the heights are in feet. Give metres, or call the column height_ft",
            anomalous(in_metres, values),
        )
    if (swapped := _swap(points)) is not None:
        yield "latitude and longitude are swapped. Check `columns`", anomalous(swapped, values)


def typical(differences: Floats) -> float:
    """The median magnitude."""
    return float(np.nanmedian(np.abs(differences)))
