"""Every quantity, defined once as an operator on the disturbing potential T.

Synthesis, terrain effects and covariance kernels all read these definitions.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import MEAN_RADIUS, Points

MILLIGAL = 1e-5
EOTVOS = 1e-9
ARCSECOND = np.pi / 648_000
# The free-air anomaly less the attraction of known masses, so they vary with T as it does.
BOUGUER = ("bouguer_anomaly", "complete_bouguer_anomaly")
HEIGHTS = ("height_anomaly", "geoid_height")


def approximate_gravity(points: Points) -> Floats:
    """Normal gravity to 1 part in 10,000 near the ground, which is ample for scaling a residual."""
    surface = 9.780327 * (1 + 0.0053024 * np.sin(np.radians(points.latitude)) ** 2)
    return surface * (MEAN_RADIUS / (MEAN_RADIUS + points.height)) ** 2


@dataclass(frozen=True, eq=False)
class Term:
    """A sum of derivatives of T along the local axes n, e and u, times a factor that varies by point.

    The key "" is T itself, and "nu" its second derivative to the north and up. A derivative of lower order
    than the term's highest is divided by the radius once for each order it lacks:
    {"u": -1, "": -2} is -dT/dr - 2 T / r.
    """

    derivatives: Mapping[str, float]
    factor: Callable[[Points], Floats] | None = None

    @property
    def order(self) -> int:
        return max(map(len, self.derivatives))

    def scale(self, points: Points) -> Floats:
        return np.ones(len(points)) if self.factor is None else self.factor(points)


@dataclass(frozen=True, eq=False)
class Quantity:
    """One functional of the gravity field.

    ``unit_in_si`` converts from the unit that users see. ``typical_noise``, in that unit, is the order of a
    good measurement's error. ``terms`` is the linear operator in spherical approximation, fit for residuals.
    """

    name: str
    long_name: str
    unit: str
    unit_in_si: float
    typical_noise: float
    terms: tuple[Term, ...]

    @property
    def is_gravity(self) -> bool:
        """Whether it is the magnitude of gravity, or that less normal gravity."""
        return self.unit == "mGal"

    @property
    def derivatives(self) -> set[str]:
        """The derivatives of T that the operator reads."""
        return {name for term in self.terms for name in term.derivatives}

    def apply(self, derivatives: Mapping[str, Floats], points: Points, radius: Floats | float) -> Floats:
        """The operator's value in SI, from derivatives of a potential at a distance from the geocentre."""
        total = np.zeros(len(points))
        for term in self.terms:
            scale = term.scale(points)
            for name, coefficient in term.derivatives.items():
                total += scale * coefficient * derivatives[name] / radius ** (term.order - len(name))
        return total

    def for_residuals(self, height_type: str) -> "Quantity":
        """The quantity whose operator links this one's residuals to T.

        A height above sea level is placed with the model's geoid, so the residual geoid is missing from it.
        Gravity at such a height therefore varies as the anomaly does.
        """
        if self.name in BOUGUER:
            return QUANTITIES["gravity_anomaly"]
        if self.name != "gravity":
            return self
        return QUANTITIES["gravity_disturbance" if height_type == "ellipsoidal" else "gravity_anomaly"]

    def follows_from_height(self, height_type: str) -> bool:
        """Whether the field has no say in it: a normal height is only another way to write a geopotential number."""
        return self.name == "geopotential_number" and height_type != "ellipsoidal"

    def __reduce__(self) -> tuple[Callable[[str], "Quantity"], tuple[str]]:
        return _variable, (self.name,)


def _per_gravity(points: Points) -> Floats:
    return 1 / approximate_gravity(points)


def _elevation_per_gravity(points: Points) -> Floats:
    return points.elevation / approximate_gravity(points)


def _north_share(points: Points) -> Floats:
    return np.cos(np.radians(points.azimuth)) / approximate_gravity(points)


def _east_share(points: Points) -> Floats:
    return np.sin(np.radians(points.azimuth)) / approximate_gravity(points)


def _gravity(name: str, long_name: str, derivatives: Mapping[str, float]) -> Quantity:
    return Quantity(name, long_name, "mGal", MILLIGAL, 1.0, (Term(derivatives),))


def _height(name: str, long_name: str, *further: Term) -> Quantity:
    return Quantity(name, long_name, "m", 1.0, 0.02, (Term({"": 1}, _per_gravity), *further))


def _deflection(name: str, long_name: str, *terms: Term) -> Quantity:
    return Quantity(name, f"deflection of the vertical, {long_name}", "arcsec", ARCSECOND, 0.3, terms)


def _gradient(name: str, long_name: str, derivatives: Mapping[str, float]) -> Quantity:
    return Quantity(name, long_name, "Eotvos", EOTVOS, 2.0, (Term(derivatives),))


_ANOMALY = {"u": -1, "": -2}
_AXES = {"n": "north", "e": "east", "u": "up"}

QUANTITIES: dict[str, Quantity] = {
    quantity.name: quantity
    for quantity in (
        _gravity("gravity", "magnitude of gravity", {"u": -1}),
        _gravity("gravity_disturbance", "gravity disturbance", {"u": -1}),
        _gravity("gravity_anomaly", "surface free-air gravity anomaly", _ANOMALY),
        Quantity("disturbing_potential", "disturbing potential", "m2 s-2", 1.0, 0.2, (Term({"": 1}),)),
        _height("height_anomaly", "height anomaly"),
        _height("geoid_height", "geoid height", Term(_ANOMALY, _elevation_per_gravity)),
        _deflection("deflection_north", "north component", Term({"n": -1}, _per_gravity)),
        _deflection("deflection_east", "east component", Term({"e": -1}, _per_gravity)),
        _deflection(
            "deflection", "in an azimuth", Term({"n": -1}, _north_share), Term({"e": -1}, _east_share)
        ),
        _gradient("gravity_anomaly_gradient", "vertical gradient of the anomaly", {"uu": -1, "u": -2, "": 2}),
        *(
            _gradient(f"gradient_{a}{b}", f"second derivative of T, {_AXES[a]}-{_AXES[b]}", {a + b: 1})
            for a, b in ("nn", "ne", "nu", "ee", "eu", "uu")
        ),
        _gravity("bouguer_anomaly", "simple Bouguer anomaly", _ANOMALY),
        _gravity("complete_bouguer_anomaly", "complete Bouguer anomaly", _ANOMALY),
        Quantity("geopotential_number", "geopotential number", "m2 s-2", 1.0, 0.2, (Term({"": -1}),)),
    )
}
GRAVITY = tuple(name for name, quantity in QUANTITIES.items() if quantity.is_gravity)

# Beside heights that are fitted to a vertical datum, a result holds them as they were, and what was added.
DATUM_CORRECTION = _height("datum_correction", "correction to the vertical datum")
GRAVIMETRIC = {
    each.name: replace(each, name=f"gravimetric_{each.name}", long_name=f"gravimetric {each.long_name}")
    for each in map(QUANTITIES.__getitem__, HEIGHTS)
}
VARIABLES = QUANTITIES | {each.name: each for each in (*GRAVIMETRIC.values(), DATUM_CORRECTION)}


def with_datum_variables(quantities: Sequence[Quantity]) -> tuple[Quantity, ...]:
    """All that a result holds if its heights are fitted."""
    unfitted = [GRAVIMETRIC[each.name] for each in quantities if each.name in HEIGHTS]
    return (*quantities, *unfitted, DATUM_CORRECTION) if unfitted else tuple(quantities)


def _variable(name: str) -> Quantity:
    return VARIABLES[name]


def find_quantity(name: str) -> Quantity:
    """The quantity of that name, or an error that lists them."""
    if name not in QUANTITIES:
        raise InputError(f"Unknown quantity {name!r}. Choose from {', '.join(QUANTITIES)}.")
    return QUANTITIES[name]
