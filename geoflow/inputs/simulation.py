"""Simulated observations of a known field, for the demo, the tests and the benchmarks."""

from functools import lru_cache

import numpy as np

from geoflow.formats.reading import read_model
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import Points, longitude_latitude
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.reference.field import ReferenceField


@lru_cache(maxsize=2)
def _egm2008(degree: int) -> ReferenceField:
    return ReferenceField(read_model("egm2008", max_degree=degree))


def true_values(quantity: str, points: Points, degree: int, height_type: str = "orthometric") -> Floats:
    """A quantity of EGM2008 up to that degree, in users' units and a catalog's default conventions."""
    field, wanted = _egm2008(degree), QUANTITIES[quantity]
    return field.evaluate([wanted], field.locate(points, height_type))[quantity] / wanted.unit_in_si


def scatter(
    generator: np.random.Generator,
    count: int,
    centre: tuple[float, float],
    radius: float,
    highest: float = 0.0,
) -> Points:
    """Points spread evenly within ``radius`` degrees of a longitude and latitude, at heights up to ``highest``."""
    middle = Points(*centre)
    angle = np.arccos(generator.uniform(np.cos(np.radians(radius)), 1.0, (count, 1)))
    azimuth = generator.uniform(0.0, 2 * np.pi, (count, 1))
    outward = np.cos(azimuth) * middle.north() + np.sin(azimuth) * middle.east()
    up = np.cos(angle) * middle.up() + np.sin(angle) * outward
    return Points(*longitude_latitude(up), generator.uniform(0.0, highest, count))
