import hashlib
import os

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.sources import BASE, read_source, read_terrain, write_table

from geoflow.catalog.loading import load_catalog
from geoflow.errors import InputError
from geoflow.inputs.points import read_points
from geoflow.inputs.reference import load_reference

MGAL = 1e-5
PLACE = {"longitude": [3.0, 3.1, 3.2], "latitude": [45.0, 45.1, 45.2], "height": [0.0, 500.0, 1000.0]}
ANOMALIES = PLACE | {"value": [10.0, -20.0, 30.0]}
GRAVITY = PLACE | {"value": [980_630.0, 980_490.0, 980_350.0]}


def terrain(west=2.95, heights=((-300.0, 100.0, 300.0), (-300.0, 100.0, 300.0))):
    coordinates = {"latitude": [44.9, 45.3], "longitude": west + 0.1 * np.arange(3)}
    return xr.DataArray(np.array(heights), coordinates, name="topography")


def test_a_file_gives_si_values_their_lines_and_its_digest(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("lon,lat,height,value,sigma\n3,45,10,12.5,2\n4,45,10,9999,1\n5,46,20,-1,\n6,46,20,77,1\n")
    stations, reader = read_source(path, sigma=0.5, no_data=77)
    np.testing.assert_allclose(stations.value, [12.5 * MGAL, -MGAL])
    np.testing.assert_allclose(stations.sigma, [2 * MGAL, 0.5 * MGAL])
    assert (stations.row.tolist(), sum(reader.skipped.values())) == ([2, 4], 2)
    assert reader.inputs == [("a", str(path), hashlib.sha256(path.read_bytes()).hexdigest())]


def test_a_change_shows_although_size_and_time_stamp_stay(tmp_path):
    path = write_table(tmp_path / "a.csv", ANOMALIES)
    before, status = read_source(path)[1].inputs, path.stat()
    path.write_text(path.read_text().replace("30.0", "31.0"))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert read_source(path)[1].inputs != before


def test_longitudes_from_zero_have_the_same_bits():
    west, east = (
        read_source(ANOMALIES | {"longitude": row})[0] for row in ([-10.1, -180, -0.0], [349.9, 180, 360])
    )
    assert west.longitude.tobytes() == east.longitude.tobytes() == np.array([-10.1, -180, 0]).tobytes()


def test_a_glob_is_one_source_whose_lines_span_its_files(tmp_path):
    folder = tmp_path / "survey [1]"
    write_table(folder / "b.csv", ANOMALIES | {"line": ["L2", "L2", "L3"]})
    write_table(folder / "a.csv", ANOMALIES | {"line": ["L1", "L1", "L2"]})
    stations, reader = read_source("*.csv", folder=folder)
    assert [reader.lines[code] for code in stations.line] == ["L1", "L1", "L2", "L2", "L2", "L3"]
    assert [os.path.basename(reader.inputs[index].path) for index in stations.file] == ["a.csv"] * 3 + [
        "b.csv"
    ] * 3


def test_data_in_memory_are_read_and_digested_but_not_changed():
    frame = pd.DataFrame(GRAVITY)
    stations, reader = read_source(frame, quantity="gravity", gravity_datum="potsdam")
    np.testing.assert_allclose(stations.value / MGAL, frame.value - 14, rtol=1e-14)
    assert frame.equals(pd.DataFrame(GRAVITY))
    digests = [read_source(data, height=0)[1].inputs[0].sha256 for data in (terrain(), terrain(), terrain(3))]
    assert digests[0] == digests[1] != digests[2]
    assert reader.inputs != read_source(frame.assign(height=1.0), quantity="gravity")[1].inputs


@pytest.mark.parametrize(
    ("quantity", "unit", "size"),
    [
        ("gravity_anomaly", "µGal", 1e-8),
        ("gravity_anomaly", "gu", 1e-6),
        ("height_anomaly", "cm", 0.01),
        ("height_anomaly", "feet", 0.3048),
        ("deflection_east", "urad", 1e-6),
        ("gradient_uu", "mGal/km", 1e-8),
    ],
)
def test_units_scale_values_and_sigma(quantity, unit, size):
    stations, _ = read_source(ANOMALIES, quantity=quantity, unit=unit, sigma=2)
    np.testing.assert_allclose([stations.value[0], stations.sigma[0]], [10 * size, 2 * size])


def test_what_a_file_states_is_the_default_and_the_catalog_wins():
    grid = terrain().rename("anomaly").assign_attrs(units="uGal")
    assert read_source(grid, height=0)[0].value.max() == pytest.approx(300e-8)
    stations, reader = read_source(grid, height=0, unit="mGal")
    assert stations.value.max() == pytest.approx(300e-5)
    assert "are in uGal, but they are read as mGal" in reader.warnings[0]
    with pytest.raises(InputError, match="are in m, which cannot be converted to mGal"):
        read_source(grid.assign_attrs(units="m"), height=0)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        # The IAG's table at 0, 500 and 1,000 m.
        ({"atmosphere": True}, [0.87, 0.82, 0.77]),
        # Moritz's conversions to GRS80: -16.3 + 13.7 sin^2, and 0.8316 + 0.0782 sin^2.
        ({"normal_gravity": 1930}, [9.45, 9.43, 9.40]),
        ({"normal_gravity": 1967, "gravity_datum": "Potsdam"}, [-14.87] * 3),
    ],
)
def test_corrections(keys, expected):
    change = read_source(ANOMALIES, **keys)[0].value / MGAL - ANOMALIES["value"]
    np.testing.assert_allclose(change, expected, atol=0.03)


def test_a_source_in_another_tide_system_is_converted():
    # Ekman: the mean-tide geoid is 1.3 (9.9 - 29.6 sin^2) cm above the tide-free one.
    marks = {"longitude": [0.0, 0.0], "latitude": [0.0, 90.0], "height": [0.0, 0.0], "value": [17.0, 15.0]}
    stations, _ = read_source(marks, quantity="height_anomaly", tide_system="mean_tide")
    np.testing.assert_allclose(stations.value - marks["value"], [-0.1287, 0.2561], atol=0.003)


def test_terrain_heights_are_of_the_surface_and_stations_beyond_it_are_counted():
    stations, reader = read_source(
        ANOMALIES | {"longitude": [3.0, 3.1, 9.0]}, terrain=terrain(), height="terrain"
    )
    np.testing.assert_allclose(stations.height, [0, 200])
    assert reader.skipped == {"outside the terrain grid": 1}
    assert "left out" in reader.warnings[0]
    with pytest.raises(InputError, match="every station is outside the terrain grid"):
        read_source(ANOMALIES, terrain=terrain(west=40), height="terrain")


def test_stations_with_heights_are_used_beyond_the_terrain():
    stations, reader = read_source(ANOMALIES, terrain=terrain(west=40))
    assert stations.height.tolist() == PLACE["height"]
    assert "3 stations are outside the terrain grid. They are used" in reader.warnings[0]


def test_missing_heights():
    flat = {role: column for role, column in ANOMALIES.items() if role != "height"}
    with pytest.raises(InputError, match="no heights.*set `height`"):
        read_source(flat, quantity="gravity")
    stations, reader = read_source(flat)
    assert not stations.height.any() and "put at height 0" in reader.warnings[0]
    stations, reader = read_source(flat, quantity="height_anomaly", terrain=terrain())
    assert stations.height[1] == pytest.approx(200) and not reader.warnings


def test_a_stated_height_wins_even_over_a_missing_one():
    assert read_source(ANOMALIES | {"height": [1, np.nan, 3]}, height=250)[0].height.tolist() == [250] * 3


def test_a_deflection_needs_its_azimuth():
    with pytest.raises(InputError, match="no azimuths"):
        read_source(ANOMALIES, quantity="deflection")
    assert read_source(ANOMALIES, quantity="deflection", azimuth=30)[0].azimuth.tolist() == [30] * 3
    assert read_source(ANOMALIES | {"azimuth": [1, 2, 3]}, quantity="deflection")[0].azimuth.tolist() == [
        1,
        2,
        3,
    ]


def test_water_depths_in_the_height_column(data):
    path = data / "southern-africa/south-africa-gravity.ast.xz"
    heights = np.loadtxt(path)[:, 2]
    keys = {"quantity": "gravity", "columns": ["latitude", "longitude", "height", "value"]}
    stations, reader = read_source(path, **keys)
    (warning,) = reader.warnings
    assert f"{np.sum(heights < -10)} stations" in warning and "negative_heights: water_depth" in warning
    np.testing.assert_array_equal(stations.height, heights)
    stations, reader = read_source(path, **keys, negative_heights="water_depth")
    np.testing.assert_array_equal(stations.height, heights.clip(0))
    assert not reader.warnings and not read_source(path, **keys, negative_heights="as_given")[1].warnings


def test_the_global_grid_brings_its_own_heights_and_counts_each_node_once(data):
    stations, reader = read_source(data / "global/earth-gravity-10arcmin.nc", quantity="gravity")
    assert (len(stations), reader.height_type) == (1079 * 2160 + 2, "ellipsoidal")
    assert 0 < np.abs(stations.height - 10_000).max() < 0.00011  # WGS84 lies 0.1 mm above GRS80 at the poles.


def test_terrain_files_are_joined_across_180_degrees(tmp_path):
    terrain(west=179.7).to_netcdf(tmp_path / "b.nc")
    (2 * terrain(west=-180)).to_netcdf(tmp_path / "a.nc")
    catalog = load_catalog(BASE | {"terrain": {"path": "*.nc", "unit": "ft"}}, folder=tmp_path)
    heights, reader = read_terrain(catalog)
    longitude, latitude = 179.7 + 0.1 * np.arange(6), np.full(6, 44.9)
    np.testing.assert_allclose(
        heights.sample(longitude, latitude)[0] / 0.3048, [-300, 100, 300, -600, 200, 600], rtol=1e-6
    )
    assert len(reader.inputs) == 2 and not heights.covers(longitude - 180, latitude).any()
    # Its nodes do not line up with theirs.
    terrain(west=170.03, heights=[[100, 200, 300]] * 2).to_netcdf(tmp_path / "c.nc")
    assert read_terrain(catalog)[0].surface(np.array([170.13]), latitude[:1]) == pytest.approx(200 * 0.3048)


def test_a_void_in_the_terrain_must_be_declared():
    voided = terrain(heights=[[1.0, 2.0, -30000.0], [1.0, 2.0, 3.0]])
    with pytest.raises(InputError, match="-30000 m.*`no_data`"):
        read_terrain(load_catalog(BASE | {"terrain": {"path": voided}}))
    _, opened = read_terrain(load_catalog(BASE | {"terrain": {"path": voided, "no_data": -30000}}))
    stations, reader = read_source(ANOMALIES, terrain=voided.where(voided > 0), height="terrain")
    assert np.isfinite(stations.height).all() and "2 stations lie in holes" in reader.warnings[0]
    assert "1 of 6 nodes have no height" in opened.warnings[-1]


def test_the_reference_takes_the_catalogs_conventions(data):
    path = data / "models/EGM2008_120.gfc"
    keys = {"reference": {"model": path, "max_degree": 20}, "ellipsoid": "wgs84"}
    field, used = load_reference(load_catalog(BASE | keys | {"conventions": {"tide_system": "zero tide"}}))
    assert (field.degree, field.ellipsoid.name, field.tide_system) == (20, "WGS84", "zero_tide")
    assert used == ("reference", str(path), hashlib.sha256(path.read_bytes()).hexdigest())


def test_points_keep_every_row_as_given(tmp_path):
    path = tmp_path / "at.csv"
    path.write_text("name,Lat,Lon,value\nb,45,363.1,\na,45,3.1,x\nb,45,363.1,9999\n")
    grid = read_terrain(load_catalog(BASE | {"terrain": {"path": terrain()}}))[0]
    assert read_points(path).longitude.tolist() == [363.1, 3.1, 363.1]
    np.testing.assert_allclose(read_points(path, terrain_grid=grid).height, 200)
    assert read_points(path, terrain_grid=grid, default_height=7.0).height.tolist() == [7] * 3
    assert read_points(PLACE, terrain_grid=grid).height.tolist() == PLACE["height"]


@pytest.mark.parametrize("row", ["3,,0", "3,135,0", "3,45,", "3,45,-20000", "3,x,0"])
def test_a_bad_point_is_an_error(tmp_path, row):
    (tmp_path / "at.csv").write_text(f"longitude,latitude,height\n3,45,0\n{row}\n4,45,0\n")
    with pytest.raises(InputError, match="at.csv, line 3"):
        read_points(tmp_path / "at.csv")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("id,lon,lat,height\n#1,3,45,0\nB,3,45,0\n", "no row for 1 line(s): commented out"),
        ("id,lon,lat,height\nB,3,45,0\nMean,3,45,0\n", "no row for 1 line(s): a row of totals"),
        ("lon,lat,ellipsoidal height\n3,45,0\n", "are ellipsoidal, but they are read as orthometric"),
        ("lon,lat,Hoehe\n3,45,900\n", "If 'Hoehe' holds them"),
        ("lon,lat,height (dm)\n3,45,900\n", "'height (dm)' is read as metres"),
    ],
)
def test_points_that_may_be_misread_draw_a_warning(tmp_path, caplog, text, warning):
    (tmp_path / "at.csv").write_text(text)
    assert len(read_points(tmp_path / "at.csv")) == 1
    assert warning in caplog.text
