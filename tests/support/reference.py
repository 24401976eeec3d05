"""Built-in models, and the gravity field by a route that shares no code with geoflow's."""

from functools import cache

import boule
import numpy as np
import pyharm

from geoflow.formats.reading import read_model
from geoflow.geodesy.quantities import QUANTITIES


@cache
def built_in(name, degree=None):
    return read_model(name, max_degree=degree)


def in_user_units(field, points, *names):
    """The named quantities, or all of them."""
    quantities = [QUANTITIES[name] for name in names or QUANTITIES]
    values = field.evaluate(quantities, points)
    return {quantity.name: values[quantity.name] / quantity.unit_in_si for quantity in quantities}


def whole_potential_route(model, points, w0):
    """Quantities on GRS80 in users' units, from W and its gradient by pyharm, and from U by boule."""
    earth = boule.GRS80
    latitude = np.clip(points.latitude, -89.999999, 89.999999)
    _, geocentric, radius = earth.geodetic_to_spherical((points.longitude, latitude, points.height))
    geocentric = np.radians(geocentric)
    order, degree = np.triu_indices(model.max_degree + 1)
    coefficients = pyharm.shc.Shc.from_arrays(
        model.max_degree,
        model.cosine[degree, order],
        model.sine[degree, order],
        np.float64(model.gm),
        np.float64(model.radius),
    )
    where = pyharm.crd.PointSctr.from_arrays(geocentric, np.radians(points.longitude), radius)
    outward = earth.angular_velocity**2 * radius * np.cos(geocentric)
    potential = pyharm.shs.point(where, coefficients, model.max_degree)
    potential += outward * radius * np.cos(geocentric) / 2
    north, west, up = pyharm.shs.point_grad1(where, coefficients, model.max_degree)
    north, up = north - outward * np.sin(geocentric), up + outward * np.cos(geocentric)
    gravity = np.sqrt(north**2 + west**2 + up**2)

    def normal_potential(height):
        return earth.normal_gravity_potential((None, latitude, height))

    def normal_gravity(height):
        return earth.normal_gravity((None, latitude, height), si_units=True)

    telluroid = points.height.copy()
    for _ in range(3):
        wanted = potential - w0 + earth.reference_normal_gravity_potential
        telluroid += (normal_potential(telluroid) - wanted) / normal_gravity(telluroid)
    return {
        "gravity": gravity * 1e5,
        "gravity_disturbance": (gravity - normal_gravity(points.height)) * 1e5,
        "gravity_anomaly": (gravity - normal_gravity(telluroid)) * 1e5,
        "disturbing_potential": potential - normal_potential(points.height),
        "geopotential_number": w0 - potential,
        "height_anomaly": points.height - telluroid,
        "deflection_north": (np.degrees(geocentric + np.arctan2(-north, -up)) - latitude) * 3600,
        "deflection_east": np.degrees(np.arcsin(west / gravity)) * 3600,
    }
