"""Which columns of a file hold what: every reading of them, weighed by the header and against a global model."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from geoflow.formats.description import Description
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.ellipsoid import Ellipsoid
from geoflow.geodesy.quantities import BOUGUER, HEIGHTS, MILLIGAL, QUANTITIES
from geoflow.geodesy.units import unit_size
from geoflow.inputs.draft.evidence import agreement, agreement_of_gravity, agreement_of_marks
from geoflow.inputs.draft.heights import HeightChoice, height_choices
from geoflow.inputs.draft.relations import FOOT, FREE_AIR, Relations, find_relations
from geoflow.inputs.draft.sample import Sample, correlation, middle, scatter
from geoflow.inputs.draft.sites import Position, Site, find_positions
from geoflow.inputs.file_reader import LOWEST_ORDINARY_LAND
from geoflow.inputs.plausibility import BOUGUER_GRADIENT, BOUNDS
from geoflow.reference.field import ReferenceField

# The agreement from which a reading counts as confirmed by the model.
CONVINCING = 1.5

# The priors of what a column may be, by what its name says. Most files hold free-air anomalies in mGal.
_ANOMALIES = {"gravity_anomaly": 0.0, "gravity_disturbance": -3.5, "bouguer_anomaly": -3.5}
_UNNAMED = _ANOMALIES | dict.fromkeys(("height_anomaly", "deflection_north", "deflection_east"), -3.5)
_UNITS = {"mGal": 0.0, "um/s2": -3.0, "uGal": -3.5, "m/s2": -3.5}
_NAMED = 5.0
# No other column has the size of gravity by chance.
_MEASURED = 40.0
# Many positions are first tried on this much of the model, and the best few on all of it.
_QUICK_DEGREE, _FEW = 360, 3


@dataclass(frozen=True, eq=False)
class Reading:
    """What the column ``value`` is. For a levelled mark it is the ellipsoidal height, and ``is_difference``.

    ``implied`` is what the rows then say: the free-air anomaly for any kind of gravity, else the quantity.
    ``fit`` is the model's part of the ``evidence``.
    """

    site: Site
    value: int
    quantity: str
    unit: str
    height: HeightChoice
    implied: Floats
    fit: float
    evidence: float
    is_difference: bool = False

    @property
    def roles(self) -> dict[str, int]:
        roles = {"longitude": self.site.position.east, "latitude": self.site.position.north}
        roles["ellipsoidal_height" if self.is_difference else "value"] = self.value
        return roles if self.height.index is None else roles | {"height": self.height.index}


class Trial:
    """The readings of one file. ``crs`` is what the user says of its coordinates."""

    def __init__(
        self,
        description: Description,
        field: ReferenceField,
        label: str,
        variable: str | None = None,
        crs: str | None = None,
    ) -> None:
        self.description, self.variable, self.label, self.crs = description, variable, label, crs
        self.sample, self._field = Sample(description), field
        self.positions = find_positions(self.sample, crs, label)
        latitudes = {
            round(middle(latitude), 6): np.nan_to_num(latitude, nan=middle(latitude))
            for _, latitude in (position.degrees(self.sample.columns) for position in self.positions)
        }
        self._computed = {
            at
            for at, latitude in product(self.sample.gravity_units, latitudes.values())
            if self.sample.kind(at) is None and _is_normal_gravity(self.sample, at, latitude, field.ellipsoid)
        }

    def readings(self) -> list[Reading]:
        """The likeliest first."""
        positions, field = self.positions, self._field
        if len(positions) > _FEW:
            quick = ReferenceField(field.model, max_degree=min(field.degree, _QUICK_DEGREE))
            best = {
                each: max((r.evidence for r in self._at(each, quick)), default=-np.inf) for each in positions
            }
            positions = sorted(positions, key=best.__getitem__)[-_FEW:]
        found = [reading for position in positions for reading in self._at(position, field)]
        return sorted(found, key=lambda reading: -reading.evidence)

    def _at(self, position: Position, field: ReferenceField) -> Iterator[Reading]:
        sample, fixed = self.sample, self.description.fixed
        site = Site(sample, position, field)
        taken = {position.east, position.north, *(at for role, at in fixed.items() if role != "height")}
        spare = [at for at in sample.numeric if at not in taken]
        is_free = self.description.has_free_columns
        relations = find_relations(site, [at for at in spare if at not in sample.gravity_units and is_free])
        values = (
            self._value_columns(spare)
            if is_free
            else [at for at in sample.numeric if at == fixed.get("value")]
        )
        measured = [at for at in values if at in sample.gravity_units]
        if measured:
            heights = height_choices(site, spare, relations, for_gravity=True)
            for at in measured:
                yield from self._as_gravity(site, at, heights, spare, relations)
        heights = height_choices(site, spare, relations, for_gravity=False)
        for at in values:
            if at not in measured:
                yield from self._as_anomaly(site, at, heights, relations)
        if is_free:
            yield from self._as_marks(site, spare, relations)

    def _value_columns(self, spare: list[int]) -> list[int]:
        kind = self.sample.kind
        values = [at for at in spare if kind(at) in (None, "anomaly", *QUANTITIES)]
        values = [at for at in values if at not in self._computed] or values
        # Nothing but heights is terrain.
        return values or [at for at in spare if kind(at) in ("height", "depth") and len(spare) == 1]

    def unit_of(self, index: int) -> str | None:
        """As the file states it."""
        own = self.sample.meanings[index].unit if self.description.has_free_columns else None
        return own or self.description.stated.unit

    def _as_gravity(
        self, site: Site, at: int, heights: list[HeightChoice], spare: list[int], relations: Relations
    ) -> Iterator[Reading]:
        unit = self.sample.gravity_units[at]
        values = np.where(site.is_placed, self.sample.columns[at], np.nan) * (unit_size(unit, "mGal") or 1.0)
        for height in heights:
            anomaly = (values - site.field.ellipsoid.normal_gravity(site.latitude, height.metres)) / MILLIGAL
            anomaly -= FREE_AIR * site.geoid * (height.type == "ellipsoidal")
            # A model at the height of a far-fetched reading would cost time, and change nothing.
            level = middle(height.metres) * (abs(middle(anomaly)) < 300)
            residual = anomaly - site.model("gravity_anomaly", level)
            fit = agreement_of_gravity(residual, height.metres, site, height.is_flown)
            if (
                height.index is not None
                and (deep := self.sample.columns[height.index] < LOWEST_ORDINARY_LAND).any()
            ):
                # The few stations at sea or in a mine would be passed over as wild.
                fit -= math.log1p(middle(np.abs(residual[deep])) / (middle(np.abs(residual)) + 30))
            prior = site.position.prior + height.prior + _NAMED * (self.sample.kind(at) == "gravity")
            prior += _confirmation(site, anomaly, height, unit, spare, relations) if fit > -20 else 0.0
            yield Reading(site, at, "gravity", unit, height, anomaly, fit + 6, fit + _MEASURED + prior)

    def _as_anomaly(
        self, site: Site, at: int, heights: list[HeightChoice], relations: Relations
    ) -> Iterator[Reading]:
        column = np.where(site.is_placed, self.sample.columns[at], np.nan)
        heights = [each for each in heights if each.index != at]
        usual = max(heights, key=lambda each: each.prior)
        for quantity, unit, rarity, prior in self._quantities(at, relations):
            own = QUANTITIES[quantity]
            values = column * (unit_size(unit, own.unit) or 1.0) / own.unit_in_si
            size, bounds = middle(np.abs(values)), BOUNDS[own.unit]
            if not bounds.least <= size <= bounds.median:
                rarity -= 20
            for height in heights if own.is_gravity and rarity > -20 else [usual]:
                implied = values - FREE_AIR * site.geoid * (quantity == "gravity_disturbance")
                implied += BOUGUER_GRADIENT / MILLIGAL * height.metres.clip(0) * (quantity in BOUGUER)
                name = (
                    "gravity_anomaly"
                    if own.is_gravity
                    else "height_anomaly"
                    if quantity in HEIGHTS
                    else quantity
                )
                level = middle(height.metres) * (height.prior > usual.prior - 3)
                residual = implied - site.model(name, level)
                fit = rarity + agreement(
                    values, residual, height.metres if own.is_gravity else None, site, own.unit
                )
                total = fit + prior + site.position.prior + height.prior - usual.prior
                if own.is_gravity and quantity not in BOUGUER:
                    # Free-air anomalies rise with the ground, and fall with the depth of the sea.
                    total += min(2 * correlation(implied, height.metres), 0.0)
                yield Reading(site, at, quantity, unit, height, implied, fit, total)

    def _quantities(self, at: int, relations: Relations) -> Iterator[tuple[str, str, float, float]]:
        """Each with a unit, how rare the two are, and what speaks for them in this column."""
        kind, stated = self.sample.kind(at), self.unit_of(at)
        said = self.description.stated.quantity or kind
        # Many a column of anomalies is headed "gravity".
        quantities = (
            _ANOMALIES if said in ("gravity", "anomaly") else {said: 0.0} if said in QUANTITIES else _UNNAMED
        )
        prior = _NAMED * (said in (*QUANTITIES, "anomaly"))
        if said is None:
            prior -= 8.0 * (at in relations.derived) + 4.0 * relations.is_height(at)
            prior -= 10.0 * (self.sample.decimals[at] == 0 and self.sample.counts(at))
        prior -= 20.0 * (np.nanstd(self.sample.columns[at]) == 0)
        for quantity, rarity in quantities.items():
            own = QUANTITIES[quantity].unit
            related = (
                0.0 if at not in relations.anomalies else 4.0 if relations.anomalies[at] == quantity else -4.0
            )
            if stated and unit_size(stated, own):
                yield quantity, stated, rarity, prior + related + 1
            elif not (stated and any(unit_size(stated, other) for other in BOUNDS)) or len(quantities) == 1:
                for unit, unusual in _UNITS.items() if own == "mGal" else [(own, 0.0)]:
                    # Gravity itself, measured or normal, shows that the file uses this unit.
                    unusual *= unit not in self.sample.gravity_units.values()
                    shown = (
                        -unusual - 4.0 * (unit != relations.unit) if relations.unit and own == "mGal" else 0.0
                    )
                    yield quantity, unit, rarity + unusual, prior + related + shown

    def _as_marks(self, site: Site, spare: list[int], relations: Relations) -> Iterator[Reading]:
        sample = self.sample
        free = [at for at in spare if sample.kind(at) in (None, "height") and not relations.is_anomaly(at)]
        for upper, lower in permutations(free[:24], 2):
            types = sample.meanings[upper].height_type, sample.meanings[lower].height_type
            if types[0] == "orthometric" or types[1] == "ellipsoidal":
                continue
            named = (sample.kind(upper) == "height") + (sample.kind(lower) == "height")
            stated = unit_size(sample.meanings[lower].unit or "", "m")
            for scale, rarity in [(stated, 0.0)] if stated else [(1.0, 0.0), (FOOT, -3.0)]:
                height = HeightChoice(lower, scale * sample.filled(lower), 0.0, scale)
                values = np.where(
                    site.is_placed, scale * (sample.columns[upper] - sample.columns[lower]), np.nan
                )
                if (
                    not 0 < middle(np.abs(values)) < BOUNDS["m"].median
                    or middle(height.metres) < LOWEST_ORDINARY_LAND
                ):
                    continue
                fit = (
                    rarity
                    + _UNNAMED["height_anomaly"]
                    + agreement_of_marks(height.metres, values - site.geoid, site)
                )
                prior = site.position.prior + 2.5 * named + 2.0 * sum(map(bool, types))
                unit = sample.meanings[lower].unit if stated else "ft" if scale == FOOT else "m"
                yield Reading(
                    site, upper, "height_anomaly", str(unit), height, values, fit, fit + prior, True
                )

    def as_terrain(self, readings: list[Reading]) -> Reading | None:
        """The reading whose columns are those of a terrain grid, if the values are heights on a lattice."""
        description, best = self.description, readings[0]
        if description.stated.quantity in QUANTITIES or description.format in ("GTX", "ISG"):
            return None
        if not (description.is_grid or (best.site.is_lattice and len(description.sample) == 3)):
            return None
        name = (description.names[best.value] if description.names else "").lower()
        heights, kind = description.sample[best.value], self.sample.kind(best.value)
        # Heights in metres resemble anomalies in gravity units.
        fits = best.fit >= CONVINCING and best.unit != "um/s2" or best.quantity == "gravity"
        are_lengths = kind == "height" or unit_size(self.unit_of(best.value) or "", "m")
        is_named = re.search(r"topo|elev|terrain|bathy|\b(dem|dtm)\b", name)
        if not is_named and (
            fits or kind in QUANTITIES or not (are_lengths or np.nanmax(np.abs(heights)) > 300)
        ):
            return None

        def unlikeness(reading: Reading) -> float:
            """Free-air anomalies follow the terrain."""
            plate, anomaly = 0.1 * self.sample.columns[reading.value], reading.site.model("gravity_anomaly")
            return scatter(plate - anomaly) / (scatter(plate) + scatter(anomaly) + 1e-9)

        usual = self.positions[0].prior - 1
        return min(
            (each for each in readings if each.site.position.prior > usual), key=unlikeness, default=best
        )


def _is_normal_gravity(sample: Sample, at: int, latitude: Floats, ellipsoid: Ellipsoid) -> bool:
    """Whether some year's formula gives the column to its rounding, on the ellipsoid or at the stations."""
    values = sample.filled(at) * (unit_size(sample.gravity_units[at], "mGal") or 1.0)
    formula = np.column_stack([np.ones(len(values)), np.sin(np.radians(latitude)) ** 2])
    columns = [each for each in map(sample.filled, sample.numeric[:40]) if 0 < each.max() < 15_000]
    for height in [np.zeros(len(values)), *columns] if len(values) > 5 else ():
        rest = (values - ellipsoid.normal_gravity(latitude, height)) / MILLIGAL
        # The formula of 1930 differs most, by 16 mGal at the equator.
        if abs(middle(rest)) < 17 and scatter(
            rest - formula @ np.linalg.lstsq(formula, rest)[0]
        ) < 0.04 + 0.0002 * scatter(height):
            return True
    return False


def _confirmation(
    site: Site, anomaly: Floats, height: HeightChoice, unit: str, spare: list[int], relations: Relations
) -> float:
    """What speaks for an anomaly from measured gravity: each kind of anomaly in the file that follows from it.

    Old formulas and the atmosphere make up to 1.7 mGal of difference.
    """
    above_sea = height.metres - site.geoid * (height.type == "ellipsoidal")
    following = {
        "gravity_anomaly": anomaly,
        "gravity_disturbance": anomaly + FREE_AIR * site.geoid,
        "bouguer_anomaly": anomaly - BOUGUER_GRADIENT / MILLIGAL * above_sea,
    }
    found: dict[int, float] = {}
    for at, each, (quantity, expected) in product(spare, {unit, "mGal"}, following.items()):
        rest = site.sample.columns[at] * (unit_size(each, "mGal") or 1.0) / MILLIGAL - expected
        known = site.sample.kind(at) or relations.anomalies.get(at)
        is_same = abs(middle(rest)) < 1.8 and 0 < scatter(rest) < min(0.3 * scatter(expected), 0.3)
        if is_same and known in (None, "anomaly", quantity):
            weight = 5.0 - 1.5 * (quantity == "gravity_disturbance" != known)
            found[at] = max(found.get(at, 0.0), weight)
    return sum(found.values())
