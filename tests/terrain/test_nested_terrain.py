"""Grids inside grids, files side by side, and blocks: none may show where it ends."""

from dataclasses import replace

import numpy as np
import pytest
from support.terrain import DENSITY, as_array, effect, grid_of, part_of, predict, rough_grid, write_raster

from geoflow import InputError, load_catalog
from geoflow.geodesy.lattice import Lattice
from geoflow.terrain import blocks, shells
from geoflow.terrain.nesting import nest_grids
from geoflow.terrain.residual import ResidualTerrain


def waves(east, north):
    return 900 + 300 * np.sin(40 * east) * np.cos(50 * north) + 200 * np.cos(9 * east + 5 * north)


def build(*grids, degree=720):
    return ResidualTerrain.build(*grids, degree=degree, density=DENSITY)


@pytest.mark.parametrize("south", [45.0, 89.21], ids=["at 45 degrees", "at a pole"])
def test_small_blocks_give_what_one_block_gives(monkeypatch, south):
    grid = rough_grid(shape=(80, 360), south=south, west=179.0)
    grid = replace(grid, longitude_step=1.0 if south > 80 else 0.01, values=grid.values - 400)
    grid.values[30:40, 90:130] = np.nan
    random = np.random.default_rng(0)
    points = (
        random.choice(grid.longitude, 60),
        np.append(random.choice(grid.latitude, 59), grid.latitude[-1]),
        1800,
    )
    names = "gravity_anomaly", "height_anomaly"
    whole = [effect(terrain, name, *points) for terrain in [build(grid)] for name in names]
    monkeypatch.setattr(blocks, "SIDE", 64)
    monkeypatch.setattr(shells, "_BAND_ROWS", 24)
    terrain = build(grid)
    assert len(terrain.layout.masses.pyramids[0][0].numbers) > 8
    for name, expected, bound in zip(names, whole, (0.002, 5e-5), strict=True):
        assert effect(terrain, name, *points) == pytest.approx(expected, abs=bound)


def test_the_finest_grid_wins_in_any_order_and_the_first_of_two_alike():
    coarse, fine = (
        grid_of(waves, (10, 11, 45, 46), 0.02),
        grid_of(lambda *at: waves(*at) + 80, (10.4, 10.6, 45.4, 45.6), 0.002),
    )
    lower = replace(fine, values=fine.values - 30)
    for grids in ((coarse, fine), (fine, coarse), (fine, lower, coarse)):
        heights = nest_grids(*grids)
        assert heights.surface(*Lattice.of(fine).nodes()) == pytest.approx(fine.values, abs=1e-3)
        assert heights.surface(np.array([10.2]), np.array([45.5])) == pytest.approx(
            waves(10.2, 45.5), abs=1e-3
        )


def test_a_fine_grid_that_knows_nothing_more_changes_nothing():
    coarse, fine = grid_of(waves, (10, 11, 45, 46), 0.01), grid_of(waves, (10.4, 10.7, 45.4, 45.6), 0.002)
    longitude = np.linspace(10.3, 10.8, 101)
    points = longitude, 45.5, waves(longitude, 45.5)
    alone, nested = build(coarse), build(coarse, fine)
    for name, bound in (
        ("gravity_anomaly", 0.15),
        ("height_anomaly", 0.001),
        ("deflection_east", 0.12),
    ):
        assert effect(nested, name, *points) == pytest.approx(effect(alone, name, *points), abs=bound), name
    # In its margin the fine grid follows the coarse one's bilinear heights, whose creases show in a gradient.
    inside = longitude[26:75], 45.5, points[2][26:75]
    assert effect(nested, "gradient_uu", *inside) == pytest.approx(
        effect(alone, "gradient_uu", *inside), abs=3
    )


def test_no_step_shows_where_two_grids_disagree():
    coarse, fine = (
        grid_of(lambda *_: 500.0, (10, 11, 45, 46), 0.02),
        grid_of(lambda *_: 560.0, (10.4, 10.6, 45.4, 45.6), 0.002),
    )
    found = predict(
        [as_array(fine), as_array(coarse)],
        np.arange(10.55, 10.7, 0.0005),
        45.5,
        ["gravity_anomaly", "height_anomaly"],
    )
    assert found.height.iloc[[0, -1]].tolist() == pytest.approx([560, 500])
    # From one point to the next, 40 m on, a cliff would give 60 m and 6.7 mGal.
    steps = found.diff().abs().max()
    assert (
        steps.height < 1.2
        and steps.gravity_anomaly < 0.15
        and found.height_anomaly.diff().diff().abs().max() < 2e-5
    )


def test_a_void_takes_the_coarser_grid_s_shape_at_its_own_level():
    coarse, fine = (
        grid_of(waves, (10, 11, 45, 46), 0.005),
        grid_of(lambda *at: waves(*at) + 25, (10.4, 10.6, 45.4, 45.6), 0.001),
    )
    whole = fine.values.copy()
    fine.values[80:115, 70:110] = np.nan
    assert nest_grids(fine, coarse).surface(*Lattice.of(fine).nodes()) == pytest.approx(whole, abs=6)


@pytest.mark.parametrize("sea", [0.0, np.nan], ids=["sea as 0", "sea as holes"])
def test_a_model_of_the_land_leaves_the_sea_floor_to_the_bathymetry(sea):
    def coast(east, north):
        return 1500 * np.tanh(8 * (east - 10.5)) + 400 * np.sin(50 * north) * np.minimum(east - 10.5, 0)

    bathymetry, land = grid_of(coast, (10, 11, 45, 46), 0.01), grid_of(coast, (10.2, 10.8, 45.3, 45.7), 0.002)
    land.values[land.values <= 0] = sea
    found, expected = (
        predict(
            list(map(as_array, grids)),
            np.arange(10.1, 10.9, 0.01),
            45.5,
            ["gravity_anomaly", "bouguer_anomaly"],
        )
        for grids in ([land, bathymetry], [bathymetry])
    )
    assert found.to_numpy()[:, 2:] == pytest.approx(expected.to_numpy()[:, 2:], abs=0.8)


@pytest.mark.parametrize("listed", [False, True], ids=["a glob", "a list"])
def test_files_whose_step_changes_with_latitude_are_one_terrain(tmp_path, listed):
    whole = grid_of(waves, (10, 10.6, 49.7, 50.3), 0.002)
    north = Lattice(10, 50.002, 0.003, 0.002, 150, 201)
    paths = [
        write_raster(tmp_path / "south.tif", part_of(whole, range(151), range(301))),
        write_raster(tmp_path / "north.tif", north.with_values(waves(*north.nodes()))),
    ]
    found, expected = (
        predict(each, 10.31, np.arange(49.9, 50.1, 0.001), ["gravity_anomaly", "height_anomaly"])
        for each in (paths if listed else tmp_path / "*.tif", as_array(whole))
    )
    worst = (found - expected).abs().max()
    assert worst.height < 1 and worst.gravity_anomaly < 0.3 and worst.height_anomaly < 0.003


def test_a_grid_too_coarse_for_the_reference_gives_heights_and_leaves_the_masses_to_the_fine_one():
    fine, coarse = rough_grid(), grid_of(lambda *_: 700.0, (5, 15, 40, 50), 0.5)
    nested, points = build(coarse, fine), ([10.3, 10.6], 45.4, 2500)
    assert len(nested.layout.masses.pyramids) == 1
    assert effect(nested, "gravity_anomaly", *points) == pytest.approx(
        effect(build(fine), "gravity_anomaly", *points), abs=0.5
    )
    assert effect(nested, "gravity_disturbance", 13, 43, [700, 200]) == pytest.approx([0, -112], abs=0.1)


def test_the_keys_of_the_whole_terrain_are_given_once():
    keys = {"name": "a", "reference": "egm96", "quantities": "gravity"}
    for terrain in (
        ["a.tif", {"path": "b.tif", "density": 2400}],
        {"path": ["a.tif", "b.tif"], "density": 2400},
    ):
        catalog = load_catalog(keys | {"terrain": terrain})
        assert [grid.density for grid in catalog.terrain_grids] == [2400, 2400]
        assert load_catalog(catalog.public()).public() == catalog.public()
    with pytest.raises(InputError, match=r"terrain\[1\].effects: this holds for all grids"):
        load_catalog(
            keys | {"terrain": [{"path": "a", "effects": "none"}, {"path": "b", "effects": "residual"}]}
        )
    with pytest.raises(InputError, match=r"terrain\[0\].hole: unknown key 'hole'. Did you mean 'holes'"):
        load_catalog(keys | {"terrain": [{"path": "a", "hole": "sea"}]})
    with pytest.raises(InputError, match="terrain.density: 2.67 is no density"):
        load_catalog(keys | {"terrain": {"path": "a", "density": 2.67}})
