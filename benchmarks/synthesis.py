"""Synthesis of EGM2008 at scattered points in a region, against pyharm point by point."""

import time

import boule
import numpy as np
import pyharm

from geoflow.formats.reading import read_model
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import MILLIGAL, QUANTITIES
from geoflow.reference.field import ReferenceField
from geoflow.reference.model import HarmonicModel

HIGHEST_POINT = 9000.0


def _scatter(longitude: float, latitude: float, width: float, count: int) -> Points:
    east, north, up = np.random.default_rng(0).random((3, count))
    return Points(longitude + width * (east - 0.5), latitude + width * (north - 0.5), HIGHEST_POINT * up)


def _ours(model: HarmonicModel, points: Points) -> tuple[Floats, float]:
    """Gravity and the time it took, set-up included."""
    start = time.process_time()
    gravity = ReferenceField(model).evaluate([QUANTITIES["gravity"]], points)["gravity"]
    return gravity, time.process_time() - start


def _pyharm(model: HarmonicModel, points: Points) -> tuple[Floats, float]:
    """Gravity and the time of the synthesis alone."""
    order, degree = np.triu_indices(model.max_degree + 1)
    packed = model.cosine[degree, order], model.sine[degree, order]
    coefficients = pyharm.shc.Shc.from_arrays(
        model.max_degree, *packed, np.float64(model.gm), np.float64(model.radius)
    )
    _, latitude, radius = boule.GRS80.geodetic_to_spherical(
        (points.longitude, points.latitude, points.height)
    )
    latitude = np.radians(latitude)
    where = pyharm.crd.PointSctr.from_arrays(latitude, np.radians(points.longitude), radius)
    start = time.process_time()
    north, west, up = pyharm.shs.point_grad1(where, coefficients, model.max_degree)
    seconds = time.process_time() - start
    outward = boule.GRS80.angular_velocity**2 * radius * np.cos(latitude)
    return np.linalg.norm(
        [north - outward * np.sin(latitude), west, up + outward * np.cos(latitude)], axis=0
    ), seconds


def measure(full: bool) -> dict[str, float | str]:
    """CPU times over the Himalaya, the roughest field on Earth. pyharm is timed on a sample."""
    count, width, sample = (1_000_000, 20.0, 1024) if full else (40_000, 2.0, 256)
    small, elsewhere = read_model("egm96", max_degree=120), _scatter(10, 50, 5, 4096)
    _ours(small, elsewhere)
    _pyharm(small, elsewhere)

    model, points = read_model("egm2008"), _scatter(86, 30, width, count)
    ours, seconds = _ours(model, points)
    theirs, sample_seconds = _pyharm(model, points[:sample])
    return {
        "degree": model.max_degree,
        "points": count,
        "width_degrees": width,
        "geoflow_cpu_seconds": seconds,
        "pyharm_sample_points": sample,
        "pyharm_projected_cpu_seconds": sample_seconds * count / sample,
        "times_faster": sample_seconds * count / sample / seconds,
        "largest_difference_mgal": float(np.abs(ours[:sample] - theirs).max() / MILLIGAL),
    }
