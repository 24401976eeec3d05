"""The checks that agencies print: controls, pairs of them, crossovers, and another geoid."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from support.closed_loop import closed_loop, rms, solve_grid, source
from support.products import command, field, publish

import geoflow
from benchmarks import datum as loops
from geoflow import Points
from geoflow.geodesy.points import unit_vectors
from geoflow.inputs.simulation import scatter
from geoflow.pipeline.quality.crossovers import find_crossings
from geoflow.pipeline.quality.pairs import by_distance
from geoflow.pipeline.quality.summary import quality_lines
from geoflow.report.against import OtherGeoid


@pytest.mark.slow
def test_predicted_errors_of_height_differences_are_the_true_ones():
    found = loops.height_differences(0, 6000, even=True)
    for distance in loops.DISTANCES:
        assert found[f"predicted_{distance}"] == pytest.approx(found[f"true_{distance}"], rel=0.2)


def test_pairs_by_hand():
    points, covariance = (
        Points(0, np.degrees([0, 10 / 6371, 110 / 6371])),
        1e-4 * np.array([[4, 3, 0], [3, 4, 0], [0, 0, 4]]),
    )
    near, far = by_distance(points, np.array([0.5, 0.52, 0.46]), np.full(3, 0.01), covariance)
    assert near == pytest.approx(
        {"from_km": 7, "to_km": 15, "pairs": 1, "rms": 0.02, "ppm": 2, "predicted": 0.02}
    )
    assert (far["pairs"], far["rms"], far["predicted"]) == pytest.approx((2, rms([0.04, 0.06]), 0.001**0.5))


@pytest.mark.slow
def test_controls_are_scored_without_their_datums_offset():
    settings, points = closed_loop((10, 46), count=3000, radius=3)
    marks = source("height_anomaly", points, 0.005, np.random.default_rng(0))
    marks["path"]["value"] -= 0.86
    found = geoflow.validate(settings | {"controls": [marks]})
    (control,) = found["controls"]
    assert (
        control["fits"]["none"]["mean"] == pytest.approx(-0.86, abs=0.02) and 0.9 < control["within"][1] < 1
    )
    assert "within 1 / 2 / 3 sigma of their mean" in "".join(quality_lines(found))
    pairs = [each for each in control["by_distance"] if each["pairs"] > 100]
    assert len(pairs) >= 5 and all(0.7 < each["rms"] / each["predicted"] < 1.05 for each in pairs)


def test_a_grid_at_one_height_is_scored_as_it_is_exported(tmp_path):
    grid = {"region": [-71, -67, -20, -16], "spacing": 0.1, "height": 0}
    settings, _ = closed_loop((-69, -18), count=2500, radius=3, grid=grid, output=tmp_path)
    generator = np.random.default_rng(0)
    points = scatter(generator, 60, (-69, -18), 2.3, 4500)
    summary, found = solve_grid(
        settings | {"controls": [marks := source("height_anomaly", points, 0.01, generator)]}
    )
    sampled = found.geoflow.sample(longitude=points.longitude, latitude=points.latitude).height_anomaly.values
    (control,), difference = summary.diagnostics["controls"], marks["path"]["value"] - sampled
    assert 0 < np.isnan(difference).sum() < 20
    assert control["exported"]["none"]["maximum"] == pytest.approx(np.nanmax(np.abs(difference)))
    assert control["exported"]["none"]["rms"] > 0.2 > 0.04 > control["fits"]["none"]["rms"]
    assert any("The grid is not as good as the solution" in each for each in summary.diagnostics["warnings"])


@pytest.mark.parametrize("centre", [(10, 46), (180, -20), (0, 89.9)])
def test_every_crossing_is_found_once(centre):
    middle, along, at = Points(*centre), np.linspace(-0.01, 0.01, 57), np.linspace(-0.008, 0.008, 6)
    x, y = np.meshgrid(along, at)
    x, y = np.r_[x.ravel(), y.ravel() + 0.1 * x.ravel()], np.r_[y.ravel(), x.ravel()]
    up = middle.up() + x[:, None] * middle.east() + y[:, None] * middle.north()
    line = np.repeat(np.arange(12), 57)
    rows, weights = find_crossings(
        up / np.linalg.norm(up, axis=1)[:, None], 1e8 * line + 6371e3 * np.tile(along, 12)
    )
    assert len({tuple(each) for each in np.sort(line[rows[:, ::2]])}) == len(rows) == 36
    np.testing.assert_allclose(((3 * x - y)[rows] * weights).sum(axis=1), 0, atol=1e-7)
    assert not len(find_crossings(unit_vectors([0, 1], [0, 0]), np.array([0.0, 1e5]))[0])


def test_crossovers_of_flights_at_two_heights_before_and_after_their_biases():
    generator, along, at = np.random.default_rng(0), np.linspace(-1, 1, 100), np.linspace(-0.9, 0.9, 7)
    lines = [(10 + 1.4 * along, 46 + 0 * along + each, 3000 + 0 * along) for each in at]
    lines += [(10 + 0 * along + 1.4 * each, 46 + along, 3200 + 0 * along) for each in at]
    air = source("gravity", Points(*np.concatenate(lines, axis=1)), 0.5, generator, parameters=["line_bias"])
    bias, line = generator.normal(0, 5, 14), np.repeat(np.arange(14), 100)
    air["path"] |= {"line": line, "value": air["path"]["value"] + bias[line]}
    (found,) = geoflow.validate(closed_loop((10, 46), count=10)[0] | {"observations": [air]})["crossovers"]
    assert found["count"] == 49 and found["before"] == pytest.approx(rms(bias[:7, None] - bias[7:]), rel=0.05)
    assert 0.4 < found["after"] < 0.8


def test_the_difference_from_another_geoid(tmp_path):
    publish(tmp_path / "ours")
    publish(tmp_path / "theirs", (0, 20, 40, 47, 0.25), values=lambda *at: field(*at) - 0.3 + 0.01 * at[0])
    assert command("export", tmp_path / "theirs", other := tmp_path / "<b>theirs.gtx") == 0
    ours = geoflow.open(tmp_path / "ours")
    difference = OtherGeoid(other).subtracted_from(ours, "height_anomaly")
    inside = (ours.longitude >= 0) & (ours.latitude <= 47)
    assert (difference.notnull() == inside).all() and abs(
        difference - 0.3 + 0.01 * ours.longitude
    ).max() < 0.01
    figure = ours.geoflow.plot_difference(other, ax=Figure().subplots()).figure
    words = " ".join(each.get_text() for each in figure.findobj(Text))
    assert "less <b>theirs.gtx" in words and "about the mean of 0.2" in words
    assert command("report", tmp_path / "ours", "--against", other) == 0
    assert "minus &lt;b&gt;theirs.gtx" in (tmp_path / "ours/report.html").read_text()
    publish(tmp_path / "far", (100, 110, 0, 5, 1))
    with pytest.raises(geoflow.InputError, match="no value within"):
        geoflow.open(tmp_path / "far").geoflow.plot_difference(other, ax=Figure().subplots())


def test_frances_official_surface_is_read_as_its_marks_have_it(data, tmp_path):
    publish(tmp_path, (1.5, 4.5, 45, 47, 0.02), values=lambda longitude, _: 0 * longitude)
    official = -OtherGeoid(data / "auvergne/fr_ign_RAF20.tif").subtracted_from(
        geoflow.open(tmp_path), "height_anomaly"
    )
    marks = pd.DataFrame(np.loadtxt(data / "auvergne/gnss.dat"), columns=["latitude", "longitude", "value"])
    found = official.to_dataset(name="value").geoflow.sample(
        longitude=marks.longitude, latitude=marks.latitude
    )
    assert np.nanstd(found.value.values - marks.value) < 0.0315
