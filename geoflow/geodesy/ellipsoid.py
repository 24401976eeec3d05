"""Level ellipsoids: their shape and their normal gravity field."""

from dataclasses import dataclass
from functools import cached_property
from math import atan, sqrt

import numpy as np
from numpy.typing import ArrayLike

from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats

# The next zonal term would change gravity by less than 1e-8 mGal.
_ZONAL_DEGREE = 10


@dataclass(frozen=True)
class Ellipsoid:
    """A rotating ellipsoid that is a level surface of its own field.

    Latitudes are geodetic and in degrees, and heights in metres above the ellipsoid. The field is summed as
    its zonal series, which also holds below the surface (Heiskanen and Moritz, Physical Geodesy, chapter 2).
    """

    name: str
    semimajor_axis: float
    flattening: float
    gm: float
    angular_velocity: float

    @property
    def eccentricity_squared(self) -> float:
        return self.flattening * (2 - self.flattening)

    @property
    def normal_potential(self) -> float:
        """U0, the gravity potential on the surface."""
        focus = self.semimajor_axis * sqrt(self.eccentricity_squared)
        rotation = (self.angular_velocity * self.semimajor_axis) ** 2 / 3
        return self.gm / focus * atan(self._second_eccentricity) + rotation

    @property
    def _second_eccentricity(self) -> float:
        return sqrt(self.eccentricity_squared) / (1 - self.flattening)

    @cached_property
    def _zonals(self) -> list[float]:
        """-J_n for the even degrees from 0."""
        squared, second = self.eccentricity_squared, self._second_eccentricity
        spin = self.angular_velocity**2 * self.semimajor_axis**3 * (1 - self.flattening) / self.gm
        # The series of q0, whose closed form cancels away half its digits.
        q0 = sum(-2 * k * (-1) ** k * second ** (2 * k + 1) / (2 * k + 1) / (2 * k + 3) for k in range(1, 10))
        j2 = squared / 3 * (1 - 2 / 15 * spin * second / q0)
        return [
            3 * (-squared) ** k / (2 * k + 1) / (2 * k + 3) * (1 - k + 5 * k * j2 / squared)
            for k in range(_ZONAL_DEGREE // 2 + 1)
        ]

    def zonal_coefficients(self, gm: float, radius: float) -> Floats:
        """Fully normalised coefficients of the normal gravitation, by degree, for a model's constants."""
        degree = np.arange(_ZONAL_DEGREE + 1)
        plain = np.zeros(len(degree))
        plain[::2] = self._zonals
        return plain / np.sqrt(2 * degree + 1) * self.gm / gm * (self.semimajor_axis / radius) ** degree

    def gaussian_radius(self, latitude: ArrayLike) -> Floats:
        """The radius of the sphere that fits best: the geometric mean of the two radii of curvature."""
        sine = np.sin(np.radians(latitude))
        return self.semimajor_axis * (1 - self.flattening) / (1 - self.eccentricity_squared * sine**2)

    def metres_per_radian(self, latitude: ArrayLike, height: ArrayLike) -> tuple[Floats, Floats]:
        """The length of a radian of latitude, and of a radian of longitude."""
        sine, cosine = _sine_cosine(latitude)
        squared = self.eccentricity_squared
        meridian = self.semimajor_axis * (1 - squared) / (1 - squared * sine**2) ** 1.5
        return meridian + np.asarray(height, dtype=np.float64), self._meridian_plane(sine, cosine, height)[0]

    def geocentric(self, latitude: ArrayLike, height: ArrayLike) -> tuple[Floats, Floats]:
        """Geocentric latitude in radians, and the distance from the geocentre."""
        from_axis, from_equator = self._meridian_plane(*_sine_cosine(latitude), height)
        return np.arctan2(from_equator, from_axis), np.sqrt(from_axis**2 + from_equator**2)

    def potential(self, latitude: ArrayLike, height: ArrayLike) -> Floats:
        """U, the normal gravity potential."""
        from_axis, from_equator = self._meridian_plane(*_sine_cosine(latitude), height)
        radius = np.hypot(from_axis, from_equator)
        series = np.zeros((_ZONAL_DEGREE + 1, *radius.shape))
        series[::2] = [
            each * (self.semimajor_axis / radius) ** (2 * k) for k, each in enumerate(self._zonals)
        ]
        gravitation = (
            self.gm / radius * np.polynomial.legendre.legval(from_equator / radius, series, tensor=False)
        )
        return gravitation + (self.angular_velocity * from_axis) ** 2 / 2

    def normal_gravity(self, latitude: ArrayLike, height: ArrayLike) -> Floats:
        """The magnitude of normal gravity."""
        north, up = self.normal_gravity_vector(latitude, height)
        return np.sqrt(north**2 + up**2)

    def normal_gravity_vector(self, latitude: ArrayLike, height: ArrayLike) -> tuple[Floats, Floats]:
        """The gradient of U to the north and along the ellipsoid's normal, where it is negative."""
        sine, cosine = _sine_cosine(latitude)
        from_axis, from_equator = self._meridian_plane(sine, cosine, height)
        radius = np.sqrt(from_axis**2 + from_equator**2)
        # The gradient of P_n / r^(n+1) is (P'_n along the axis - P'_(n+1) along the radius) / r^(n+2).
        argument, shrink = from_equator / radius, (self.semimajor_axis / radius) ** 2
        scale = self.gm / radius**2
        axial, radial = np.zeros_like(radius), -scale
        even, odd = np.zeros_like(radius), np.ones_like(radius)
        for n, zonal in zip(range(2, _ZONAL_DEGREE + 1, 2), self._zonals[1:], strict=True):
            even = (2 * n - 1) / (n - 1) * argument * odd - n / (n - 1) * even
            odd = (2 * n + 1) / n * argument * even - (n + 1) / n * odd
            scale = scale * shrink
            axial, radial = axial + zonal * scale * even, radial - zonal * scale * odd
        outward = (radial / radius + self.angular_velocity**2) * from_axis
        axial = axial + radial * argument
        return cosine * axial - sine * outward, sine * axial + cosine * outward

    def _meridian_plane(self, sine: Floats, cosine: Floats, height: ArrayLike) -> tuple[Floats, Floats]:
        normal = self.semimajor_axis / np.sqrt(1 - self.eccentricity_squared * sine**2)
        height = np.asarray(height, dtype=np.float64)
        return (normal + height) * cosine, (normal * (1 - self.eccentricity_squared) + height) * sine


def _sine_cosine(latitude: ArrayLike) -> tuple[Floats, Floats]:
    angle = np.radians(np.asarray(latitude, dtype=np.float64))
    return np.sin(angle), np.cos(angle)


ELLIPSOIDS = {
    ellipsoid.name: ellipsoid
    for ellipsoid in (
        Ellipsoid("GRS80", 6_378_137.0, 1 / 298.257222100882711, 3.986005e14, 7.292115e-5),
        Ellipsoid("WGS84", 6_378_137.0, 1 / 298.257223563, 3.986004418e14, 7.292115e-5),
    )
}


def find_ellipsoid(name: str | Ellipsoid) -> Ellipsoid:
    """The ellipsoid of that name, or an error that lists them."""
    if isinstance(name, Ellipsoid):
        return name
    if name.upper() not in ELLIPSOIDS:
        raise InputError(f"Unknown ellipsoid {name!r}. Choose from {', '.join(ELLIPSOIDS)}.")
    return ELLIPSOIDS[name.upper()]
