import numpy as np
import pyshtools
import pytest

import geoflow
from geoflow import Collocation, Points
from geoflow.covariance.fit.fitting import fit_covariance
from geoflow.covariance.models import Covariance
from geoflow.geodesy.points import MEAN_RADIUS, longitude_latitude
from geoflow.geodesy.quantities import MILLIGAL, QUANTITIES
from geoflow.geodesy.sites import Sites
from geoflow.inputs.simulation import scatter
from geoflow.solvers.protocol import Context, Observations

FIXED = {"variance": 400.0, "depth": 6000.0}
ANOMALY = QUANTITIES["gravity_anomaly"]


def kernel_of(settings, degree=180):
    observations = Observations.of(Sites.of(ANOMALY, Points([0, 3], 0)), np.zeros(2), 1e-10)
    return fit_covariance(
        Covariance(**settings), observations, Context(degree=degree), estimate_noise=False
    ).kernel


def covariances(kernel, points):
    operators = kernel.operators(Sites.of(ANOMALY, points))
    return kernel.cross(operators, operators) / MILLIGAL**2


def draw(settings, count, seed=0, radius=1.0, highest=1500):
    """A field that has exactly that covariance."""
    generator = np.random.default_rng(seed)
    points = scatter(generator, count, (20, -30), radius, highest)
    matrix = covariances(kernel_of(settings), points) + 1e-2 * np.eye(count)
    return generator, points, np.linalg.cholesky(matrix) @ generator.normal(size=count)


def fixed(**settings):
    return Collocation(reference_degree=180, covariance=FIXED, noise="stated", **settings)


def test_the_fit_finds_a_known_covariance_and_noise():
    generator, points, signal = draw(FIXED, 1200)
    found = Collocation(reference_degree=180).fit(points, signal + generator.normal(0, 2, 1200)).settings
    assert found["covariance"]["depth"] == pytest.approx(6000, rel=0.3)
    assert found["covariance"]["variance"] == pytest.approx(380, rel=0.35)
    assert list(found["noise"].values()) == [pytest.approx(2, rel=0.2)]


def test_fitted_settings_given_back_repeat_the_solution():
    _, points, signal = draw(FIXED, 300)
    first = Collocation(reference_degree=180, noise="stated").fit(points[:250], signal[:250], sigma=1)
    again = Collocation(reference_degree=180, noise="stated", covariance=first.settings["covariance"])
    np.testing.assert_allclose(
        again.fit(points[:250], signal[:250], sigma=1).predict(points[250:]),
        first.predict(points[250:]),
        atol=1e-4,
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"model": "tscherning_rapp", "depth": 6000},
        {"model": "reciprocal_distance", "depth": 15_000},
        {"model": "reciprocal_distance", "depth": 15_000, "first_degree": 0},
        {"model": "reciprocal_distance", "depth": 15_000, "degree_variances": [0.1] * 181, "error_scale": 1},
        {"model": "lauritzen", "depth": 6000},
        {"model": "gaussian", "length": 30_000},
        {
            "model": "degree_variances",
            "degree_variances": (1 / np.arange(1, 900.0)).tolist(),
            "error_scale": 0,
        },
    ],
    ids=lambda settings: "-".join([settings["model"], *list(settings)[2:]]),
)
def test_each_model_fits_its_own_field_with_honest_errors(settings):
    free = {key: value for key, value in settings.items() if key not in ("depth", "length")}
    ratios = []
    # The errors of one smooth field are too alike to judge its sigmas by.
    for seed in range(6):
        generator, points, signal = draw(settings | {"variance": 400}, 500, seed, highest=0)
        fitted = Collocation(reference_degree=180, covariance=free)
        fitted.fit(points[:400], signal[:400] + generator.normal(size=400), sigma=1)
        value, sigma = fitted.predict(points[400:])
        assert np.std(value - signal[400:]) < np.std(signal) / 2
        ratios.append((value - signal[400:]) / sigma)
    assert np.std(ratios) == pytest.approx(1, abs=0.2)


def test_the_gaussian_is_the_plane_gaussian():
    distance = np.linspace(0, 90_000, 10)
    points = Points(np.degrees(distance / MEAN_RADIUS), 0)
    found = covariances(kernel_of({"model": "gaussian", "length": 30_000, "variance": 337}), points)[0]
    np.testing.assert_allclose(found, 337 * np.exp(-((distance / 30_000) ** 2)), atol=0.05)


def test_krarups_kernel_alone_is_the_reciprocal_distance_to_the_mirror_point():
    kernel = kernel_of({"model": "reciprocal_distance", "first_degree": 0, "depth": 20_000, "variance": 1})
    points = Points([0, 0.1, 0.5, 2], 0, [0, 500, 0, 3000])
    operators = kernel.operators(Sites.of(QUANTITIES["disturbing_potential"], points))
    s = (MEAN_RADIUS - 20_000) ** 2 / (MEAN_RADIUS * (MEAN_RADIUS + points.height))
    closed = s / np.sqrt(1 - 2 * s * np.cos(np.radians(points.longitude)) + s**2)
    found = kernel.cross(operators, operators)[0]
    np.testing.assert_allclose(found / found[0], closed / closed[0], rtol=1e-5)


@pytest.mark.parametrize("trend", [(), ("constant", "height")])
def test_leave_one_out_equals_solving_without_the_station(trend):
    _, points, signal = draw(FIXED, 81)
    value, sigma = fixed(trend=trend).fit(points, signal, sigma=1).leave_one_out()
    others = np.arange(81) != 17
    alone = fixed(trend=trend).fit(points[others], signal[others], sigma=1).predict(points[17:18])
    assert value[17] == pytest.approx(signal[17] - alone.value[0], abs=1e-3)
    assert sigma[17] == pytest.approx(np.hypot(alone.sigma[0], 1), abs=1e-3)


def test_a_trend_serves_gravity_and_leaves_the_geoid_alone():
    _, points, signal = draw(FIXED, 300)
    values = signal + 0.11 * points.height
    trended = fixed(trend=["constant", "height"]).fit(points, values, sigma=1)
    assert trended.settings["trend"]["height"] == pytest.approx(0.11, abs=0.003)
    expected = fixed().fit(points, values, sigma=1).predict(points[:5], quantity="height_anomaly")
    np.testing.assert_allclose(trended.predict(points[:5], quantity="height_anomaly"), expected)


def test_parameters_and_error_covariances_follow_moritz():
    generator, points, signal = draw(FIXED, 120)
    design = np.column_stack([np.arange(100) % 2, generator.normal(size=100)])
    values = signal[:100] + design @ [7, -3]
    fitted = fixed().fit(points[:100], values, sigma=1, design=design)
    matrix = covariances(kernel_of(FIXED), points)
    inverse, cross = np.linalg.inv(matrix[:100, :100] + np.eye(100)), matrix[100:, :100]
    errors = np.linalg.inv(design.T @ inverse @ design)
    np.testing.assert_allclose(
        fitted.parameters, [errors @ design.T @ inverse @ values, errors.diagonal() ** 0.5], rtol=1e-3
    )
    through = cross @ inverse @ design
    expected = matrix[100:, 100:] - cross @ inverse @ cross.T + through @ errors @ through.T
    np.testing.assert_allclose(fitted.error_covariance(points[100:]), expected, atol=0.02)
    with pytest.raises(geoflow.InputError, match=r"columns \[0, 2\]"):
        fixed().fit(points[:100], values, design=design[:, [0, 1, 0]])


def test_repeated_noise_free_stations_and_predictions_on_them():
    _, points, signal = draw(FIXED, 60)
    twice = np.r_[np.arange(60), np.arange(10)]
    for estimator in (fixed(), Collocation(reference_degree=180)):
        value, sigma = estimator.fit(points[twice], signal[twice], sigma=0).predict(points)
        np.testing.assert_allclose(value, signal, atol=0.2)
        assert ((sigma >= 0) & (sigma < 0.5)).all()


@pytest.mark.parametrize("covariance", [{}, {"depth": 0}])
def test_the_sphere_is_lowered_under_a_mine(covariance):
    _, points, signal = draw(FIXED, 60)
    points.height[0] = -1500
    fitted = Collocation(reference_degree=180, covariance=covariance).fit(points, signal, sigma=1)
    assert fitted.settings["covariance"]["depth"] > 1500
    assert np.isfinite(fitted.predict(Points(20, -30, [-11_000, -1500, 0, 400e3]))).all()


def test_one_station_is_enough():
    value, sigma = (
        Collocation(reference_degree=180).fit(Points(0, 0), [10], sigma=1).predict(Points([0, 40], 0))
    )
    assert value == pytest.approx([10, 0], abs=0.3)
    assert sigma[0] < 1.1 < 5 < sigma[1]


@pytest.mark.parametrize("quantity", ["gravity_anomaly", "deflection_east", "gradient_ne"])
def test_corrections_give_back_planted_harmonic_coefficients(quantity):
    generator = np.random.default_rng(0)
    degree = np.arange(9)
    planted = np.tril(generator.normal(0, 1e-8, (2, 9, 9))) * (degree[:, None] > 1)
    planted[1, :, 0] = 0
    points = scatter(generator, 500, (0, 0), 180)
    field = pyshtools.SHCoeffs.from_array(planted * 3.986004415e14 / MEAN_RADIUS)

    def potential(north=0.0, east=0.0, factor=1.0):
        longitude, latitude = longitude_latitude(points.up() + north * points.north() + east * points.east())
        return pyshtools.SHCoeffs.from_array(field.coeffs * np.reshape(factor, (-1, 1))).expand(
            lat=latitude, lon=longitude
        )

    step = 1e-3
    mixed = (
        sum(a * b * potential(a * step, b * step) for a in (1, -1) for b in (1, -1))
        / (2 * step * MEAN_RADIUS) ** 2
    )
    values = {
        "gravity_anomaly": potential(factor=(degree - 1) / MEAN_RADIUS),
        "deflection_east": (potential(east=-step) - potential(east=step)) / (2 * step * MEAN_RADIUS * 9.8),
        "gradient_ne": mixed,
    }[quantity] / QUANTITIES[quantity].unit_in_si
    noise = values.std() / 20
    errors = (9.8e5 * 1e-8 * (degree - 1)) ** 2 * (2 * degree + 1)
    covariance = {"variance": 1e-8, "depth": 1e6, "error_scale": 1}
    fitted = Collocation(reference_degree=8, error_variances=errors, covariance=covariance, noise="stated")
    found = fitted.fit(
        points, values + generator.normal(0, noise, 500), quantity=quantity, sigma=noise
    ).coefficient_corrections(8)
    value, sigma = np.array(found[:2])[planted != 0], np.array(found[2:])[planted != 0]
    assert np.std((value - planted[planted != 0]) / sigma) == pytest.approx(1, abs=0.3)
    assert np.median(sigma) < 1e-9


def test_gravsoft_empirical_covariance(data):
    _, latitude, longitude, _, value = np.loadtxt(data / "new-mexico/nmfa", usecols=range(5)).T
    found = geoflow.empirical_covariance(Points(longitude, latitude), value, spacing=1 / 6, classes=7)
    np.testing.assert_allclose(
        found.covariance, [856.10, 585.96, 387.04, 230.87, 124.59, 109.72, 96.38], atol=0.05
    )
    np.testing.assert_allclose(found.pairs[:2], [17381, 107436], atol=3)


def rough_ground(seed, shared_noise=0.0):
    """A grid of 2 km on hills, whose gravity has a slope with height and detail from one node to the next."""
    generator = np.random.default_rng(seed)
    east, north = (each.ravel() for each in np.meshgrid(np.arange(28.0), np.arange(28.0)))
    distance = np.hypot(east[:, None] - east, north[:, None] - north)

    def field(sigma, length):
        covariance = (1 + distance / length) * np.exp(-distance / length) + 1e-8 * np.eye(len(east))
        return sigma * np.linalg.cholesky(covariance) @ generator.normal(size=len(east))

    height = 1500 + field(400, 1.5)
    truth = 0.11 * (height - 1500) + field(8, 10) + field(0 if shared_noise else 2, 0.5)
    return Points(0.018 * east, 0.018 * north, height), truth, truth + field(shared_noise, 0.7)


def test_a_summit_has_a_sigma_like_the_slopes_around_it():
    points, _, value = rough_ground(0)
    hidden = np.arange(len(points)) % 5 == 2
    solved = Collocation(reference_degree=360).fit(points[~hidden], value[~hidden], sigma=0.1)
    sigma, height = solved.predict(points[hidden])[1], points.height[hidden]
    assert "relief" in solved.settings and "roughness" in solved.settings
    assert sigma[np.argsort(height)[-10:]].min() > 0.7 * np.median(sigma)
    assert np.sqrt(solved.error_covariance(points[hidden]).diagonal()) == pytest.approx(sigma, rel=1e-3)


def test_stated_noise_that_neighbours_share_is_followed_and_stays_in_the_sigma():
    points, truth, value = rough_ground(1, shared_noise=1.0)
    hidden = np.arange(len(points)) % 5 == 2
    found = {
        noise: Collocation(reference_degree=360, trend=["constant", "height"], noise=noise)
        .fit(points[~hidden], value[~hidden], sigma=1.0)
        .predict(points[hidden])
        for noise in ("estimated", "stated")
    }
    misfit = {noise: np.std(each[0] - value[hidden]) for noise, each in found.items()}
    predicted, sigma = found["estimated"]
    assert misfit["estimated"] < 0.9 * misfit["stated"]
    assert 0.75 < np.std((predicted - truth[hidden]) / sigma) < 1.15
