"""Observations other than gravity: any mix for Dirac, and heights for the inversion-free mean."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import eval_legendre
from support.closed_loop import PLACES, catalog, columns, rms, source, truth
from support.point_masses import random_world, square

from geoflow import Dirac, InputError, InversionFree, Points
from geoflow.analyses.prediction import predict_columns
from geoflow.catalog.loading import load_catalog
from geoflow.covariance.kernel.kernel import Component, Kernel
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.inputs.simulation import scatter
from geoflow.solvers.bjerhammar.mixed.layers import LAYER_NORMS, LayerSpectrum
from geoflow.solvers.bjerhammar.mixed.parts import Layer
from geoflow.solvers.estimator import sites_for

GRAVITY, HEIGHT, NORTH, EAST = "gravity_anomaly", "height_anomaly", "deflection_north", "deflection_east"
GRADIENT = "gradient_uu"
SIGMAS = {GRAVITY: 0.5, HEIGHT: 0.005, NORTH: 0.2, EAST: 0.2, GRADIENT: 2.0}


class MassSurvey:
    """Noisy observations of buried masses, and points among them."""

    def __init__(self, seed, highest=800, counts=(250, 50, 100, 100, 100)):
        generator, self.world = np.random.default_rng(100 + seed), random_world(seed)
        self.points = {
            name: square(generator, count, 0.6, generator.uniform(0, highest, count))
            for name, count in zip(SIGMAS, counts, strict=True)
        }
        self.values = {
            name: self.world(points, name) + generator.normal(0, SIGMAS[name], len(points))
            for name, points in self.points.items()
        }
        self.inside = square(generator, 200, 0.4, generator.uniform(0, highest, 200))

    def fit(self, estimator, *names):
        quantity = np.repeat(names, [len(self.points[name]) for name in names])
        return estimator.fit(
            Points.concatenate([self.points[name] for name in names]),
            np.concatenate([self.values[name] for name in names]),
            quantity=quantity,
            sigma=[SIGMAS[name] for name in quantity],
        )

    def errors(self, estimator, name):
        """The rms of the errors, and that of the errors over their sigmas."""
        value, sigma = estimator.predict(self.inside, quantity=name)
        error = value - self.world(self.inside, name)
        return rms(error), rms(error / sigma)

    def signal(self, name):
        return rms(self.world(self.inside, name))


@pytest.mark.parametrize(
    ("seed", "degree", "highest", "more"),
    [(0, 90, 800, [NORTH, EAST]), (1, 2, 0, [HEIGHT]), (2, 180, 2000, [GRADIENT])],
)
@pytest.mark.slow
def test_dirac_gains_from_each_further_quantity(seed, degree, highest, more):
    survey = MassSurvey(seed, highest)
    alone, dirac = (survey.fit(Dirac(reference_degree=degree), GRAVITY, *names) for names in ([], more))
    assert survey.errors(dirac, HEIGHT)[0] < survey.errors(alone, HEIGHT)[0]
    for name in (GRAVITY, more[0]):
        error, ratio = survey.errors(dirac, name)
        assert error < survey.errors(alone, name)[0]
        assert 0.65 < ratio < 1.35
    assert 0.8 < rms(np.divide(*dirac.leave_one_out())) < 1.15


@pytest.mark.parametrize(("names", "share"), [([HEIGHT], 0.3), ([NORTH, EAST], 0.3), ([GRADIENT], 0.45)])
def test_dirac_needs_no_gravity(names, share):
    """Gradients alone say little of gravity's long waves."""
    survey = MassSurvey(3, counts=(1, 300, 200, 200, 400))
    dirac = survey.fit(Dirac(reference_degree=90), *names)
    error, ratio = survey.errors(dirac, GRAVITY)
    assert error < share * survey.signal(GRAVITY)
    assert 0.4 < ratio < 1.35
    assert 0.7 < survey.errors(dirac, names[0])[1] < 1.35


@pytest.mark.parametrize(
    ("settings", "solution", "share"),
    [
        ({"depth": 5000, "damping": 1e-3}, "minimum_norm", 0.25),
        ({"solution": "iterative"}, "direct", 0.25),
        ({"carriers": "grid"}, "least_squares", 0.6),
        ({"carriers": "blocks", "spacing": 0.08}, "minimum_norm", 0.35),
        ({"norm": "second_derivative"}, "minimum_norm", 0.45),
        # These two cannot follow the field, and their sigmas must say so.
        ({"depth": 100_000}, "minimum_norm", 1.05),
        ({"carriers": [(0, 0, 9000), (0.2, 0, 9000)]}, "least_squares", 1.05),
    ],
)
def test_settings_hold_for_mixed_rows(settings, solution, share):
    survey = MassSurvey(0, counts=(200, 40, 60, 1, 1))
    dirac = survey.fit(Dirac(reference_degree=90, **settings), GRAVITY, HEIGHT, NORTH)
    assert dirac.settings["solution"] == solution
    assert all(
        dirac.settings[key] == settings[key] for key in settings.keys() & {"depth", "damping", "spacing"}
    )
    for name in (GRAVITY, HEIGHT):
        error, ratio = survey.errors(dirac, name)
        assert error < share * survey.signal(name)
        assert 0.6 < ratio < 1.35


def test_mixed_leave_one_out_equals_solving_without_the_row():
    """One sphere and a damping leave nothing that the likelihood could change."""
    points, names = square(np.random.default_rng(0), 30, 0.3), np.resize([GRAVITY, HEIGHT, NORTH], 30)
    values = np.choose(np.arange(30) % 3, [random_world()(points, name) for name in names[:3]])
    residuals = Dirac(depth=5000, damping=0.01).fit(points, values, quantity=names).leave_one_out().value
    for row in range(3):
        others = np.arange(30) != row
        dirac = Dirac(depth=5000, damping=0.01).fit(points[others], values[others], quantity=names[others])
        predicted = dirac.predict(points[~others], quantity=names[row]).value[0]
        assert residuals[row] == pytest.approx(values[row] - predicted, rel=1e-3)


def test_heights_that_are_worse_than_stated_are_found_out():
    survey = MassSurvey(4, counts=(800, 60, 1, 1, 1))
    survey.values[HEIGHT] += np.random.default_rng(0).normal(0, 0.05, 60)
    dirac = survey.fit(Dirac(reference_degree=90), GRAVITY, HEIGHT)
    assert dirac.settings["added_noise"][HEIGHT] == pytest.approx(0.05, rel=0.3)
    error, ratio = survey.errors(dirac, HEIGHT)
    assert error < 0.025
    assert ratio < 1.5


def test_a_bias_of_gravity_stays_out_of_the_geoid():
    survey = MassSurvey(5)
    sound = survey.errors(survey.fit(Dirac(reference_degree=180), GRAVITY, NORTH, EAST), HEIGHT)[0]
    survey.values[GRAVITY] += 10
    biased = survey.errors(survey.fit(Dirac(reference_degree=180), GRAVITY, NORTH, EAST), HEIGHT)[0]
    assert biased < sound + 0.02  # Stokes's integral over the survey would make 0.7 m of it.


# c_n / (2n + 1) of Table 2.1.
TABLE_2_1 = {
    "gravity_anomaly": lambda n: 1.0,
    "potential": lambda n: (n - 1) ** 2,
    "density_layer": lambda n: ((n - 1) / (2 * n + 1)) ** 2,
    "double_layer": lambda n: (n * (n - 1) / (2 * n + 1)) ** 2,
    "gravity_disturbance": lambda n: ((n - 1) / (n + 1)) ** 2,
    "deflection": lambda n: (n - 1) ** 2 / (n * (n + 1)),
    "potential_gradient": lambda n: (n - 1) ** 2 / ((2 * n + 1) * (n + 1)),
}


@pytest.mark.parametrize("norm", LAYER_NORMS)
def test_layer_of_each_norm_is_the_legendre_series(norm):
    ratio, degree, points = 0.99, np.arange(2, 2000), Points([0, 0.2, 1, 5], 0)
    legendre = eval_legendre(degree[:, None], np.cos(np.radians(points.longitude)))
    series = ((2 * degree + 1) * TABLE_2_1[norm](degree) * ratio ** (2 * degree + 4)) @ legendre
    layer = Layer(Kernel((Component(LayerSpectrum(norm, 2), 1.0, (1 - ratio) * MEAN_RADIUS),)))
    ours = layer.cross(sites_for(points[:1], GRAVITY), sites_for(points, GRAVITY))[0]
    assert ours / ours[0] == pytest.approx(series / series[0], abs=2e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("method", "names"), [(Dirac, [HEIGHT, GRAVITY, NORTH]), (InversionFree, [HEIGHT])])
@pytest.mark.parametrize(
    "stations", [Points([10], 45), Points([10] * 20, 45), Points([0, 180, 0], [89, 89, 90])]
)
@pytest.mark.parametrize("size", [0, 1])
def test_awkward_surveys(method, names, stations, size):
    estimator = method(reference_degree=90).fit(
        stations, np.full(len(stations), size), quantity=np.resize(names, len(stations))
    )
    json.dumps(estimator.settings, allow_nan=False)
    points = Points.concatenate([stations[:1], Points([10, -100], [45, -30], [-5000, 0])])
    predicted = estimator.predict(points, quantity="geoid_height")
    assert predicted.value[0] == pytest.approx(size, abs=0.1)
    for value, sigma in (predicted, estimator.leave_one_out()):
        assert np.isfinite(value).all() and np.isfinite(sigma).all() and (sigma > 0).all()


def loop(seed, place, count, radius):
    """Sources of EGM2008 by quantity, and points among them."""
    generator, centre = np.random.default_rng(seed), PLACES[place]
    plan = {GRAVITY: (count, 1.0), HEIGHT: (150, 0.01), NORTH: (300, 0.2), EAST: (300, 0.2)}
    sources = {
        name: source(name, scatter(generator, size, centre, radius, 3000), sigma, generator)
        for name, (size, sigma) in plan.items()
    }
    return sources, scatter(generator, 300, centre, radius / 2, 3000)


def geoid_errors(sources, names, points, method, **keys):
    found = predict_columns(
        catalog([sources[name] for name in names], method=method, **keys), columns(points)
    )
    error = found[HEIGHT] - truth(HEIGHT, points)
    return rms(error), rms(error / found[f"{HEIGHT}_sigma"])


LOOPS = [(11, "dateline", 1000, 3), (12, "himalaya", 1200, 2.5), (13, "plains", 700, 2)]


@pytest.mark.parametrize(("layout", "more"), [(LOOPS[0], [NORTH, EAST]), (LOOPS[1], [HEIGHT])])
def test_dirac_in_tiles(layout, more):
    sources, points = loop(*layout)
    alone = geoid_errors(sources, [GRAVITY], points, "dirac")[0]
    error, ratio = geoid_errors(sources, [GRAVITY, *more], points, "dirac")
    assert error < alone
    assert 0.7 < ratio < 1.3


@pytest.mark.parametrize("layout", LOOPS)
def test_inversion_free_heights_in_tiles(layout):
    _, place, _, radius = layout
    generator = np.random.default_rng(layout[0])
    sources = {HEIGHT: source(HEIGHT, scatter(generator, 3000, PLACES[place], radius), 0.02, generator)}
    points = scatter(generator, 300, PLACES[place], radius / 2)
    error, ratio = geoid_errors(sources, [HEIGHT], points, "inversion_free", tiles={"points": 1000})
    reference = predict_columns(catalog([]), columns(points))[HEIGHT]
    assert error < 0.2 * rms(reference - truth(HEIGHT, points))
    assert 0.7 < ratio < 1.3


def test_inversion_free_heights_are_the_printed_mean(monkeypatch):
    for name in ("inv", "solve", "cholesky", "svd", "lstsq", "qr", "eigh"):
        monkeypatch.delattr(np.linalg, name)
    survey = MassSurvey(0, highest=0)
    stations, values, points = survey.points[HEIGHT], survey.values[HEIGHT], survey.inside[:5]
    mean = survey.fit(
        InversionFree(power=3, neighbours=50, filtering=0, weights="equal", support=1e7), HEIGHT
    )
    weights = np.linalg.norm(points.up()[:, None] - stations.up(), axis=2) ** -3
    expected = weights @ values / weights.sum(axis=1)
    for name, factor in {HEIGHT: 1, "geoid_height": 1, "disturbing_potential": 9.7803}.items():
        assert mean.predict(points, quantity=name).value == pytest.approx(factor * expected, rel=1e-4)
    residuals = mean.leave_one_out()
    assert mean.settings["autoprediction_error"] == pytest.approx(rms(residuals.value))
    assert 0.7 < rms(np.divide(*residuals)) < 1.3


@pytest.mark.parametrize("height", [0.0, 10_000.0])
def test_inversion_free_sigmas_know_that_heights_are_not_continued(height):
    survey = MassSurvey(1, highest=0, counts=(1, 800, 1, 1, 1))
    survey.inside = replace(survey.inside, height=height)
    assert 0.6 < survey.errors(survey.fit(InversionFree(reference_degree=180), HEIGHT), HEIGHT)[1] < 1.5


def test_inversion_free_says_what_heights_cannot_give():
    survey = MassSurvey(0)
    with pytest.raises(InputError, match=r"height_anomaly together with gravity.*collocation or dirac"):
        survey.fit(InversionFree(), GRAVITY, HEIGHT)
    with pytest.raises(InputError, match="cannot take deflection_north"):
        survey.fit(InversionFree(), NORTH)
    with pytest.raises(InputError, match="cannot predict gravity_anomaly from height_anomaly"):
        survey.fit(InversionFree(), HEIGHT).predict(survey.inside)
    heights = {"path": columns(survey.points[HEIGHT], value=survey.values[HEIGHT]), "quantity": HEIGHT}
    with pytest.raises(InputError, match="cannot predict deflection_north from height_anomaly"):
        load_catalog(catalog([heights], [NORTH], method="inversion_free"))
