"""Worlds of buried masses, whose every quantity is known exactly."""

from dataclasses import dataclass

import numpy as np

from geoflow.geodesy.points import MEAN_RADIUS, Points
from geoflow.geodesy.quantities import ARCSECOND, EOTVOS, MILLIGAL, approximate_gravity

G = 6.6743e-11
METRES_PER_DEGREE = np.radians(MEAN_RADIUS)


@dataclass
class World:
    masses: Points
    kilograms: np.ndarray

    def __call__(self, points, quantity="gravity_anomaly"):
        """Newton's law, in users' units."""
        radius = MEAN_RADIUS + points.height
        offset = (radius[:, None] * points.up())[:, None] - (MEAN_RADIUS + self.masses.height)[
            :, None
        ] * self.masses.up()
        distance = np.linalg.norm(offset, axis=2)
        potential = G * (1 / distance) @ self.kilograms
        pull = -G * np.einsum("ijk,ij,j->ik", offset, distance**-3, self.kilograms)
        up, north, east = (
            np.sum(pull * axis, axis=1) for axis in (points.up(), points.north(), points.east())
        )
        above = np.einsum("ijk,ik->ij", offset, points.up())
        gravity = approximate_gravity(points)
        return {
            "gravity_disturbance": -up / MILLIGAL,
            "gravity_anomaly": (-up - 2 * potential / radius) / MILLIGAL,
            "gradient_uu": G * (3 * above**2 / distance**5 - distance**-3) @ self.kilograms / EOTVOS,
            "disturbing_potential": potential,
            "height_anomaly": potential / gravity,
            "deflection_north": -north / gravity / ARCSECOND,
            "deflection_east": -east / gravity / ARCSECOND,
        }[quantity]


def square(generator, count, half_width, height=0.0):
    """Random points around longitude 0 and latitude 0."""
    return Points(*generator.uniform(-half_width, half_width, (2, count)), height)


def random_world(seed=0, count=300, half_width=0.9):
    """A field of about 15 mGal. A counterweight under each mass leaves it little power below degree 360."""
    generator = np.random.default_rng(seed)
    upper, kilograms = square(generator, count, half_width, -9000.0), generator.normal(0, 5e14, count)
    lower = Points(upper.longitude, upper.latitude, -14_000.0)
    return World(Points.concatenate([upper, lower]), np.concatenate([kilograms, -kilograms]))


def dome(radius):
    return np.maximum(np.sqrt(np.maximum(1e8 - radius**2, 0)) - 8000, 0)


def cone(radius):
    return np.maximum(4050 - np.tan(np.radians(10.543)) * radius, 0)


# Bjerhammar's model and Molodensky's, under those two surfaces (Sjoberg 1978, 5.2).
SPHERE = World(Points([0], 0, -8000), np.array([8.37758e15]))
CONE = World(Points(0, 0, [-4000, 2000]), np.array([1.458e15, 6.334e13]))
