"""Which columns of a file hold what, judged by how well each reading of them fits a global model."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from geoflow.catalog.fields import HIGHEST_HEIGHT, LOWEST_HEIGHT, ROLES
from geoflow.errors import InputError
from geoflow.formats.base.contents import Description, Stated
from geoflow.formats.base.headings import Heading, read_heading
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.geodesy.units import unit_size, units_like
from geoflow.inputs.plausibility import BOUNDS, typical
from geoflow.reference.field import ReferenceField

# The evidence, a logarithm of odds, from which a reading counts as confirmed by the model.
CONVINCING = 1.5

_ROWS = 60
# For each quantity that is tried unasked: the evidence it starts with, its usual size, and the misfit to be
# expected from the best model, in its own unit.
_TRIED = {
    "gravity": (4.0, 30.0, 3.0),
    "gravity_anomaly": (0.0, 30.0, 3.0),
    "height_anomaly": (-1.0, 30.0, 0.7),
    "deflection_north": (-1.0, 5.0, 1.5),
    "deflection_east": (-1.0, 5.0, 1.5),
}
# What a header suggests. The first match counts, and a quantity's own name comes before all.
_HINTS = {
    r"dist": "gravity_disturbance",
    r"zeta|geoid|undul|height.?anom|ssh": "height_anomaly",
    r"anom|free|\bfaa?\b": "gravity_anomaly",
    r"\bxi\b": "deflection_north",
    r"\beta\b": "deflection_east",
}


@dataclass(frozen=True)
class Reading:
    """Roles with the index of their column, and what the values then are."""

    roles: dict[str, int]
    quantity: str
    unit: str
    evidence: float


class Trial:
    """The readings of one file."""

    def __init__(
        self, description: Description, field: ReferenceField, label: str, variable: str | None = None
    ) -> None:
        self.description, self.variable, self._field = description, variable, field
        self.known = {role: index for role, index in description.roles.items() if role in ROLES[:-1]}
        if "value" not in self.known and len(description.sample) == 3 and "height" in self.known:
            self.known["value"] = self.known.pop("height")  # Nothing but heights: terrain.
        self._numeric = [
            index for index, column in enumerate(description.sample) if np.isfinite(column).mean() > 0.1
        ]
        self._models: dict[tuple[int, int, int | None], dict[str, Floats]] = {}
        if not description.names and _has_split_angles(description.sample):
            raise InputError(
                f"{label}: minutes seem to be in columns of their own. Join them, as in -34:07:30."
            )
        self.orders = self._coordinate_orders()
        if not self.orders:
            raise InputError(
                f"{label}: no two neighbouring columns look like latitude and longitude in degrees. "
                "Give the file a header that names them, and convert projected coordinates first."
            )
        placed = np.flatnonzero(
            np.isfinite(sum(description.sample[index] for index in self.orders[0].values()))
        )
        rows = np.random.default_rng(0).choice(placed, min(len(placed), _ROWS), replace=False)
        self._columns = [column[rows] for column in description.sample]

    def readings(self) -> list[Reading]:
        """The likeliest first."""
        found = [
            reading
            for order in self.orders
            for value in self._value_columns(order)
            for reading in self._readings_of({**self.known, **order, "value": value})
        ]
        return sorted(found, key=lambda reading: -reading.evidence)

    def _coordinate_orders(self) -> list[dict[str, int]]:
        roles, sample = self.known, self.description.sample
        if "longitude" in roles and "latitude" in roles:
            return [{role: roles[role] for role in ("longitude", "latitude")}]
        size = {index: np.nanmax(np.abs(sample[index])) for index in self._numeric}
        angles = [index for index in size if size[index] <= 360 and roles.get("value") != index]
        pairs = [(a, a + 1) for a in angles if a + 1 in angles and min(size[a], size[a + 1]) <= 90]
        # Columns of whole numbers are more likely to count stations or lines.
        pairs.sort(key=lambda pair: sum(_is_whole(sample[index]) for index in pair))
        return [
            {"longitude": east, "latitude": north}
            for pair in pairs[:1]
            for east, north in (pair, pair[::-1])
            if size[north] <= 90
        ]

    def _spare(self, roles: dict[str, int]) -> list[int]:
        """Numeric columns without a role. In a file with no header, those before the position are labels."""
        start = 0 if self.description.names else min(roles["longitude"], roles["latitude"])
        spare = [index for index in self._numeric if index >= start and index not in roles.values()]
        return [index for index in spare if np.isfinite(self._columns[index]).any()]

    def _value_columns(self, order: dict[str, int]) -> list[int]:
        roles = {**self.known, **order}
        if "value" in roles:
            return [roles["value"]]
        spare = self._spare(roles)
        if self.description.names:
            spare = [index for index in spare if self.heading(index).role in (None, "value")]
        spare = [
            index for index in spare if not re.search(r"boug|\b[cs]?ba\b", self.heading(index).stem)
        ] or spare
        return [index for index in spare if np.nanstd(self._columns[index]) > 0] or spare

    def heading(self, index: int) -> Heading:
        """What the header says of a column."""
        return read_heading(self.description.names[index] if self.description.names else "")

    def stated(self, roles: dict[str, int]) -> Stated:
        """What the file says, once the columns have these roles."""
        stated, value = self.description.stated, self.heading(roles["value"])
        height = self.heading(roles["height"]) if "height" in roles else read_heading("")
        return replace(
            stated,
            unit=stated.unit or value.unit,
            height_unit=stated.height_unit or height.length_unit,
            height_type=stated.height_type or height.height_type,
        )

    def _readings_of(self, roles: dict[str, int]) -> Iterator[Reading]:
        stated, values = self.stated(roles), self._columns[roles["value"]]
        name = self.heading(roles["value"]).stem
        said = stated.quantity or (name.replace(" ", "_") if name.replace(" ", "_") in QUANTITIES else None)
        hint = next((quantity for pattern, quantity in _HINTS.items() if re.search(pattern, name)), None)
        absolute = _unit_of_gravity(values)
        if said in (None, "gravity"):  # Many a column of anomalies is headed "gravity".
            said = "gravity" if absolute else None
        roles = self._with_height(roles, absolute if said == "gravity" else None)
        for quantity in [said] if said else dict.fromkeys([*list(_TRIED)[1:], hint or "gravity_anomaly"]):
            own = QUANTITIES[quantity].unit
            units = {own: 0.0} | ({"um/s2": -2.0, "uGal": -1.0, "m/s2": -1.0} if own == "mGal" else {})
            if stated.unit and unit_size(stated.unit, own):
                units = {stated.unit: 1.0}
            elif quantity == "gravity" and absolute:
                units = {absolute: 0.0}
            for unit, prior in units.items():
                prior += 4.0 * (quantity == said) + 3.0 * (quantity == hint)
                reading = Reading(roles, quantity, unit, 0.0)
                yield replace(reading, evidence=prior + self._evidence(reading))

    def _with_height(self, roles: dict[str, int], gravity_unit: str | None) -> dict[str, int]:
        """Find the heights, where the header does not name them."""
        if "height" in roles:
            return roles
        spare = [
            index
            for index in self._spare(roles)
            if np.nanmin(self._columns[index]) >= LOWEST_HEIGHT
            and np.nanmax(self._columns[index]) <= HIGHEST_HEIGHT
        ]
        named = [
            index
            for index in spare
            if self.heading(index).role == "height" or self.heading(index).stem == "z"
        ]
        if named:
            return {
                **roles,
                "height": min(named, key=lambda index: self.heading(index).height_type == "ellipsoidal"),
            }
        if gravity_unit is not None:
            options = [roles, *({**roles, "height": index} for index in spare)]
            return min(
                options,
                key=lambda option: typical(self._observed(Reading(option, "gravity", gravity_unit, 0))),
            )
        if not self.description.names:
            for index in spare:
                if index < roles["value"] or _middle(np.abs(self._columns[index])) > 100:
                    return {**roles, "height": index}
        return roles

    def _points(self, roles: dict[str, int], afloat: bool = True) -> Points:
        height = np.nan_to_num(self._columns[roles["height"]]) if "height" in roles else np.zeros(1)
        height = height * (unit_size(self.stated(roles).height_unit or "m", "m") or 1.0)
        longitude, latitude = (self._columns[roles[role]] for role in ("longitude", "latitude"))
        # An impossible position is left for the reader to refuse, by its line.
        return Points(
            longitude, latitude.clip(-90, 90), height.clip(0 if afloat else LOWEST_HEIGHT, HIGHEST_HEIGHT)
        )

    def _observed(self, reading: Reading, afloat: bool = True) -> Floats:
        """The values in the quantity's unit. Gravity is turned into its anomaly."""
        quantity = QUANTITIES[reading.quantity]
        values = self._columns[reading.roles["value"]] * (unit_size(reading.unit, quantity.unit) or 1.0)
        if reading.quantity == "gravity":
            points = self._points(reading.roles, afloat)
            values = values - self._field.ellipsoid.normal_gravity(points.latitude, points.height)
        return values / quantity.unit_in_si

    def _modelled(self, roles: dict[str, int], quantity: str) -> Floats:
        key = (roles["longitude"], roles["latitude"], roles.get("height"))
        if key not in self._models:
            quantities = [QUANTITIES[name] for name in (*list(_TRIED)[1:], "gravity_disturbance")]
            self._models[key] = self._field.evaluate(
                quantities, self._field.locate(self._points(roles), "orthometric")
            )
        name = {"gravity": "gravity_anomaly", "geoid_height": "height_anomaly"}.get(quantity, quantity)
        return self._models[key].get(name, np.zeros(1)) / QUANTITIES[name].unit_in_si

    def _evidence(self, reading: Reading) -> float:
        """How unlikely it is that the level and the pattern of the values agree this well by chance."""
        start, usual, expected = _TRIED.get(reading.quantity, _TRIED["gravity_anomaly"])
        observed = self._observed(reading)
        residual = observed - self._modelled(reading.roles, reading.quantity)
        if typical(observed) > BOUNDS[QUANTITIES[reading.quantity].unit].median:
            return start - 20.0
        level = np.log(max(typical(observed), usual) / max(typical(residual), expected))
        pattern = np.log((_scatter(observed) + expected / 30) / (_scatter(residual) + expected / 30))
        # Values near zero would otherwise fit wherever the model happens to be small.
        tiny = 3.0 * (typical(observed) < expected / 30)
        return float(start + level + np.clip(2 * pattern, -2, 4) - tiny)

    def is_disturbance(self, reading: Reading) -> bool:
        """Whether anomalies are clearly off by the geoid's share of gravity, which tells the two apart."""
        residual = self._observed(reading) - self._modelled(reading.roles, "gravity_disturbance")
        gap = typical(
            self._modelled(reading.roles, "gravity_disturbance")
            - self._modelled(reading.roles, "gravity_anomaly")
        )
        return gap > max(4.0, 2 * _scatter(residual), 4 * abs(_middle(residual)))

    def has_water_depths(self, reading: Reading) -> bool:
        """Whether stations with negative heights fit better on the sea surface."""
        sample, roles = self.description.sample, reading.roles
        rows = np.flatnonzero(sample[roles["height"]] < 0)
        deep = Trial(
            replace(self.description, sample=[column[rows] for column in sample], roles=roles),
            self._field,
            "",
        )
        name = "gravity_anomaly" if reading.quantity == "gravity" else reading.quantity
        below = self._field.locate(deep._points(roles, afloat=False), "orthometric")
        there = self._field.evaluate([QUANTITIES[name]], below)[name] / QUANTITIES[name].unit_in_si
        afloat = deep._observed(reading) - deep._modelled(roles, reading.quantity)
        return typical(afloat) < typical(deep._observed(reading, afloat=False) - there)

    def terrain_roles(self, best: Reading) -> dict[str, int] | None:
        """The columns of a terrain grid, if the values are heights on a lattice and fit no quantity."""
        description, sample = self.description, self.description.sample
        longitude, latitude = (sample[best.roles[role]] for role in ("longitude", "latitude"))
        on_lattice = 2 * max(len(np.unique(longitude)), len(np.unique(latitude))) < len(longitude)
        if description.stated.quantity or description.format in ("GTX", "ISG"):
            return None
        if not (description.is_grid or (on_lattice and len(sample) == 3)):
            return None
        name, heights = self.heading(best.roles["value"]).stem, sample[best.roles["value"]]
        # Heights in metres resemble anomalies in gravity units.
        fits = best.evidence >= CONVINCING and best.unit != "um/s2"
        are_lengths = name in ("height", "z") or unit_size(self.stated(best.roles).unit or "", "m")
        is_named = re.search(r"topo|elev|terrain|bathy|\b(dem|dtm)\b", name)
        if not is_named and (fits or not (are_lengths or np.nanmax(np.abs(heights)) > 300)):
            return None

        def likeness(order: dict[str, int]) -> float:
            """Free-air anomalies follow the terrain."""
            plate = 0.1 * self._columns[best.roles["value"]]
            anomaly = self._modelled({**order, "value": best.roles["value"]}, "gravity_anomaly")
            return _scatter(plate - anomaly) / (_scatter(plate) + _scatter(anomaly) + 1e-9)

        return {**min(self.orders, key=likeness), "value": best.roles["value"]}


def _unit_of_gravity(values: Floats) -> str | None:
    """The unit in which the values would be gravity itself, which is all but constant."""
    middle = _middle(values)
    units = [unit for unit, size in units_like("mGal").items() if 8.5 < middle * size < 10]
    return units[0] if units and _scatter(values) < 0.005 * middle else None


def _has_split_angles(sample: list[Floats]) -> bool:
    """Whether whole degrees and their minutes, with or without seconds, come twice in a row."""
    finite = [column[np.isfinite(column)] for column in sample]
    degrees = [len(each) > 0 and _is_whole(each) and np.abs(each).max() <= 360 for each in finite]
    sixtieths = [len(each) > 0 and 0 <= each.min() < each.max() < 60 for each in finite]
    return any(
        all(degrees[at] and all(sixtieths[at + 1 : at + parts]) for at in (first, first + parts))
        and 2 * len(np.unique(finite[first])) <= len(finite[first])  # These are not the stations' numbers.
        for parts in (2, 3)
        for first in range(len(sample) - 2 * parts)
    )


def _is_whole(column: Floats) -> bool:
    return bool(np.all(np.nan_to_num(column) % 1 == 0))


def _middle(values: Floats) -> float:
    return float(np.nanmedian(values))


def _scatter(values: Floats) -> float:
    """A standard deviation that a few wild values do not move."""
    return float(np.ptp(np.nanpercentile(values, [10, 90])) / 2.56)
