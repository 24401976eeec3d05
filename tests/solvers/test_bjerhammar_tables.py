"""The readable values of Sjoberg's (1978) Tables 4.1 to 5.4."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import bisect
from support.closed_loop import rms
from support.point_masses import CONE, METRES_PER_DEGREE, SPHERE, cone, dome

from geoflow import Dirac, Points
from geoflow.covariance.kernel.kernel import Component, Kernel
from geoflow.covariance.kernel.spectra import Tail
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.geodesy.quantities import MILLIGAL
from geoflow.solvers.bjerhammar.carriers import CarrierField, Carriers
from geoflow.solvers.bjerhammar.impulses import ImpulseSpectrum
from geoflow.solvers.bjerhammar.linear_systems import diagonally_dominant
from geoflow.solvers.bjerhammar.mixed.layers import LayerSpectrum
from geoflow.solvers.bjerhammar.mixed.parts import Layer
from geoflow.solvers.estimator import sites_for

# His methods 1 to 4. The third is Lauritzen's, which collocation has.
NORMS = {
    1: LayerSpectrum("gravity_anomaly", 2),
    2: LayerSpectrum("potential", 2),
    3: Tail((1, 2), 3),
    4: LayerSpectrum("deflection", 2),
}


def layer(method, depth):
    return Layer(Kernel((Component(NORMS[method], 1.0, depth),), floor=-depth / 2))


def critical(first_row, low, high):
    """The setting at which the test (4.3b) changes its verdict on a row that starts with its diagonal."""
    return bisect(lambda setting: diagonally_dominant(first_row(setting)) - 0.5, low, high, rtol=1e-4)


@pytest.mark.parametrize(
    ("count", "power", "ratio", "height"),
    [
        (10, 1, 0.667, 0.796),
        (100, 1, 0.961, 0.650),
        (1000, 1, 0.996, 0.638),
        (10_000, 1, 0.9996, 0.637),
        (10, 2, 0.816, 0.708),
        (100, 2, 0.980, 0.643),  # The scan repeats 0.961 here. The root of that is what gives its 0.643.
        (1000, 2, 0.998, 0.637),
        (10_000, 2, 0.9998, 0.637),
    ],
)
def test_table_4_1(count, power, ratio, height):
    """On a circle. Collocation has s^2 for Dirac's s. His (4.8) drops s^count, so the true gap is about 4 % less."""
    cosine = np.cos(2 * np.pi * np.arange(count)[None] / count)

    def poisson(gap):
        s = (1 - gap) ** power
        return (1 - s**2) / ((1 - s) ** 2 + 2 * s * (1 - cosine))

    gap = critical(poisson, 1e-6, 0.9)
    assert 0.94 < gap / (1 - ratio) < 0.97
    assert (2 - gap) / (np.pi * (1 - gap)) == pytest.approx(height, rel=0.015 if count == 10 else 0.002)


def square_grid(count, spacing):
    """About ``count`` points that many metres apart, from the middle outwards."""
    side = round(count**0.5)
    east, north = (each.ravel() for each in np.meshgrid(*[np.arange(1, side + 1) - side // 2] * 2))
    order = np.argsort(np.hypot(east, north))
    return Points(*np.array([east[order], north[order]]) * spacing / METRES_PER_DEGREE)


@pytest.mark.parametrize(
    ("count", "dirac", "collocation"),
    [(50, 0.57, 0.285), (100, 0.54, 0.270), (500, 0.52, 0.260), (1000, 0.52, 0.260), (5000, 0.51, 0.255)],
)
def test_table_4_2(count, dirac, collocation):
    grid = square_grid(count, 1000)
    sites = sites_for(grid, "gravity_anomaly")

    def impulses(depth):
        carriers = Carriers.at(np.column_stack([grid.longitude, grid.latitude, np.full(len(grid), depth)]))
        return CarrierField(carriers, ImpulseSpectrum("gravity_anomaly", 0), MEAN_RADIUS, 0.0).matrix(
            sites[:1]
        )

    assert critical(impulses, 400, 800) / 1000 == pytest.approx(dirac, abs=0.006)
    found = critical(lambda depth: layer(1, depth).cross(sites[:1], sites), 200, 400)
    assert found / 1000 == pytest.approx(collocation, abs=0.003)


@pytest.mark.parametrize(("depth", "verdict"), [(535, "passed"), (555, "failed")])
def test_the_estimator_turns_where_table_4_2_does(depth, verdict):
    dirac = Dirac(depth=depth, damping=0, solution="iterative").fit(square_grid(100, 1000), np.ones(100))
    assert dirac.settings["convergence_test"] == verdict


def spiral(distance, surface, turn=0.0):
    """Points at those metres from the axis, each a golden angle beyond the last. He gives no azimuths."""
    azimuth = turn + np.pi * (3 - 5**0.5) * np.arange(len(distance))
    return Points(
        *distance * np.array([np.cos(azimuth), np.sin(azimuth)]) / METRES_PER_DEGREE, surface(distance)
    )


def errors(method, depth, world, stations, points):
    """Of the solution (5.10): rms in the height anomaly, the anomaly and the whole deflection."""
    part, sites = layer(method, depth), sites_for(stations, "gravity_anomaly")
    unknowns = np.linalg.solve(part.cross(sites, sites), world(stations) * MILLIGAL)
    names = ("height_anomaly", "gravity_anomaly", "deflection_north", "deflection_east")
    targets = [sites_for(points, name) for name in names]
    found = [part.cross(each, sites) @ unknowns / each.unit_in_si for each in targets]
    true = [world(points, name) for name in names]
    return np.array(
        [rms(found[0] - true[0]), rms(found[1] - true[1]), rms(np.hypot(*found[2:]) - np.hypot(*true[2:]))]
    )


MINUTE = METRES_PER_DEGREE / 60


def on_the_sphere(method, kilometres, count=15):
    """Steps of half a minute give his 15 stations up to 7.5 minutes, and his 35 more from 8 to 25."""
    stations = spiral(np.arange(1, count + 1) * MINUTE / 2, dome)
    return errors(
        method,
        1000 * kilometres,
        SPHERE,
        stations,
        spiral((np.arange(24) + 0.5) * 7.5 / 24 * MINUTE, dome, 1),
    )


# By method, then by depth in kilometres: metres, mGal and arcseconds.
TABLE_5_1 = {
    1: {
        2.0: (0.64, 21.0, 4.10),
        2.6: (0.21, 6.0, 1.41),
        2.8: (0.08, 3.0, 0.68),
        3.0: (0.05, 2.3, 0.35),
        3.2: (0.16, 3.7, 0.81),
        3.4: (0.28, 5.4, 1.34),
        4.0: (0.61, 8.8, 2.50),
        5.0: (1.20, 11.1, 2.90),
    },
    4: {
        2.6: (0.32, 6.4, 1.44),
        2.8: (0.19, 3.3, 0.71),
        3.0: (0.08, 2.2, 0.32),
        3.2: (0.06, 3.5, 0.77),
        3.4: (0.15, 5.1, 1.29),
    },
}


@pytest.mark.parametrize("method", TABLE_5_1)
def test_table_5_1(method):
    """At 3 km the kernel's source is the mass itself, so the stations' places matter least there."""
    printed = TABLE_5_1[method]
    shares = {depth: on_the_sphere(method, depth) / row for depth, row in printed.items()}
    assert shares[3.0] == pytest.approx(0.9, abs=0.11)
    assert min(printed, key=lambda depth: on_the_sphere(method, depth)[2]) == 3.0
    for depth in printed.keys() - {3.0}:
        assert (shares[depth] < 0.8).all()
        assert (shares[depth][1:] > 0.35).all()


@pytest.mark.parametrize(
    ("depth", "printed"), [(0.01, (11.90, 34.2)), (0.1, (12.22, 35.0, 8.48)), (0.2, (12.55, 36.0, 7.92))]
)
def test_table_5_1_with_lauritzens_norm(depth, printed):
    assert on_the_sphere(3, depth)[: len(printed)] == pytest.approx(printed, rel=0.14)


@pytest.mark.parametrize(
    ("method", "count", "printed"),
    [
        (1, 15, (0.04, 2.27, 0.33)),  # The scan has 22.7, against 2.3 in Table 5.1.
        (4, 15, (0.05, 2.23, 0.32)),
        (1, 50, (0.03, 2.27, 0.33)),
        (4, 50, (0.03, 2.21, 0.33)),
    ],
)
def test_table_5_2(method, count, printed):
    np.testing.assert_array_less(np.abs(on_the_sphere(method, 3, count) - printed), [0.035, 0.15, 0.06])


def test_table_5_2_with_the_norm_of_the_potential():
    least = np.min([on_the_sphere(2, depth) for depth in (8, 10, 12)], axis=0)
    assert least / (0.37, 27.5, 6.20) == pytest.approx((0.71, 0.45, 0.60), abs=0.03)


@cache
def on_the_cone(method, depth, count):
    """The errors for each of 40 random layouts, since his are not given."""
    foot = 21_700
    points = spiral((np.arange(19) + 0.5) * foot / 19, cone, 1)
    layouts = (spiral(np.random.default_rng(seed).uniform(0, foot, count), cone, seed) for seed in range(40))
    return np.array([errors(method, depth, CONE, stations, points) for stations in layouts])


def test_the_cones_masses_attract_its_top_as_printed():
    assert CONE(Points([0], 0, 4050), "gravity_disturbance") == pytest.approx(150 + 100, rel=0.004)


@pytest.mark.parametrize(
    ("method", "depth", "count", "printed"),
    [
        (1, 10, 20, (0.67, 25.0)),
        (3, 10, 20, (13.5, 45.5)),
        (4, 10, 20, (0.63, 25.0)),
        (1, 10, 24, (0.09, 15.4, 2.70)),
        (3, 10, 24, (5.2, 18.9, 5.80)),
        (4, 10, 24, (0.06, 15.4, 2.70)),
    ],
)
def test_tables_5_3_and_5_4_lie_among_random_layouts(method, depth, count, printed):
    found = on_the_cone(method, depth, count)[:, : len(printed)]
    assert (found.min(axis=0) < printed).all() and (printed < found.max(axis=0)).all()


def test_table_5_3_with_the_norm_of_the_potential():
    """Its printed 0.23 m lies below every layout's."""
    metres, milligal, _ = on_the_cone(2, 3500, 20).T
    assert milligal.min() < 33.3 < np.median(milligal)
    assert metres.min() == pytest.approx(0.30, abs=0.01)


def test_tables_5_3_and_5_4_rank_the_norms():
    """Norms 1 and 4 agree in gravity and deflection, and Lauritzen's is 20 to 60 times worse in height."""
    first, third, fourth = (on_the_cone(method, 10, 20) for method in (1, 3, 4))
    assert fourth[:, 1:] == pytest.approx(first[:, 1:], rel=0.008)
    assert 13.5 / 0.67 < np.median(third[:, 0] / first[:, 0]) < 5.2 / 0.09
