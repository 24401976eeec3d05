import numpy as np
import pyproj
import pytest
from matplotlib import pyplot
from matplotlib.collections import LineCollection, QuadMesh
from support.products import DATELINE, field, made_up_diagnostics, publish

import geoflow
from geoflow.report import canvas
from geoflow.report.blocks import show
from geoflow.report.coasts import coast_on
from geoflow.report.maps import frame_of, save_map
from geoflow.report.projection import Frame

NOT_MATHTEXT = r"_a $\frac{$ 重力"


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    publish(folder, DATELINE, diagnostics=made_up_diagnostics(DATELINE, name=NOT_MATHTEXT))
    return geoflow.open(folder)


@pytest.fixture(autouse=True)
def without_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def mesh_of(axes):
    return next(drawn for drawn in axes.collections if isinstance(drawn, QuadMesh))


@pytest.mark.parametrize(
    ("limits", "definition"),
    [
        ((-180, 180, -90, 90), "eqearth"),
        ((100, 290, -60, 60), "eqearth +lon_0=195"),
        ((-180, 180, 60, 90), "laea +lat_0=90"),
        ((0, 90, -90, -70), "laea +lat_0=-90 +lon_0=45"),
        ((172, 190, -48, -34), "laea +lat_0=-41 +lon_0=181"),
    ],
)
def test_each_region_gets_a_fitting_projection_that_agrees_with_proj(limits, definition):
    random = np.random.default_rng(0)
    points = random.uniform(*limits[:2], 50), random.uniform(*limits[2:], 50)
    np.testing.assert_allclose(
        Frame(*limits).project(*points), pyproj.Proj(f"+proj={definition} +R=1")(*points), atol=1e-7
    )


def test_a_small_region_is_drawn_in_degrees_and_true_to_shape():
    frame = Frame(10, 12, 59.5, 60.5)
    assert frame.project(11, 60) == (11, 60)
    assert frame.proportion == pytest.approx(1)


def test_a_map_shows_the_values_with_their_unit(dataset):
    axes = dataset.geoflow.plot()
    np.testing.assert_array_equal(mesh_of(axes).get_array(), dataset.height_anomaly)
    assert (axes.get_title(), axes.figure.axes[1].get_xlabel()) == (
        "Height anomaly",
        "m, with contours every 0.5 m",
    )
    assert {"175°E", "180°", "175°W", "40°S"} <= {text.get_text() for text in axes.texts}


def test_a_change_is_new_minus_old_on_a_scale_centred_on_zero(dataset):
    _, axes = pyplot.subplots()
    assert dataset.geoflow.plot_change(dataset - 0.25, ax=axes) is axes
    np.testing.assert_allclose(mesh_of(axes).get_array(), 0.25)
    assert mesh_of(axes).get_clim() == pytest.approx((-0.25, 0.25))


def test_a_large_global_grid_is_thinned_and_closed(tmp_path):
    publish(tmp_path, (-180, 179.75, -1, 1, 0.25))
    values = mesh_of(geoflow.open(tmp_path).geoflow.plot()).get_array()
    assert values.shape[1] < 730
    assert values[0, 0] == values[0, -1] == field(-180, -1)


def test_stations_and_tiles_across_the_dateline_lie_on_the_map(dataset):
    axes = dataset.geoflow.plot_coverage().axes[0]
    inside = axes.patches[0].get_path().contains_points
    stations, controls, tiles = axes.collections[1:]
    assert isinstance(tiles, LineCollection)
    assert [len(stations.get_offsets()), len(controls.get_offsets()), len(tiles.get_segments())] == [
        400,
        75,
        4,
    ]
    assert inside(stations.get_offsets()).all() and inside(np.concatenate(tiles.get_segments())).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("plot", ["coverage", "covariance", "cross_validation"])
def test_names_are_not_mathtext(dataset, plot):
    figure = getattr(dataset.geoflow, f"plot_{plot}")()
    assert canvas.render(figure, "png", dpi=20).startswith(b"\x89PNG")
    assert figure.findobj(lambda drawn: NOT_MATHTEXT in getattr(drawn, "get_text", str)())


def test_residuals_and_controls_have_a_panel_for_each_step(dataset):
    titles = [
        axes.get_title() for axes in dataset.geoflow.plot_residuals(NOT_MATHTEXT).axes if axes.get_title()
    ]
    assert [title.split("sd ")[1] for title in titles] == ["30 mGal", "20 mGal", "9 mGal", "1.5 mGal"]
    assert "0.11 m" in dataset.geoflow.plot_controls().axes[0].get_title()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [0.0, 3.0, np.nan])
def test_a_flat_or_empty_grid_is_still_drawn(dataset, tmp_path, value):
    save_map(dataset * 0 + value, "height_anomaly", tmp_path / "map.png")
    assert pyplot.imread(tmp_path / "map.png").shape[1] > 1000


def test_mistakes_name_the_choices(dataset):
    with pytest.raises(geoflow.InputError, match="Choose from .*height_anomaly_sigma"):
        dataset.geoflow.plot("geoid")
    with pytest.raises(geoflow.InputError, match="Choose from _a"):
        dataset.geoflow.plot_residuals("ship")
    with pytest.raises(geoflow.InputError, match="different nodes"):
        dataset.geoflow.plot_change(dataset.isel(latitude=slice(5)))


@pytest.mark.parametrize(
    ("cell", "text"),
    [(0.03124, "0.0312"), (979123.44, "979,123.4"), (12000, "12,000"), (None, "–"), (-3e-9, "-3.0e-09")],
)
def test_numbers_are_shown_to_a_useful_precision(cell, text):
    assert show(cell) == text


def coast_of(axes):
    return axes.lines[1].get_xydata()


@pytest.mark.parametrize(
    ("limits", "capes", "within"),
    [
        ((17, 21, -35.5, -33), [(20.01, -34.83), (18.50, -34.36)], 0.02),
        ((170, 200, 60, 72), [(190.35, 66.08), (191.88, 65.63)], 0.1),
        ((-180, 180, -90, -60), [(170.23, -71.28), (-57.3, -63.21)], 0.2),
        ((0, 360, -90, 90), [(342.47, 14.74), (77.55, 8.08)], 0.5),
    ],
)
def test_the_coast_passes_known_capes(limits, capes, within):
    frame = Frame(*limits)
    coast = coast_on(frame)
    a_degree = 1 if frame.projection == "rectangular" else np.radians(1)
    for cape in capes:
        assert np.nanmin(np.hypot(*(coast - frame.project(*cape)).T)) < within * a_degree


@pytest.mark.parametrize(
    "limits", [(5, 15, 20, 26), (179, 181, 66.5, 68), (-180, 180, -90, -87), (-2, 2, -80, -75)]
)
def test_no_coast_runs_inland_or_along_a_seam(limits):
    assert not len(coast_on(Frame(*limits)))


def test_a_grid_without_terrain_has_its_coast_and_so_have_the_stations(dataset):
    for axes in dataset.geoflow.plot(), dataset.geoflow.plot_coverage().axes[0]:
        east_cape = 178.55, -37.69
        frame = frame_of(dataset)
        assert np.nanmin(np.hypot(*(coast_of(axes) - frame.project(*east_cape)).T)) < 0.05


def test_a_fine_terrain_gives_the_coast_in_place_of_the_atlas(tmp_path):
    publish(tmp_path, (18.3, 18.6, -34.4, -34.1, 0.005))
    grid = geoflow.open(tmp_path)
    assert len(coast_of(grid.geoflow.plot())) > 20
    grid["height"] = 0 * grid.height_anomaly + 50 * (grid.longitude > 18.402)
    axes = grid.assign_attrs(height="terrain").geoflow.plot()
    assert len(axes.lines) == 1
    np.testing.assert_allclose(axes.collections[-1].get_paths()[0].vertices[:, 0], 18.4025)
