"""A planned source lowers the sigmas as the real one would, and changes no value."""

import numpy as np
import pytest
from support.closed_loop import catalog, closed_loop, solve_grid, source

import geoflow
from geoflow.analyses.forecast import forecast
from geoflow.formats.export.product import Product
from geoflow.inputs.simulation import scatter

FIXED = {"covariance": {"variance": 900, "depth": 25_000, "error_scale": 1}, "noise": "stated"}
QUANTITIES = ["height_anomaly", "gravity_anomaly", "deflection_east"]
SIGMAS = [f"{name}_sigma" for name in QUANTITIES]


def planned(real):
    return real | {
        "path": {name: each for name, each in real["path"].items() if name != "value"},
        "planned": True,
    }


def with_and_without(settings, real, points):
    sources = ([], [planned(real)], [real])
    return (
        geoflow.predict(settings | {"observations": settings["observations"] + each}, points)
        for each in sources
    )


@pytest.mark.parametrize(
    ("quantity", "count", "sigma", "keys", "tiles"),
    [
        ("gravity_anomaly", 300, 0.5, {"shared_error": 2}, {"single": True}),
        ("deflection_north", 100, 0.1, {}, {"single": True}),
        ("height_anomaly", 50, 0.01, {}, {}),
        ("gravity_anomaly", 3000, 1.0, {}, {}),
    ],
)
def test_it_gives_the_sigmas_of_the_real_survey(quantity, count, sigma, keys, tiles):
    settings, points = closed_loop((10, 46), QUANTITIES, count=600, radius=3, method=FIXED, tiles=tiles)
    settings["blunders"] = "report"  # Only values can show which stations are to lose weight.
    generator = np.random.default_rng(1)
    real = source(
        quantity, scatter(generator, count, (10.5, 46), 1, 3000), sigma, generator, name="new", **keys
    )
    before, foreseen, after = with_and_without(settings, real, points[:200])
    assert foreseen[QUANTITIES].equals(before[QUANTITIES])
    np.testing.assert_allclose(foreseen[SIGMAS], after[SIGMAS], rtol=1e-4)
    assert (foreseen[SIGMAS] <= before[SIGMAS] * (1 + 1e-9)).all(axis=None)
    assert (foreseen[SIGMAS] / before[SIGMAS]).min(axis=None) < 0.5


def test_where_there_are_no_data_so_far():
    generator = np.random.default_rng(0)
    real = source("gravity_anomaly", scatter(generator, 500, (10, 46), 1, 3000), 1.0, generator)
    points = scatter(generator, 100, (10, 46), 1.2, 3000)
    before, foreseen, after = with_and_without(catalog([], QUANTITIES, method=FIXED), real, points)
    assert foreseen[QUANTITIES].equals(before[QUANTITIES])
    np.testing.assert_allclose(foreseen[SIGMAS], after[SIGMAS], rtol=0.002)


def test_the_errors_of_differences_fall_too():
    settings, points = closed_loop((10, 46), count=500, radius=2, method=FIXED)
    generator = np.random.default_rng(1)
    real = source("gravity_anomaly", scatter(generator, 400, (10, 46), 1, 3000), 1.0, generator)
    foreseen, after = (
        geoflow.error_covariance(settings | {"observations": [*settings["observations"], each]}, points[:30])
        for each in (planned(real), real)
    )
    np.testing.assert_allclose(
        *(each[0, 0] + each.diagonal()[1:] - 2 * each[0, 1:] for each in (foreseen, after)), rtol=0.002
    )


def test_a_grid_with_every_default_says_that_its_sigmas_are_planned(tmp_path):
    settings, points = closed_loop(
        (10, 46), count=1500, radius=2, grid={"region": [6, 22, 44, 48], "spacing": 0.5}
    )
    generator = np.random.default_rng(1)
    settings["controls"] = [source("height_anomaly", points[:20], 0.01, generator)]
    surveys = [
        planned(
            source(
                "gravity_anomaly", scatter(generator, 400, (east, 46), 0.8), 1.0, generator, name=f"at {east}"
            )
        )
        for east in (12.5, 21)
    ]
    first, before = solve_grid(settings | {"output": tmp_path})
    summary, grid = solve_grid(
        settings | {"output": tmp_path, "observations": settings["observations"] + surveys}
    )
    np.testing.assert_array_equal(grid.height_anomaly, before.height_anomaly)
    left = (grid.height_anomaly_sigma / before.height_anomaly_sigma).sel(latitude=46)
    assert (
        (left.sel(longitude=[12.5, 21]) < [0.65, 0.02]).all()
        and left.sel(longitude=6) > 0.99
        and left.max() < 1 + 1e-9
    )
    assert summary.diagnostics["controls"] == first.diagnostics["controls"]
    assert "at 12.5, at 21" in summary.diagnostics["warnings"][0]
    assert "only planned" in Product(grid, ("height_anomaly",)).conventions()["caution"]


def test_the_forecast_counts_the_second_solution():
    settings, _ = closed_loop((10, 46), count=300, radius=2)
    generator = np.random.default_rng(1)
    plan = planned(source("gravity_anomaly", scatter(generator, 3000, (10, 46), 1), 1.0, generator))
    before, after = (
        forecast(settings | {"observations": settings["observations"] + each}) for each in ([], [plan])
    )
    assert [each["rows"] for each in after["sources"]] == [300, 3000]
    assert after["tiles"]["largest_rows"] > 2 * before["tiles"]["largest_rows"]


def test_what_cannot_be_planned_is_refused():
    settings, points = closed_loop((10, 46), count=50)
    (real,), marks = (
        settings["observations"],
        source("height_anomaly", points[:5], 0.01, np.random.default_rng(0)),
    )
    plan = planned(real) | {"name": "plan"}
    for keys, message in (
        ({"observations": [plan | {"sigma": None}]}, "needs a `sigma`"),
        ({"observations": [plan | {"parameters": "bias"}]}, "no values to estimate"),
        ({"controls": [plan]}, "a control needs values"),
        ({"observations": [plan], "method": "dirac"}, "cannot take `planned`. Use collocation"),
        ({"observations": [plan], "method": {"trend": "height"}}, "Remove its `trend`"),
        ({"observations": [plan, marks | {"vertical_datum": True}]}, "gravimetric result would gain"),
    ):
        with pytest.raises(geoflow.InputError, match=message):
            geoflow.predict(settings | keys, points)


def test_each_station_may_have_its_own_sigma():
    settings, points = closed_loop((10, 46), ["gravity_anomaly"], count=50, method=FIXED)
    table = {"longitude": [10, 11], "latitude": [46, 46], "height": [0, 0], "sigma": [0.5, 2.0]}
    plan = {"path": table, "quantity": "gravity_anomaly", "planned": True}
    found = geoflow.predict(settings | {"observations": [plan]}, table)
    np.testing.assert_allclose(found.gravity_anomaly_sigma, table["sigma"], rtol=0.01)
