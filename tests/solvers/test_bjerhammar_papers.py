"""The printed values and identities of Bjerhammar (1986) and Sjoberg (1978)."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.special import eval_legendre
from support.closed_loop import rms
from support.point_masses import CONE, METRES_PER_DEGREE, SPHERE, cone, dome

from geoflow import Collocation, Dirac, Points, Robust
from geoflow.geodesy.equal_area import Blocks
from geoflow.geodesy.points import MEAN_RADIUS as R
from geoflow.geodesy.quantities import ARCSECOND, EOTVOS, MILLIGAL, approximate_gravity
from geoflow.solvers.bjerhammar.carriers import CarrierField, Carriers
from geoflow.solvers.bjerhammar.impulses import ImpulseSpectrum
from geoflow.solvers.estimator import sites_for

TWO, BETWEEN = Points([0, 5], 0), Points(np.arange(6) / 2, 0)


@pytest.mark.parametrize(
    ("ratio", "printed", "tolerance"),
    [
        (0.999, [1, 0.001480, 0.000190, 0.000060, 0.000030, 0.000024], 1e-6),
        (0.9, [1, 1.0332, 1.0567, 1.0718, 1.0801, 1.0827], 1e-4),
    ],
)
def test_table_1(ratio, printed, tolerance):
    settings = {"depth": (1 - ratio) * R, "damping": 0}
    assert Dirac(**settings).fit(TWO, [1, 1]).predict(BETWEEN).value == pytest.approx(printed, abs=tolerance)
    assert Robust(**settings).fit(TWO, [1, 1]).predict(BETWEEN).value == pytest.approx(1, abs=1e-9)


def test_global_test():
    example = runpy.run_path(str(Path(__file__).parents[2] / "catalogs" / "bjerhammar_global_test.py"))
    assert len(example["block_centres"]()) == 1654
    errors = example["prediction_errors"]()
    measured = {
        "dirac, s = 0.9": (0.46, 1.95),
        "dirac, s = 0.95": (4.39, 4.55),
        "dirac, s = 0.97": (14.57, 9.14),
        "robust, s = 0.95": (1.37, 3.58),
        "robust, s = 0.99": (1.71, 4.98),
        "robust, s = 0.999": (1.28, 4.96),
    }
    assert measured.keys() == example["PRINTED"].keys()
    measured |= {
        "dirac, s = 0.9, four sweeps": (9.77, 3.98),
        "robust, s = 0.95, step (1.07b)": (36.77, 11.83),
        "robust, s = 0.95, step by row sums": (2.23, 5.28),
    }
    for name, expected in measured.items():
        assert tuple(errors[name].values()) == pytest.approx(expected, rel=0.02)
    assert errors["dirac, tuned"]["height_anomaly"] < 0.5
    assert errors["robust, tuned"]["height_anomaly"] < 1.0
    assert errors["inversion_free, tuned"]["height_anomaly"] < 1.5


def global_blocks(size):
    longitude, latitude = np.meshgrid(np.arange(0.25, 360), np.arange(-89.5, 90))
    return Blocks.holding(longitude.ravel(), latitude.ravel(), size)


def test_equal_area_blocks_tile_the_sphere():
    blocks = global_blocks(5)
    assert len(blocks) == 1654
    assert blocks.areas.sum() == pytest.approx(4 * np.pi)
    assert blocks.areas.max() < 1.1 * blocks.areas.min()


def sectoral(points):
    """An anomaly of degree 3, in mGal."""
    return 20 * np.cos(np.radians(points.latitude)) ** 3 * np.cos(3 * np.radians(points.longitude))


@pytest.fixture(scope="module")
def centres():
    blocks = global_blocks(10)
    return Points(blocks.longitude, blocks.latitude)


def test_stokes_sum_has_no_spike_beside_a_shallow_carrier(centres):
    robust = Robust(depth=0.001 * R, damping=0).fit(centres, sectoral(centres))
    points = Points(centres.longitude[200] + np.array([0, 0.01, 0.1, 1, 4]), centres.latitude[200])
    exact = sectoral(points) * MILLIGAL * R / 2 / approximate_gravity(points)
    assert robust.settings["solution"] == "single_step"
    assert np.abs(exact).max() > 20
    assert robust.predict(points, quantity="height_anomaly").value == pytest.approx(exact, abs=2.0)


def test_single_step_gives_way_where_its_test_fails(centres):
    robust = Robust(depth=0.2 * R, damping=0, solution="single_step").fit(centres, sectoral(centres))
    assert robust.settings["convergence_test"] == "failed"
    assert "solved directly" in robust.settings["fallback"]
    assert robust.predict(centres).value == pytest.approx(sectoral(centres), abs=1e-6)


@pytest.mark.parametrize(("share_of_spacing", "converges"), [(0.35, True), (1.5, False)])
def test_successive_approximation(centres, share_of_spacing, converges):
    settings = {"depth": share_of_spacing * 10 * METRES_PER_DEGREE, "damping": 0}
    iterative = Dirac(solution="iterative", **settings).fit(centres, sectoral(centres))
    direct = Dirac(**settings).fit(centres, sectoral(centres))
    assert iterative.settings["convergence_test"] == ("passed" if converges else "failed")
    assert iterative.settings["solution"] == ("iterative" if converges else "direct")
    assert ("fallback" in iterative.settings) != converges
    assert iterative.predict(BETWEEN).value == pytest.approx(direct.predict(BETWEEN).value, abs=1e-6)


def impulses(positions, norm="gravity_anomaly", first_degree=0):
    return CarrierField(Carriers.at(positions), ImpulseSpectrum(norm, first_degree), R, 0.0)


TABLE_2_1 = {
    "gravity_anomaly": lambda n: 1.0,
    "potential": lambda n: n - 1,
    "density_layer": lambda n: (n - 1) / (2 * n + 1),
    "double_layer": lambda n: n * (n - 1) / (2 * n + 1),
    "gravity_disturbance": lambda n: (n - 1) / (n + 1),
    "deflection": lambda n: (n - 1) / np.sqrt(n * (n + 1)),
    "potential_gradient": lambda n: (n - 1) / np.sqrt((2 * n + 1) * (n + 1)),
    **{
        f"{name}_derivative": lambda n, order=order: (
            (n - 1) / np.prod([n + 1 + k for k in range(order)], axis=0)
        )
        for order, name in [(2, "second"), (3, "third"), (4, "fourth")]
    },
}


@pytest.mark.parametrize("norm", TABLE_2_1)
def test_kernel_of_each_norm_is_the_legendre_series(norm):
    ratio, degree, points = 0.99, np.arange(5, 3000), Points([0, 0.2, 1, 5, 60], 0)
    legendre = eval_legendre(degree[:, None], np.cos(np.radians(points.longitude)))
    series = ((2 * degree + 1) * TABLE_2_1[norm](degree.astype(float)) * ratio ** (degree + 2)) @ legendre
    ours = impulses([(0, 0, (1 - ratio) * R)], norm, 5).matrix(sites_for(points, "gravity_anomaly"))[:, 0]
    assert ours / ours[0] == pytest.approx(series / series[0], abs=2e-6)


def test_prediction_kernels_match_the_closed_forms():
    s, points = 0.98, Points(0, np.array([-0.3, -2, -20, -80]))
    angle = np.radians(-points.latitude)
    t = np.cos(angle)
    length = np.sqrt(1 - 2 * s * t + s**2)
    phi, gravity = 1 - s * t + length, approximate_gravity(points)
    closed = {
        "gravity_anomaly": s**2 * (1 - s**2) / length**3 / MILLIGAL,
        "disturbing_potential": R * s**2 * (2 / length + 1 - 3 * length - s * t * (5 + 3 * np.log(phi / 2))),
        "deflection_north": s**3 * np.sin(angle) / gravity / ARCSECOND * (
            -2 / length**3 - 3 / length + 5 - 3 * s * t * (1 + length) / (length * phi) + 3 * np.log(phi / 2)
        ),
        "gravity_anomaly_gradient": (
            -(s**2) / (2 * R * length**3) * (1 - 5 * s**2 + 3 * (1 - s**2) ** 2 / length**2)
            + 2 * s**2 / R + 9 * s**3 * t / R
        ) / EOTVOS,
    }  # fmt: skip
    strength = (1 - s) ** 2 / (s**2 * (1 + s)) * MILLIGAL
    dirac = Dirac(depth=(1 - s) * R, damping=0).fit(Points([0], 0), [1.0])
    for quantity, kernel in closed.items():
        assert dirac.predict(points, quantity=quantity).value == pytest.approx(strength * kernel, rel=1e-4)


def poisson_collocation(ratio):
    degree = np.arange(int(12 / (1 - ratio)))
    variances = (2 * degree + 1) * ratio ** (2 * degree + 4)
    covariance = {"model": "degree_variances", "degree_variances": variances.tolist(), "first_degree": 2}
    return Collocation(covariance=covariance, noise="stated", reference_degree=1)


@pytest.fixture(scope="module")
def scattered():
    east, north = np.random.default_rng(1).uniform(-1, 1, (2, 100))
    points = Points(180 * east, np.degrees(np.arcsin(north)))
    return points[:60], sectoral(points[:60]), points[60:]


@pytest.mark.parametrize("quantity", ["gravity_anomaly", "height_anomaly", "deflection_east"])
def test_dirac_at_twice_the_depth_is_collocation(scattered, quantity):
    stations, values, points = scattered
    expected = (
        poisson_collocation(0.9).fit(stations, values, sigma=1e-3).predict(points, quantity=quantity).value
    )
    dirac = Dirac(depth=(1 - 0.9**2) * R, damping=0, first_degree=2).fit(stations, values)
    assert rms(dirac.predict(points, quantity=quantity).value - expected) < 1e-3 * rms(expected)


def test_minimum_norm_tends_to_collocation(scattered):
    stations, values, points = scattered
    expected = poisson_collocation(0.85).fit(stations, values, sigma=1e-3).predict(points).value
    errors = []
    for spacing in (16, 8, 4, 2):
        dirac = Dirac(carriers="blocks", spacing=spacing, depth=0.15 * R, damping=0, first_degree=2).fit(
            stations, values
        )
        assert dirac.settings["solution"] == "minimum_norm"
        errors.append(rms(dirac.predict(points).value - expected) / rms(expected))
    assert (np.diff(errors) < 0).all()
    assert errors[-1] < 0.01 < errors[0]


def test_collocation_squares_the_condition_number():
    """Up to a factor, which drops out between two depths."""
    stations = Points(*np.meshgrid(*[np.arange(24) / 10] * 2))
    logs = []
    for depth in np.array([0.1, 0.2]) * METRES_PER_DEGREE:
        carriers = np.column_stack([stations.longitude, stations.latitude, np.full(len(stations), depth)])
        dirac = impulses(carriers).matrix(sites_for(stations, "gravity_anomaly"))
        s = (1 - depth / R) ** 2
        collocation = (1 + s**2 - 2 * s * stations.up() @ stations.up().T) ** -1.5
        logs.append(np.log([np.linalg.cond(dirac), np.linalg.cond(collocation)]))
    dirac, collocation = logs[1] - logs[0]
    assert dirac == pytest.approx(np.pi * np.sqrt(2), rel=0.1)
    assert collocation == pytest.approx(2 * dirac, rel=0.1)


def on_surface(height, distance, count, seed):
    """Points within ``distance`` metres of the axis, closer together near it."""
    generator = np.random.default_rng(seed)
    radius, azimuth = distance * generator.random(count), generator.uniform(0, 2 * np.pi, count)
    return Points(
        radius * np.cos(azimuth) / METRES_PER_DEGREE,
        radius * np.sin(azimuth) / METRES_PER_DEGREE,
        height(radius),
    )


def world_errors(estimator, world, surface):
    stations, points = on_surface(surface, 46_000, 400, 0), on_surface(surface, 14_000, 100, 1)
    estimator.fit(stations, world(stations))
    return [
        rms(estimator.predict(points, quantity=quantity).value - world(points, quantity))
        for quantity in ("gravity_anomaly", "height_anomaly", "deflection_north")
    ]


def test_a_carrier_at_the_mass_gives_bjerhammars_sphere_exactly():
    dirac = Dirac(carriers=[(0, 0, 8000), (0.1, 0, 5000)], norm="density_layer", damping=0)
    errors = world_errors(dirac, SPHERE, dome)
    assert dirac.settings["solution"] == "least_squares"
    # Degrees 0 and 1, which the kernel leaves out, are 0.001 mGal and 18 mm of this mass's field.
    np.testing.assert_array_less(errors, [0.002, 0.02, 0.001])


@pytest.mark.parametrize(
    ("method", "world", "surface", "tolerance"),
    [
        (Dirac, SPHERE, dome, [0.15, 0.07, 0.02]),
        (Robust, SPHERE, dome, [1.5, 0.2, 2.5]),
        (Dirac, CONE, cone, [15, 0.06, 2.5]),
        (Robust, CONE, cone, [15, 0.09, 2.5]),
    ],
)
def test_sphere_and_cone_without_settings(method, world, surface, tolerance):
    """In mGal, metres and arcseconds. The cone's upper mass lies above the inner sphere, so no method is exact."""
    np.testing.assert_array_less(world_errors(method(), world, surface), tolerance)
