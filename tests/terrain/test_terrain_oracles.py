"""Terrain effects against other programs and closed formulas."""

import numpy as np
import pytest
from scipy.special import eval_legendre
from support.terrain import DENSITY, G_RHO, METRES_PER_DEGREE, effect, grid_of

from geoflow.geodesy.points import MEAN_RADIUS, Points, unit_vectors
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.terrain.lowpass import filter_degrees
from geoflow.terrain.residual import ResidualTerrain
from geoflow.terrain.surface import WATER_DENSITY

DERIVATIVES = ("", "e", "n", "u", "ee", "ne", "eu", "nn", "nu", "uu")


def fade(longitude, latitude):
    """1 in the middle and 0 at the edges of a grid, which then stands for waves without end."""
    return np.exp(-((np.hypot(longitude, latitude) / 0.75) ** 8))


def assert_all_quantities(terrain, points, derivatives, share, millimetres=0.0):
    effects = terrain.effects(list(QUANTITIES.values()), points)
    for name, quantity in QUANTITIES.items():
        expected = quantity.apply(derivatives, points, MEAN_RADIUS + points.elevation)
        slack = millimetres * {"m": 1e-3, "m2 s-2": 1e-2}.get(quantity.unit, 0.0)
        assert np.abs(effects[name] - expected).max() < share * np.abs(expected).max() + slack, name


def test_every_quantity_agrees_with_harmonica_prisms():
    import harmonica

    def ring_mountain(longitude, latitude):
        square = ((longitude / 0.012) ** 2 + ((latitude + 0.3 * longitude) / 0.009) ** 2) / 2
        return 1000 + 600 * (1 - square) * np.exp(-square)

    terrain = ResidualTerrain.build(
        grid_of(ring_mountain, (-0.08, 0.08, -0.08, 0.08), 0.002), degree=120, density=DENSITY
    )
    step = 0.001
    east, north = (axis.ravel() for axis in np.mgrid[-0.06:0.06:step, -0.05:0.05:step])
    top = ring_mountain(east, north)
    sides = np.array([east - step / 2, east + step / 2, north - step / 2, north + step / 2])
    prisms = np.column_stack([*sides * METRES_PER_DEGREE, np.minimum(top, 1000), np.maximum(top, 1000)])
    points = Points([0, 0.011, -0.02, 0.03], [0, 0.007, 0.015, -0.05], [1900, 1700, 1500, 1200], azimuth=30)
    where = np.array(
        [points.longitude * METRES_PER_DEGREE, points.latitude * METRES_PER_DEGREE, points.elevation]
    )

    def derivative(name, at):
        if not name:
            density = DENSITY * np.sign(top - 1000)
            return harmonica.prism_gravity(at, prisms, density, "potential", parallel=False)
        shift = 5.0 * np.eye(3)["enu".index(name[0]), :, None]
        return (derivative(name[1:], at + shift) - derivative(name[1:], at - shift)) / 10

    derivatives = {name: derivative(name, where) for name in DERIVATIVES}
    assert_all_quantities(terrain, points, derivatives, 0.005)


def test_on_the_ground_the_effect_is_the_outer_field_without_its_low_degrees():
    """Parker's series for oblique ridges on a long swell. Half of the points are below the smooth surface."""
    period, direction = 0.4 * METRES_PER_DEGREE, {"e": 0.8, "n": 0.6}

    def profile(x):
        return 400 * np.sin(2 * np.pi * x / period) + 150 * np.cos(12 * np.pi * x / period)

    def across(longitude, latitude):
        return (direction["e"] * longitude + direction["n"] * latitude) * METRES_PER_DEGREE

    grid = grid_of(lambda *node: 1000 + fade(*node) * profile(across(*node)), (-1, 1, -1, 1), 0.005)
    terrain = ResidualTerrain.build(grid, degree=2190, density=DENSITY)
    longitude = np.arange(-40, 40, 3) * 0.005
    x = across(longitude, 0.0)
    points = Points(longitude, 0.0, 1000 + profile(x), azimuth=30)

    heights, k = profile(np.arange(512) * period / 512), 2 * np.pi / period * np.arange(3, 60)
    spectrum, term = 0, 1.0
    for power in range(1, 40):
        term = term * heights / power
        spectrum = spectrum + k ** (power - 2) * np.fft.rfft(term)[3:60] / 256
    waves = 2 * np.pi * G_RHO * spectrum * np.exp(k * (1j * x - profile(x))[:, None])
    factors = {"e": 1j * k * direction["e"], "n": 1j * k * direction["n"], "u": -k}
    derivatives = {
        name: (waves * np.prod([factors[axis] for axis in name], axis=0)).sum(axis=1).real
        for name in DERIVATIVES
    }
    # The potential also feels, by about a millimetre, that the grid ends and the series does not.
    assert_all_quantities(terrain, points, derivatives, 0.02, millimetres=1.5)


@pytest.mark.parametrize("offset", [0.0, 0.5], ids=["nodes on the poles", "cell centres"])
def test_a_global_grid_keeps_only_the_degrees_above_the_reference(offset):
    """Harmonics about a tilted axis, seen from the poles, the dateline, an aircraft and a satellite."""
    axis, amplitude = unit_vectors(170.0, 86.0), 100.0

    def harmonic(degree, longitude, latitude):
        return eval_legendre(degree, unit_vectors(longitude, latitude) @ axis)

    grid = grid_of(
        lambda *node: 500 + 300 * harmonic(30, *node) + amplitude * harmonic(31, *node),
        (-180 + offset, 179 + offset, -90 + offset, 90 - offset),
        1.0,
    )
    terrain = ResidualTerrain.build(grid, degree=30, density=DENSITY)
    longitude, latitude = np.array(
        [[0, 77, 170, 180, -180, -179.7, 20, 0], [90, 89.6, 86, 70, 70, 10, -45, -90]]
    )
    for height in (3e3, 250e3):
        radius = MEAN_RADIUS + height
        scale = 4 * np.pi * G_RHO * MEAN_RADIUS * amplitude / 63 * ((MEAN_RADIUS + 500) / radius) ** 32
        for name, factor in (
            ("disturbing_potential", 1),
            ("gravity_disturbance", 32 / radius * 1e5),
            ("gradient_uu", 32 * 33 / radius**2 * 1e9),
        ):
            expected = scale * factor * harmonic(31, longitude, latitude)
            found = effect(terrain, name, longitude, latitude, height)
            assert found == pytest.approx(expected, abs=0.02 * scale * factor), (name, height)


def test_the_sea_floor_attracts_with_its_contrast_to_water_from_its_own_depth():
    k = 2 * np.pi / (0.1 * METRES_PER_DEGREE)
    grid = grid_of(
        lambda east, north: -4000 + 20 * fade(east, north) * np.cos(k * east * METRES_PER_DEGREE),
        (-1, 1, -1, 1),
        0.0125,
    )
    terrain = ResidualTerrain.build(grid, degree=1000, density=DENSITY)
    peak = 2 * np.pi * G_RHO * (1 - WATER_DENSITY / DENSITY) * 20 * np.exp(-4000 * k) * 1e5
    found = effect(terrain, "gravity_disturbance", [0, 0.025, 0.05], 0, 0)
    assert found == pytest.approx([peak, 0, -peak], abs=0.02 * peak)


def test_the_filter_is_a_projection_even_where_legendre_functions_underflow():
    """Order 800 of degree 2190 reaches latitude 68.6, where the recursion starts from 1e-350."""
    latitude, gains = np.arange(-89.97, 90, 0.06), np.ones(2191)
    noise = np.outer(np.random.default_rng(0).normal(size=3000), np.cos(np.arange(8) * np.pi / 4))
    once = filter_degrees(noise, latitude, gains, 800)
    assert filter_degrees(once, latitude, gains, 800) == pytest.approx(once, abs=1e-8)
    assert once[(latitude > 67) & (latitude < 68.5)].std() > 0.1
    assert np.abs(once[latitude > 72]).max() < 1e-6
