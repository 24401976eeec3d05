"""Quantities from the derivatives of T, without the spherical approximation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.ellipsoid import Ellipsoid
from geoflow.geodesy.points import MEAN_RADIUS, Points
from geoflow.geodesy.quantities import BOUGUER, Quantity


@dataclass(frozen=True, eq=False)
class LocalField:
    """The gravity field at some points, known by derivatives of T along the ellipsoid's local axes.

    The points lie higher by ``crust_shift`` than the heights that a user gave for them.
    """

    ellipsoid: Ellipsoid
    w0: float
    points: Points
    derivatives: Mapping[str, Floats]
    crust_shift: Floats | float = 0.0

    def value(self, quantity: Quantity) -> Floats:
        """The quantity by its exact form where it has one, and otherwise by its linear operator."""
        if quantity.name in _EXACT:
            return _EXACT[quantity.name][1](self)
        _, radius = self.ellipsoid.geocentric(self.points.latitude, self.points.height)
        return quantity.apply(self.derivatives, self.points, radius)

    @cached_property
    def _normal_vector(self) -> tuple[Floats, Floats]:
        return self.ellipsoid.normal_gravity_vector(self.points.latitude, self.points.height)

    @cached_property
    def _normal_gravity(self) -> Floats:
        north, up = self._normal_vector
        return np.sqrt(north**2 + up**2)

    @cached_property
    def _zenith(self) -> tuple[Floats, Floats, Floats]:
        """Minus the gradient of W, to the north, the east and up."""
        north, up = self._normal_vector
        return -north - self.derivatives["n"], -self.derivatives["e"], -up - self.derivatives["u"]

    def gravity(self) -> Floats:
        north, east, up = self._zenith
        return np.sqrt(north**2 + east**2 + up**2)

    def gravity_disturbance(self) -> Floats:
        return self.gravity() - self._normal_gravity

    def gravity_anomaly(self) -> Floats:
        telluroid = self.points.height - self._above_telluroid()
        return self.gravity() - self.ellipsoid.normal_gravity(self.points.latitude, telluroid)

    def height_anomaly(self) -> Floats:
        return self._above_telluroid() - self.crust_shift

    def geopotential_number(self) -> Floats:
        return (
            self.w0
            - self.ellipsoid.potential(self.points.latitude, self.points.height)
            - self.derivatives[""]
        )

    def _above_telluroid(self) -> Floats:
        """Bruns's formula with normal gravity half way to the telluroid, which makes it exact to 0.01 mm."""
        excess = self.derivatives[""] - (self.w0 - self.ellipsoid.normal_potential)
        first = excess / self._normal_gravity
        return first / (1 + first / (MEAN_RADIUS + self.points.height))

    def geoid_height(self) -> Floats:
        return self.height_anomaly() + self.gravity_anomaly() * self.points.elevation / self._normal_gravity

    def deflection_north(self) -> Floats:
        north, _, up = self._zenith
        return np.arctan2(north, up)

    def deflection_east(self) -> Floats:
        return np.arcsin(self._zenith[1] / self.gravity())

    def deflection(self) -> Floats:
        azimuth = np.radians(self.points.azimuth)
        return np.cos(azimuth) * self.deflection_north() + np.sin(azimuth) * self.deflection_east()


_GRADIENT = {"n", "e", "u"}

# The quantities that are not linear in T: the derivatives that each reads, and its exact form.
_EXACT: dict[str, tuple[set[str], Callable[[LocalField], Floats]]] = {
    "gravity": (_GRADIENT, LocalField.gravity),
    "gravity_disturbance": (_GRADIENT, LocalField.gravity_disturbance),
    **dict.fromkeys(("gravity_anomaly", *BOUGUER), ({"", *_GRADIENT}, LocalField.gravity_anomaly)),
    "height_anomaly": ({""}, LocalField.height_anomaly),
    "geopotential_number": ({""}, LocalField.geopotential_number),
    "geoid_height": ({"", *_GRADIENT}, LocalField.geoid_height),
    "deflection_north": (_GRADIENT, LocalField.deflection_north),
    "deflection_east": (_GRADIENT, LocalField.deflection_east),
    "deflection": (_GRADIENT, LocalField.deflection),
}


def derivatives_for(quantity: Quantity) -> set[str]:
    """The derivatives of T that ``LocalField.value`` reads for the quantity."""
    return _EXACT[quantity.name][0] if quantity.name in _EXACT else quantity.derivatives
