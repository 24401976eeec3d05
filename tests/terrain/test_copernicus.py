"""copernicus90, from a local server with the layout that its documentation gives. The tiles here are coarser."""

import numpy as np
import pytest
from support.small_survey import solve_here, write_catalog
from support.terrain import as_array, grid_of, predict, write_raster
from support.web import serving

from geoflow import InputError
from geoflow.geodesy.lattice import Lattice

STEP = 1 / 120


def hills(east, north):
    return 600 + 300 * np.sin(9 * east) * np.cos(11 * north)


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Land from 1 degree west to 3 east, on both sides of 50 north, where the step in longitude changes."""
    folder, names = tmp_path / "bucket", []
    for south in (49, 50):
        for west, written in zip(range(-1, 3), ("W001", "E000", "E001", "E002"), strict=True):
            across = STEP * (1.5 if south >= 50 else 1)
            tile = Lattice(west, south + STEP, across, STEP, 120, round(1 / across))
            names.append(name := f"Copernicus_DSM_COG_30_N{south}_00_{written}_00_DEM")
            write_raster(folder / name / f"{name}.tif", tile.with_values(hills(*tile.nodes())), "COG")
    (folder / "tileList.txt").write_text("\r\n".join(names))
    monkeypatch.setenv("GEOFLOW_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serving(folder) as running:
        monkeypatch.setenv("GEOFLOW_COPERNICUS_URL", running.url)
        running.folder = folder
        yield running


def test_only_the_tiles_in_reach_are_fetched_and_only_once(server, caplog):
    latitude = np.arange(49.9, 50.1, 0.01)
    found = predict("copernicus90", 0.05, latitude)
    corners = sorted(path.split("_30_")[-1][:11] for path in server.asked if path.endswith(".tif"))
    assert corners == ["N49_00_E000", "N49_00_W001", "N50_00_E000", "N50_00_W001"]
    expected = predict(as_array(grid_of(hills, (-1, 1 - STEP, 49 + STEP, 51), STEP)), 0.05, latitude)
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), abs=0.5) and "WARNING" not in caplog.text
    server.asked.clear()
    assert predict("Copernicus90", 0.05, latitude).equals(found) and not server.asked


def test_the_reach_follows_the_grid_and_the_observations(server):
    source = {
        "path": {"lon": [2.9], "lat": [49.3], "value": [5.0]},
        "quantity": "gravity_anomaly",
        "height": "terrain",
    }
    predict(
        "copernicus90",
        -0.9,
        49.3,
        observations=source,
        grid={"region": [-0.95, -0.9, 50.6, 50.7], "spacing": 0.05},
    )
    corners = sorted(path.split("_30_")[-1][:11] for path in server.asked if path.endswith(".tif"))
    assert corners == ["N49_00_E002", "N49_00_W001", "N50_00_W001"]


def test_the_reach_of_a_file_is_found_once_and_its_faults_are_named(server, tmp_path, monkeypatch):
    catalog = write_catalog(
        tmp_path, terrain="copernicus90", grid={"region": [0, 0.1, 49.3, 49.4], "spacing": 0.1}
    )
    (tmp_path / "survey.csv").write_text("lon,lat,height,value\n2.9,49.3,600,5\n")
    solve_here(catalog)
    assert any("N49_00_E002" in path for path in server.asked)
    with monkeypatch.context() as patch:
        patch.delattr("geoflow.formats.tables.table.Table.pieces")
        solve_here(catalog)
    (tmp_path / "survey.csv").write_text("lon,lat,height,value\n2.9,49.3,600,5\n2.9,149.3,600,5\n")
    with pytest.raises(InputError, match="survey.csv, line 3: latitude"):
        solve_here(catalog)


def test_a_missing_tile_is_sea_over_any_bathymetry(server, caplog):
    places, names = ([-1.2, -0.8], 49.6), ["gravity_anomaly", "bouguer_anomaly"]
    assert predict("copernicus90", *places).height.to_numpy() == pytest.approx(
        [0, hills(-0.8, 49.6)], abs=0.1
    )
    assert predict("copernicus90", -30, 0).height[0] == 0 and "WARNING" not in caplog.text
    found = predict(
        ["copernicus90", as_array(grid_of(lambda *_: -1000.0, (-4, 4, 47, 53), 0.1))], -1.5, 49.6, names
    )
    assert (found.bouguer_anomaly - found.gravity_anomaly)[0] == pytest.approx(68.8, abs=0.1)


def test_a_failure_is_never_taken_for_the_sea(server):
    listing = (server.folder / "tileList.txt").read_text()
    (server.folder / "tileList.txt").write_text("<html>Please log in</html>")
    with pytest.raises(InputError, match="names none.*GEOFLOW_COPERNICUS_URL"):
        predict("copernicus90", 0.5, 49.5)
    (server.folder / "tileList.txt").write_text(listing)
    next(server.folder.glob("*N49_00_E000*/*.tif")).unlink()
    with pytest.raises(InputError, match="N49_00_E000.*answered 404"):
        predict("copernicus90", 0.5, 49.5)
