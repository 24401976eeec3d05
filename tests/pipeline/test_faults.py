"""The faults that users meet in tools of this kind, from their files to the result."""

import io
import json
import os
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import yaml
from support.products import command
from support.small_survey import solve_here
from support.sources import simulated, write_table

from geoflow.catalog.loading import load_catalog
from geoflow.geodesy.points import Points
from geoflow.inputs.simulation import scatter, true_values
from geoflow.pipeline.work.memory import tile_bytes

TRUE_DEGREE = 360
ANOMALY = "gravity_anomaly"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def geoflow(capsys):
    """Runs a command line that must end with ``code``, and returns what it printed."""

    def run(line, code=0):
        capsys.readouterr()
        found, printed = command(*line.split()), capsys.readouterr()
        assert found == code, printed.err
        return printed

    return run


@pytest.fixture
def values_at(geoflow):
    def run(longitude, latitude, height=0.0, line="predict catalog.yaml"):
        write_table(Path("at.csv"), {"longitude": longitude, "latitude": latitude, "height": height})
        return pd.read_csv(io.StringIO(geoflow(f"{line} --at at.csv").out))

    return run


def survey(centre=(10, 45), count=150, radius=1.5, quantity=ANOMALY, height=0.0):
    points = scatter(np.random.default_rng(0), count, centre, radius)
    return pd.DataFrame(simulated(quantity, points.longitude, points.latitude, height, TRUE_DEGREE))


def write_catalog(stations=None, source=None, **keys):
    catalog = {
        "name": "faults",
        "reference": {"model": "egm2008", "max_degree": 120},
        "quantities": ["height_anomaly", ANOMALY],
        "output": "out",
    }
    if stations is not None:
        write_table(Path("survey.csv"), stations)
        catalog["observations"] = [{"path": "survey.csv", "quantity": ANOMALY, "sigma": 1} | (source or {})]
    Path("catalog.yaml").write_text(yaml.safe_dump(catalog | keys))
    return "catalog.yaml"


def truth(found, quantity=ANOMALY):
    points = Points(*(found[name].to_numpy() for name in ("longitude", "latitude", "height")))
    return true_values(quantity, points, TRUE_DEGREE)


def test_minus_10_and_350_are_one_longitude(values_at):
    stations = survey((-10, 30))
    write_catalog(stations)
    west = values_at([-10.0], [30.0])
    write_catalog(stations.assign(longitude=stations.longitude + 360))
    east = values_at([350.0], [30.0])
    np.testing.assert_allclose(east.iloc[:, 1:], west.iloc[:, 1:], rtol=0, atol=1e-7)
    assert east.longitude[0] == 350 and east[ANOMALY][0] == pytest.approx(truth(west)[0], abs=2)


def test_a_global_grid_wraps(values_at):
    grid = solve_here(write_catalog(grid={"region": "global", "spacing": 2})).height_anomaly.sel(latitude=10)
    found = values_at([179.95], [10.0], line="query out").height_anomaly[0]
    assert found == pytest.approx(0.025 * float(grid[-1]) + 0.975 * float(grid[0]), abs=1e-9)


def test_a_region_across_the_dateline(geoflow, values_at):
    region = {"region": [172, 190, -22, -18], "spacing": 0.5}
    node = solve_here(write_catalog(survey((180, -20)), grid=region)).sel(longitude=181, latitude=-20)
    found = values_at([-179.0], [-20.0], line="query out")
    assert found.height_anomaly[0] == pytest.approx(float(node.height_anomaly), abs=1e-9)
    assert found[ANOMALY][0] == pytest.approx(truth(found.assign(height=0.0))[0], abs=2)
    for name in ("zeta.gtx", "zeta.tif"):
        geoflow(f"export out {name}")
        shift = pyproj.Transformer.from_pipeline(f"+proj=vgridshift +grids={Path(name).absolute()}")
        assert shift.transform(-179, -20, 0)[2] == pytest.approx(-found.height_anomaly[0], abs=1e-3)


@pytest.mark.parametrize("pole", [90, -90])
def test_deflections_are_continuous_into_a_pole(values_at, pole):
    names = ["deflection_north", "deflection_east"]
    write_catalog(survey((0, pole), 300, 3), quantities=names)
    found = values_at([40.0, 40.0], [pole, pole * 89.9999 / 90])
    for name in names:
        assert found[name][0] == pytest.approx(found[name][1], abs=0.005)
        assert abs(found[name][0] - truth(found, name)[0]) < 3 * found[f"{name}_sigma"][0] < 2


@pytest.mark.parametrize("noise", ["stated", "estimated"])
def test_repeated_stations_without_noise_and_predictions_on_them(values_at, noise):
    stations = survey()
    write_catalog(pd.concat([stations, stations[:20]]), {"sigma": 0}, method={"noise": noise})
    found = values_at(stations.longitude, stations.latitude)
    np.testing.assert_allclose(found[ANOMALY], stations.value, atol=0.2)
    assert found[f"{ANOMALY}_sigma"].between(0, 0.5).all() and (found.height_anomaly_sigma >= 0).all()


def test_two_values_without_noise_at_one_place_give_their_mean(values_at):
    stations = survey()
    twins = pd.concat([stations[:1], stations[:1]]).assign(value=stations.value[0] + np.array([-1, 1]))
    write_catalog(pd.concat([twins, stations[1:]]), {"sigma": 0})
    found = values_at(stations.longitude[:1], stations.latitude[:1])
    assert found[ANOMALY][0] == pytest.approx(stations.value[0], abs=0.3)


@pytest.mark.parametrize("method", [{}, {"covariance": {"depth": 0}}], ids=["fitted", "depth 0"])
def test_the_sphere_is_lowered_under_a_mine(values_at, method):
    stations = survey(height=np.where(np.arange(150) < 5, -1500.0, 0.0))
    write_catalog(stations, {"negative_heights": "as_given"}, method=method)
    found = values_at([stations.longitude[0], 10.0], [stations.latitude[0], 45.0], [-1500.0, -1500.0])
    assert found[ANOMALY][0] == pytest.approx(stations.value[0], abs=2)
    assert abs(found[ANOMALY][1] - truth(found)[1]) < 3 * found[f"{ANOMALY}_sigma"][1]


def test_one_crowded_place_stays_within_the_memory_budget(geoflow, values_at):
    stations = survey(count=50_000, radius=0.045)
    noise = np.random.default_rng(1).normal(0, 1, len(stations))
    catalog = load_catalog(
        write_catalog(stations.assign(value=stations.value + noise), tiles={"points": 500})
    )
    tiles = json.loads(geoflow("plan catalog.yaml --json --workers 1").out)["tiles"]
    assert tiles["largest_rows"] < 3000
    values_at([10.0], [45.0])  # Compiling and loading are no part of the budget.
    tracemalloc.start()
    try:
        found = values_at([10.0], [45.0], line="predict catalog.yaml --workers 1")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < tile_bytes(catalog, tiles["largest_rows"]) + 200e6
    assert found[ANOMALY][0] == pytest.approx(truth(found)[0], abs=0.3)


@pytest.mark.parametrize(
    ("quantity", "row", "cause"),
    [
        (ANOMALY, (35, 135, 0, 12), "latitude 135 is beyond 90 degrees. Are latitude and longitude swapped?"),
        ("gravity", (25, -30, 0, 9.79), "The values look like m/s2: write `unit: m/s2`"),
        (ANOMALY, (25, -30, 0, 979_000), "It looks like gravity itself: write `quantity: gravity`"),
    ],
)
def test_swaps_and_wrong_units_are_refused_with_their_cause(geoflow, quantity, row, cause):
    write_catalog(pd.DataFrame([row], columns=["lon", "lat", "height", "value"]), {"quantity": quantity})
    message = geoflow("plan catalog.yaml", 2).err
    assert "survey.csv, line 2" in message and cause in message


def test_no_data_markers_are_counted_and_never_used(geoflow, values_at):
    write_catalog(survey())
    clean = values_at([10.0], [45.0])
    with open("survey.csv", "a") as file:
        file.writelines(f"10,45,0,{marker}\n" for marker in ("9999", "-9999", "NaN", ""))
    pd.testing.assert_frame_equal(values_at([10.0], [45.0]), clean)
    assert "2 (no value), 2 (no-data marker as value)" in geoflow("predict catalog.yaml --at at.csv").err


def test_water_depths_draw_a_warning_that_names_the_setting(geoflow, values_at, data):
    rows = pd.DataFrame(
        np.loadtxt(data / "southern-africa/south-africa-gravity.ast.xz"),
        columns=["latitude", "longitude", "height", "value"],
    )
    ship = rows.iloc[[rows.height.argmin()]]
    near = rows[np.hypot(rows.latitude - ship.latitude.item(), rows.longitude - ship.longitude.item()) < 1]
    write_catalog(near, {"quantity": "gravity"})
    assert "`negative_heights: water_depth`" in geoflow("plan catalog.yaml").err
    write_catalog(near, {"quantity": "gravity", "negative_heights": "water_depth"}, quantities=["gravity"])
    assert "below sea level" not in geoflow("plan catalog.yaml").err
    assert ship.height.item() < -100  # At that depth gravity would be over 30 mGal greater.
    assert values_at(ship.longitude, ship.latitude).gravity[0] == pytest.approx(ship.value.item(), abs=8)


def test_conventions_show_in_values_and_attributes():
    def solve(**conventions):
        nodes = {"region": [0, 10, 0, 90], "spacing": 10}
        grid = solve_here(write_catalog(grid=nodes, conventions=conventions))
        return grid.height_anomaly.values[[0, -1], 0], (grid.attrs["w0"], grid.attrs["tide_system"])

    (plain, said), (raised, raised_said) = solve(), solve(w0=62636856.0)
    assert (said, raised_said) == ((62636853.4, "tide_free"), (62636856.0, "tide_free"))
    np.testing.assert_allclose(raised - plain, -2.6 / np.array([9.7803, 9.8322]), atol=1e-4)
    (zero, zero_said), (mean, mean_said) = solve(tide_system="zero_tide"), solve(tide_system="mean_tide")
    assert (zero_said[1], mean_said[1]) == ("zero_tide", "mean_tide")
    # The permanent tide is 0.099 - 0.296 sin^2(latitude) metres, and the Earth yields by 0.3 of that.
    np.testing.assert_allclose(mean - zero, [0.099, -0.197], atol=0.003)
    np.testing.assert_allclose(zero - plain, [0.030, -0.059], atol=0.002)


def test_a_change_that_keeps_size_and_time_stamp_is_recomputed():
    stations = survey().round(3)
    stations.loc[0] = [10, 45, 0, 11.5]
    catalog, path = (
        write_catalog(stations, grid={"region": [9, 11, 44, 46], "spacing": 1}, blunders="report"),
        Path("survey.csv"),
    )
    first, before = solve_here(catalog), path.stat()
    assert solve_here(catalog).attrs["version"] == first.attrs["version"]
    path.write_text(path.read_text().replace(",11.5\n", ",91.5\n", 1))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    second = solve_here(catalog)
    assert (path.stat().st_size, path.stat().st_mtime_ns) == (before.st_size, before.st_mtime_ns)
    assert second.attrs["version"] > first.attrs["version"]
    assert second[ANOMALY][1, 1] > first[ANOMALY][1, 1] + 1
