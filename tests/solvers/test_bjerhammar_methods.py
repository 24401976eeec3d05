"""Every method but collocation, on surveys of a known field."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import eval_legendre
from support.closed_loop import rms
from support.point_masses import random_world, square

from geoflow import Dirac, Finite, InputError, InversionFree, Points, Robust
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.geodesy.quantities import MILLIGAL
from geoflow.linalg import lapack
from geoflow.solvers.bjerhammar.dirac import DiracMethod
from geoflow.solvers.bjerhammar.inversion_free import InversionFreeMethod
from geoflow.solvers.chain import solve_chain
from geoflow.solvers.estimator import sites_for
from geoflow.solvers.protocol import Context, Observations
from geoflow.solvers.registry import METHODS

ALL = [Finite, Dirac, Robust, InversionFree]
WORLD, DEGREE = random_world(), 90
GENERATOR = np.random.default_rng(0)
STATIONS = square(GENERATOR, 700, 0.6, GENERATOR.uniform(0, 800, 700))
NOISE = GENERATOR.normal(0, 0.5, 700)
INSIDE = square(GENERATOR, 300, 0.35, GENERATOR.uniform(0, 800, 300))


def fitted(method, **settings):
    return method(reference_degree=DEGREE, **settings).fit(STATIONS, WORLD(STATIONS) + NOISE, sigma=0.5)


def relative_error(estimator, points, quantity="gravity_anomaly"):
    truth = WORLD(points, quantity)
    return rms(estimator.predict(points, quantity=quantity).value - truth) / rms(truth)


@pytest.fixture(scope="module", params=ALL)
def estimator(request):
    return fitted(request.param)


@pytest.mark.parametrize(
    "quantity", ["gravity_disturbance", "height_anomaly", "deflection_north", "deflection_east"]
)
def test_every_quantity_is_right_within_its_sigma(estimator, quantity):
    value, sigma = estimator.predict(INSIDE, quantity=quantity)
    error = value - WORLD(INSIDE, quantity)
    assert rms(error) < (0.4 if isinstance(estimator, InversionFree) else 0.2) * rms(WORLD(INSIDE, quantity))
    assert np.mean(np.abs(error) < 2 * sigma) > 0.85
    # The others allow for waves longer than this survey, of which this world has few. See the closed loop.
    if quantity == "gravity_disturbance":
        assert rms(sigma) < 3 * rms(error)


def test_field_weakens_aloft(estimator):
    assert relative_error(estimator, replace(INSIDE, height=8000.0)) < 0.3


def test_far_from_data_nothing_is_known(estimator):
    value, sigma = estimator.predict(Points([0, 0.7, 1.5, 40], 0, 400))
    assert (np.diff(sigma) > 0).all()
    assert abs(value[-1]) < 1e-2
    assert 0.7 < sigma[-1] / rms(WORLD(STATIONS)) < 2


def test_a_value_does_not_depend_on_its_batch(estimator):
    together = estimator.predict(INSIDE, quantity="height_anomaly")
    alone = estimator.predict(INSIDE[7:8], quantity="height_anomaly")
    assert np.array(alone)[:, 0] == pytest.approx(np.array(together)[:, 7], abs=1e-9)


@pytest.mark.parametrize("quantity", ["gravity_anomaly", "height_anomaly"])
def test_no_steps(estimator, quantity):
    for profile in estimator.predict(Points(np.linspace(0.2, 0.3, 1500), 0.1, 400), quantity=quantity):
        assert np.abs(np.diff(profile)).max() < 0.03 * np.ptp(profile)


@pytest.mark.parametrize(
    ("method", "settings", "solution"),
    [
        (Dirac, {"solution": "minimum_norm"}, "minimum_norm"),
        (Dirac, {"carriers": "grid", "spacing": 0.08}, "least_squares"),
        (Dirac, {"carriers": "blocks", "spacing": 0.08, "depth": 9000}, "least_squares"),
        (Dirac, {"norm": "density_layer"}, "direct"),
        (Robust, {"carriers": "blocks", "spacing": 0.07}, "least_squares"),
        (Robust, {"weights": "equal"}, "direct"),
    ],
)
def test_variants(method, settings, solution):
    estimator = fitted(method, **settings)
    assert estimator.settings["solution"] == solution
    assert relative_error(estimator, INSIDE) < 0.2
    assert relative_error(estimator, INSIDE, "deflection_east") < 0.25
    assert relative_error(estimator, INSIDE, "height_anomaly") < 0.3


def test_least_squares_estimates_the_noise():
    carriers = list(zip(WORLD.masses.longitude[:5], WORLD.masses.latitude[:5], [9000] * 5, strict=True))
    values = replace(WORLD, masses=WORLD.masses[:5], kilograms=WORLD.kilograms[:5])(STATIONS) + NOISE
    dirac = Dirac(carriers=carriers, norm="density_layer", damping=0).fit(STATIONS, values)
    assert dirac.settings["unit_sigma"] == pytest.approx(rms(NOISE), rel=0.02)


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        (Dirac, {"depth": 15_000, "damping": 0}),
        (Dirac, {"carriers": [(0, 0, 9000), (0.2, 0.1, 20_000)], "damping": 0}),
        (Robust, {"depth": 15_000, "damping": 0.1, "weights": "equal", "support": 1e7}),
        (InversionFree, {"power": 3, "neighbours": 6, "filtering": 500, "weights": "equal", "support": 1e7}),
    ],
)
def test_leave_one_out_equals_solving_without_the_station(method, settings):
    stations = STATIONS[:40]
    values = WORLD(stations)
    residuals = method(**settings).fit(stations, values).leave_one_out().value
    for row in (3, 17):
        others = np.arange(40) != row
        predicted = method(**settings).fit(stations[others], values[others]).predict(stations[~others]).value
        assert residuals[row] == pytest.approx(values[row] - predicted[0], abs=1e-5)


def test_inversion_free_is_the_printed_mean_and_factorises_nothing(monkeypatch):
    for name in ("inv", "solve", "cholesky", "svd", "lstsq", "qr", "eigh"):
        monkeypatch.delattr(np.linalg, name)
    stations, points = replace(STATIONS[:30], height=0.0), replace(INSIDE[:5], height=0.0)
    values = WORLD(stations)
    estimator = InversionFree(power=3, neighbours=30, filtering=0, weights="equal", support=1e7).fit(
        stations, values
    )
    weights = np.linalg.norm(points.up()[:, None] - stations.up(), axis=2) ** -3
    assert estimator.predict(points).value == pytest.approx(weights @ values / weights.sum(axis=1))
    assert estimator.predict(points, quantity="height_anomaly").sigma.all()
    assert estimator.settings["autoprediction_error"] == pytest.approx(rms(estimator.leave_one_out().value))


@pytest.mark.parametrize("method", ALL)
def test_anomalies_and_disturbances_can_be_mixed(method):
    """At degree 4 the two differ by a factor of 5/3."""
    east, north = np.random.default_rng(2).uniform(-1, 1, (2, 700))
    points = Points(180 * east, np.degrees(np.arcsin(north)))
    harmonic = 10 * eval_legendre(4, points.up()[:, 0])
    names = np.where(np.arange(600) % 3, "gravity_anomaly", "gravity_disturbance")
    estimator = method().fit(
        points[:600], harmonic[:600] * np.where(np.arange(600) % 3, 3, 5), quantity=names
    )
    exact = {"gravity_anomaly": 3, "gravity_disturbance": 5, "disturbing_potential": MILLIGAL * MEAN_RADIUS}
    for quantity, factor in exact.items():
        error = estimator.predict(points[600:], quantity=quantity).value / factor - harmonic[600:]
        assert rms(error) < {InversionFree: 0.25, Finite: 0.15}.get(method, 0.1) * rms(harmonic)


@pytest.mark.parametrize("method", ALL)
def test_gaps_between_lines_do_not_sag_and_their_sigmas_know_them(method):
    """The lines lie further apart than the masses are deep, so collocation too misses 29 % of the field."""
    lines = Points(*np.meshgrid(np.linspace(-0.4, 0.4, 100), np.linspace(-0.4, 0.4, 9)))
    between = replace(INSIDE, height=0.0)
    value, sigma = method(reference_degree=DEGREE).fit(lines, WORLD(lines)).predict(between)
    error = rms(value - WORLD(between))
    assert error < (0.5 if method is InversionFree else 0.35) * rms(WORLD(between))
    assert rms(sigma) > error / 2


@pytest.mark.parametrize("method", ALL)
def test_a_noisy_station_counts_for_little(method):
    values, sigma = WORLD(STATIONS[:300]), np.full(300, 0.5)
    values[0], sigma[0] = values[0] + 500, 500
    estimator = method(reference_degree=DEGREE).fit(STATIONS[:300], values, sigma=sigma)
    assert abs(estimator.predict(STATIONS[:1]).value - WORLD(STATIONS[:1])) < 20


RANDOM = np.random.default_rng(3).random
AWKWARD = {
    "one station": Points([10], 45),
    "two stations": Points([10, 10.1], 45),
    "all coincident": Points([10] * 70, 45),
    "a borehole": Points(10, 45, np.arange(10) * -300.0),
    "a pole": Points(RANDOM(60) * 360, np.r_[[90] * 10, 89 + RANDOM(50)]),
    "mine to aircraft": Points(10 + RANDOM(80), 45 + RANDOM(80), np.r_[-3000, RANDOM(69) * 500, [9000] * 10]),
    "metres to degrees": Points(*(np.r_[RANDOM(40) * 1e-4, RANDOM(20) * 5] for _ in range(2))),
    "antipodes": Points([0, 180], 0),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("layout", AWKWARD)
@pytest.mark.parametrize("size", [0, 10])
def test_awkward_surveys(method, layout, size):
    stations = AWKWARD[layout]
    values = size * (1 + np.random.default_rng(0).normal(0, 0.1, len(stations)))
    estimator = method(reference_degree=DEGREE).fit(stations, values)
    json.dumps(estimator.settings, allow_nan=False)
    points = Points.concatenate([stations[:1], Points([10, -100, 0], [45, -30, -90], [-5000, 0, 4e5])])
    results = [
        estimator.predict(points, quantity=each) for each in ("gravity_anomaly", "geoid_height", "deflection")
    ]
    for value, sigma in [*results, estimator.leave_one_out()]:
        assert np.isfinite(value).all() and np.isfinite(sigma).all() and (sigma > 0).all()
    assert results[0].value[0] == pytest.approx(size, abs=0.4 * size + 1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Dirac(carriers="grid", solution="direct"), "carriers: stations"),
        (lambda: Dirac(spacing=1), "belongs to"),
        (lambda: Dirac(carriers=[(0, 0, 1000)], depth=5), "own depths"),
        (lambda: Robust(carriers="blocks", solution="direct"), "least squares"),
        (lambda: fitted(Dirac, carriers=[(0, 0, -2000)]), "below the lowest"),
        (lambda: Dirac().fit(square(GENERATOR, 20_000, 5), np.zeros(20_000)), "tiles"),
        (lambda: Robust().fit(INSIDE, np.zeros(300), quantity="height_anomaly"), "collocation"),
        (lambda: fitted(InversionFree).predict(INSIDE, quantity="gradient_uu"), "collocation"),
    ],
)
def test_refusals_name_a_remedy(make, message):
    with pytest.raises(InputError, match=message):
        make()


def chain(methods, quantity="gravity_anomaly"):
    sites = sites_for(STATIONS, quantity)
    values = (WORLD(STATIONS, quantity) + NOISE) * sites.unit_in_si
    return solve_chain(
        methods, Observations.of(sites, values, (0.5 * sites.unit_in_si) ** 2), Context(degree=DEGREE)
    )


@pytest.mark.parametrize(
    ("first", "limit"),
    [
        (METHODS["robust"](carriers="blocks", spacing=0.25, depth=20_000), 0.15),
        # This one passes through every station, and leaves the second nothing but a false confidence.
        (InversionFreeMethod(filtering=0, power=3), 0.4),
    ],
)
def test_chain_is_as_good_as_it_says(first, limit):
    solution = chain([first, DiracMethod()])
    value, sigma = np.array(solution.predict(sites_for(INSIDE, "gravity_anomaly"))) / MILLIGAL
    error = rms(value - WORLD(INSIDE))
    assert error < limit * rms(WORLD(INSIDE))
    assert 0.7 < rms(sigma) / error < 1.8
    assert [stage["name"] for stage in solution.settings()["stages"]] == [first.name, "dirac"]


def test_chain_on_deflections_keeps_the_first_sigmas():
    collocation, sites = METHODS["collocation"](), sites_for(INSIDE[:20], "deflection_east")
    alone, twice = (chain([collocation] * count, "deflection_east").predict(sites) for count in (1, 2))
    assert twice.sigma == pytest.approx(alone.sigma)
    assert rms((twice.value - alone.value) / alone.sigma) < 1


@pytest.mark.parametrize("name", ["dirac", "robust"])
@pytest.mark.parametrize(("change", "factorised"), [(1, 0), (300, 1)], ids=["same tuning", "other tuning"])
def test_solving_again_equals_solving_afresh(name, change, factorised, monkeypatch):
    method, context = METHODS[name](), Context(degree=DEGREE)
    sites = sites_for(STATIONS, "gravity_anomaly")
    rows = Observations.of(sites, (WORLD(STATIONS) + NOISE) * MILLIGAL, (0.5 * MILLIGAL) ** 2)
    spoiled = replace(rows, value=rows.value + change * MILLIGAL * (np.arange(len(rows)) % 100 == 0))
    earlier, afresh = method.solve(spoiled, context), method.solve(rows, context)
    sizes, pivoted = [], lapack.Pivoted
    monkeypatch.setattr(lapack, "Pivoted", lambda matrix: sizes.append(len(matrix)) or pivoted(matrix))
    again = method.solve_again(earlier, rows, context)
    assert sizes.count(len(rows)) == factorised
    np.testing.assert_array_equal(again.predict(sites[::7]), afresh.predict(sites[::7]))
