import json
import subprocess
import sys

import boule
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
import yaml
from support.drafts import drafted, read_draft
from support.saved_files import GTX, ISG, RECORDS, save
from support.sources import egm2008, simulated, write_table
from support.terrain import rough_grid, write_raster

from geoflow.analyses.prediction import predict_columns
from geoflow.catalog.loading import load_catalog
from geoflow.errors import InputError
from geoflow.inputs.draft.catalog import draft_catalog

RANDOM = np.random.default_rng(11)
ALPS = RANDOM.uniform(5, 14, 200), RANDOM.uniform(43, 49, 200), RANDOM.uniform(200, 2500, 200).round(1)


def bare(path, *columns):
    np.savetxt(path, np.column_stack(columns), fmt="%.12g")
    return path


def test_southern_africa(data, tmp_path):
    catalog = drafted(tmp_path, data / "southern-africa/southern-africa-gravity.csv.xz")
    (source,) = catalog.observations
    assert (source.quantity, source.columns["height"], source.unit) == ("gravity", "height_sea_level_m", None)
    assert (catalog.grid.region, catalog.grid.spacing) == ((11.75, 32.75, -35, -17.25), 5 / 60)
    text = (tmp_path / "catalog.yaml").read_text()
    marked = {line.split(":")[0].strip() for line in text.splitlines() if "# guess" in line}
    assert {"quantity", "region", "spacing"} <= marked
    assert yaml.safe_load(text.replace("# atmosphere", "atmosphere"))["observations"][0]["atmosphere"] is True


def test_water_depths_and_terrain_with_a_header(data, tmp_path):
    folder = data / "southern-africa"
    catalog = drafted(tmp_path, folder / "south-africa-gravity.ast.xz", folder / "etopo1*")
    (source,) = catalog.observations
    assert source.columns == ("latitude", "longitude", "height", "value")
    assert (source.negative_heights, catalog.grid.height) == ("water_depth", "terrain")


def test_new_mexico(data, tmp_path):
    catalog = drafted(
        tmp_path, *(data / "new-mexico" / name for name in ("nmdtm5", "nmfa", "nmdfv")), degree=720
    )
    place = ("id", "latitude", "longitude", "height")
    assert [(source.quantity, source.columns) for source in catalog.observations] == [
        ("gravity_anomaly", (*place, "value")),
        ("deflection_north", (*place, "value", "skip")),
        ("deflection_east", (*place, "skip", "value")),
    ]
    assert (catalog.name, catalog.terrain.path.endswith("nmdtm5")) == ("nmfa", True)


def test_auvergne_where_either_column_could_be_the_latitude(data, tmp_path):
    files = [data / "auvergne" / name for name in ("anomaly.xyz", "elevation.xyz", "gnss.dat")]
    catalog = drafted(tmp_path, *files, data / "models/EGM2008_120.gfc", degree=720)
    (source,), (control,) = catalog.observations, catalog.controls
    assert (source.quantity, source.height, control.quantity) == (
        "gravity_anomaly",
        "terrain",
        "height_anomaly",
    )
    assert source.columns == control.columns == catalog.terrain.columns == ("latitude", "longitude", "value")
    assert catalog.reference.model.endswith("EGM2008_120.gfc")


def test_parana_with_its_marks_and_terrain(data, tmp_path):
    files = [data / "parana" / name for name in ("dados_brutos.csv", "Pontos_RN_GPS.txt", "dem.tif")]
    catalog = drafted(tmp_path, *files, degree=2190)
    (source,), (marks,) = catalog.observations, catalog.controls
    assert (source.quantity, source.height_type, source.unit) == ("gravity", "orthometric", None)
    assert source.columns == {"latitude": "LAT", "longitude": "LONG", "height": "h", "value": "g"}
    assert marks.quantity == "height_anomaly"
    assert (marks.columns["ellipsoidal_height"], marks.columns["height"]) == ("h (m)", "HN (m)")
    assert catalog.terrain.path.endswith("dem.tif")


def test_a_real_flight(data, tmp_path):
    (source,) = drafted(tmp_path, data / "airborne/NGS_GRAVD_*.txt", degree=2190).observations
    assert source.columns == ("line", "time", "latitude", "longitude", "height", "value")
    assert (source.quantity, source.height_type, source.unit) == ("gravity", "ellipsoidal", None)


def test_a_real_cruise(data, tmp_path):
    source, stations, _ = read_draft(tmp_path, data / "marine/ew0007.m77t", degree=2190)
    assert (source.quantity, len(stations), np.ptp(stations.height)) == ("gravity_anomaly", 48_986, 0)
    assert source.parameters == ("bias",)  # It has no header, and lies 13 mGal above EGM2008.


@pytest.mark.parametrize(
    ("quantity", "factor", "unit"),
    [
        ("gravity", 1e-5, "m/s2"),
        ("gravity_anomaly", 1, None),
        ("gravity_anomaly", 1e3, "uGal"),
        ("gravity_disturbance", 1, None),
        ("height_anomaly", 1, None),
    ],
)
def test_quantity_and_unit_come_from_the_values(tmp_path, quantity, factor, unit):
    values = simulated(quantity, *ALPS)["value"] + RANDOM.normal(0, 0.5, 200)
    (source,) = drafted(tmp_path, bare(tmp_path / "a", np.arange(200), *ALPS, values * factor)).observations
    assert (source.quantity, source.unit) == (quantity, unit)
    assert source.columns == ("id", "longitude", "latitude", "height", "value")


def test_of_several_columns_the_measured_gravity_and_levelled_heights_are_taken(tmp_path):
    anomaly = simulated("gravity_anomaly", *ALPS)["value"]
    table = {"Lat": ALPS[1], "Lon": ALPS[0], "h_ell": ALPS[2] + 50, "H_msl": ALPS[2]}
    table |= {"Bouguer": anomaly - 0.11 * ALPS[2], "FAA": anomaly, "g": simulated("gravity", *ALPS)["value"]}
    (source,) = drafted(tmp_path, write_table(tmp_path / "a.csv", table)).observations
    assert (source.quantity, source.columns["value"], source.columns["height"]) == ("gravity", "g", "H_msl")
    del table["g"], table["H_msl"]
    (source,) = drafted(tmp_path, write_table(tmp_path / "a.csv", table)).observations
    assert (source.quantity, source.columns["value"], source.height_type) == ("gravity_anomaly", "FAA", None)


def test_a_ships_track_across_180_degrees(tmp_path):
    longitude = np.linspace(178, 183, 300)
    values = simulated("gravity_anomaly", longitude, -20.0, 0.0)["value"]
    values[::50] = -999
    depth = np.linspace(-2000, -5000, 300)
    path = bare(tmp_path / "a", np.full(300, -20.0), (longitude + 180) % 360 - 180, depth, values)
    catalog = drafted(tmp_path, path)
    (source,) = catalog.observations
    assert (source.negative_heights, source.no_data) == ("water_depth", -999)
    west, east, south, north = catalog.grid.region
    assert 177.9 < west < 178.1 and 182.9 < east < 183.1 and -21 < south < -20.2 and -19.8 < north < -19


def test_a_dense_city_survey(tmp_path):
    place = (
        RANDOM.uniform(28.0, 28.2, 3000),
        RANDOM.uniform(-26.3, -26.1, 3000),
        RANDOM.normal(1700, 30, 3000),
    )
    survey = simulated("gravity", *place)
    catalog = drafted(tmp_path, bare(tmp_path / "a", place[1], place[0], survey["value"], place[2]))
    assert catalog.observations[0].columns == ("latitude", "longitude", "value", "height")
    assert (catalog.grid.region, catalog.grid.height) == ((28, 28.2, -26.3, -26.1), 1700)
    assert catalog.grid.spacing == 10 / 3600


@pytest.mark.parametrize(
    "name", ["a: b #c", "no", "1.10", "${HOME}", "x\noutput: y", "*[a]", "~", "é\u2028'\"\\", "a,\u00a0b"]
)
def test_users_names_stay_text(tmp_path, name):
    survey = pd.DataFrame(simulated("gravity_anomaly", *(column[:20] for column in ALPS)))
    heading = "g " + " ".join(name.split())
    path = write_table(tmp_path / name, survey.rename(columns={"value": heading}))
    catalog = drafted(tmp_path, path)
    assert (catalog.observations[0].path, catalog.observations[0].columns["value"]) == (str(path), heading)
    assert catalog.output.startswith(str(tmp_path / "out") + "/")


def test_a_projected_geotiff_is_terrain(tmp_path):
    corner = rasterio.Affine(20_000, 0, 100_000, 0, -20_000, 5_500_000)
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 45, 40, 1, "EPSG:32632", corner, "int16") as file:
        file.write(np.random.default_rng(0).integers(300, 1500, (1, 40, 45), np.int16))
    catalog = drafted(
        tmp_path, write_table(tmp_path / "b.csv", simulated("gravity", *ALPS)), tmp_path / "a.tif"
    )
    assert (catalog.terrain.path, len(catalog.observations)) == (str(tmp_path / "a.tif"), 1)


@pytest.mark.parametrize("content", [ISG, GTX], ids=["ISG", "GTX"])
def test_a_geoid_grid_is_neither_a_model_nor_terrain(tmp_path, content):
    survey = write_table(tmp_path / "b.csv", simulated("gravity", *ALPS))
    catalog = drafted(tmp_path, survey, save(tmp_path, content))
    assert (catalog.reference.model, catalog.terrain) == ("egm2008", None)
    assert [control.quantity for control in catalog.controls] == ["height_anomaly"]


def test_a_grid_that_is_named_a_geoid_is_no_terrain_although_it_fits_badly(tmp_path, caplog):
    axes = {"lat": np.linspace(45.1, 46.1, 11), "lon": np.linspace(2.4, 3.4, 11)}
    values = np.random.default_rng(0).normal(20, 1, (11, 11))
    grid = xr.DataArray(values, axes, name="z", attrs={"long_name": "Geoid height", "units": "m"})
    grid.to_netcdf(tmp_path / "a.nc")
    catalog = drafted(
        tmp_path, write_table(tmp_path / "b.csv", simulated("gravity", *ALPS)), tmp_path / "a.nc"
    )
    assert (catalog.terrain, [each.quantity for each in catalog.controls]) == (None, ["height_anomaly"])
    assert "a: this reading fits EGM2008 badly" in caplog.text


@pytest.mark.parametrize(
    "content",
    [
        "6378136.3, 3.986004415e14, 7.292115e-5, 2\n" + RECORDS,
        "FIRST GSM-2 SHM\nEARTH 0.3986004415E+15 0.6378136300E+07\nSHM 2 2 1.00 fully normalized\n"
        + "".join(f"GRCOF2 {line}\n" for line in RECORDS.splitlines()),
    ],
    ids=["SHTOOLS", "SHM"],
)
def test_a_model_in_another_form_is_the_reference(tmp_path, content):
    survey = write_table(tmp_path / "b.csv", simulated("gravity", *ALPS))
    assert drafted(tmp_path, survey, save(tmp_path, content)).reference.model.endswith("data.txt")


def test_icgems_points_are_no_model(tmp_path):
    columns = simulated("gravity_anomaly", *(each[:30] for each in ALPS), height_type="ellipsoidal")
    header = """\
 modelname TEST
 refsysname GRS80
 number_of_points 30
description of columns ----------
 1 identifier (from input)
 2 longitude  (from input)    [degree]
 3 latitude   (from input)    [degree]
 4 h_over_ell (from input)     [meter]
 5 gravity_anomaly              [mGal]
end_of_head =========="""
    np.savetxt(
        tmp_path / "a.dat", np.column_stack([range(30), *columns.values()]), header=header, comments=""
    )
    source, stations, reader = read_draft(tmp_path, tmp_path / "a.dat")
    assert (source.quantity, reader.height_type) == ("gravity_anomaly", "ellipsoidal")
    np.testing.assert_allclose(stations.value, columns["value"] * 1e-5)


def test_a_value_in_one_row_of_fourteen(tmp_path):
    longitude, latitude = -158.3 + 0.002 * np.arange(200), 20.5 + 0.001 * np.arange(200)
    values = simulated("gravity_anomaly", longitude, latitude, 0.0)["value"].round(1)
    values[np.arange(200) % 14 != 5] = np.nan
    source, stations, reader = read_draft(tmp_path, bare(tmp_path / "a", longitude, latitude, values))
    assert (source.columns, reader.skipped) == (("longitude", "latitude", "value"), {"no value": 186})
    np.testing.assert_allclose(stations.value, values[5::14] * 1e-5)


def test_a_table_in_utm_needs_its_system_confirmed(tmp_path):
    place = RANDOM.uniform(2.5, 3.3, 30), RANDOM.uniform(45.2, 46, 30), RANDOM.uniform(400, 1100, 30)
    east, north = pyproj.Transformer.from_crs(4326, 32631, always_xy=True).transform(*place[:2])
    table = {"easting": east, "northing": north, "elevation": place[2]}
    path = write_table(tmp_path / "a.csv", table | {"gravity": simulated("gravity", *place)["value"]})
    with pytest.raises(InputError, match="UTM zone 31N best.*Is `crs` right"):
        drafted(tmp_path, path)
    source, stations, _ = read_draft(tmp_path, path, crs="EPSG:32631")
    assert source.crs == "EPSG:32631"
    np.testing.assert_allclose([stations.longitude, stations.latitude], place[:2], atol=1e-9)


def test_what_cannot_be_guessed_is_said(tmp_path, caplog):
    with pytest.raises(InputError, match="Name their system with --crs"):
        drafted(tmp_path, bare(tmp_path / "a", 5e5 + ALPS[2], 5e6 + ALPS[2], ALPS[0]))
    with pytest.raises(InputError, match="no column of values"):
        drafted(tmp_path, bare(tmp_path / "a", *ALPS[:2]))
    with pytest.raises(InputError, match="a.csv, line 2: latitude 135"):
        drafted(tmp_path, write_table(tmp_path / "a.csv", {"lon": [3], "lat": [135], "value": [1]}))
    split = [part for angle in ALPS[1::-1] for part in (angle // 1, angle % 1 * 60)]
    with pytest.raises(InputError, match="minutes seem to be in columns of their own"):
        drafted(tmp_path, bare(tmp_path / "a", *split, ALPS[2], simulated("gravity", *ALPS)["value"]))
    drafted(tmp_path, bare(tmp_path / "a", ALPS[0] + 100, ALPS[1], RANDOM.normal(0, 60, 200)))
    assert "this reading fits EGM2008 badly" in caplog.text


def test_the_command_never_overwrites_silently(tmp_path):
    def init(*arguments):
        command = [sys.executable, "-m", "geoflow", "init", *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    write_table(tmp_path / "a.csv", simulated("gravity", *(column[:10] for column in ALPS)))
    (tmp_path / "catalog.yaml").write_text("mine")
    refused = init("a.csv")
    assert (refused.returncode, (tmp_path / "catalog.yaml").read_text()) == (2, "mine")
    assert "--force" in refused.stderr
    assert init("a.csv", "--output", "a.csv", "--force").returncode == 2
    assert init("a.csv", "--force").returncode == 0
    assert load_catalog(tmp_path / "catalog.yaml").observations[0].path == str(tmp_path / "a.csv")
    assert json.loads(init("--schema").stdout)["required"] == ["name", "reference", "quantities"]


def test_the_catalog_for_southern_africa_runs_unedited_and_is_right(data, tmp_path):
    rows = pd.read_csv(data / "southern-africa/southern-africa-gravity.csv.xz")
    rows = rows[rows.longitude.between(27, 29) & rows.latitude.between(-27, -25.5)]
    hidden = rows[::10]
    catalog = drafted(tmp_path, write_table(tmp_path / "part.csv", rows.drop(hidden.index)), degree=720)
    normal = boule.GRS80.normal_gravity((hidden.longitude, hidden.latitude, hidden.height_sea_level_m))
    anomaly = (hidden.gravity_mgal - normal).to_numpy()
    error = predict_columns(catalog, hidden)["gravity_anomaly"] - anomaly
    assert np.sqrt(np.mean(error**2)) < anomaly.std() / 3


def test_the_catalog_for_nmfa_runs_unedited_and_is_right(data, tmp_path):
    rows = np.loadtxt(data / "new-mexico/nmfa")
    rows = rows[rows[:, 1] < 32.7]
    hidden = np.arange(len(rows)) % 10 == 0
    catalog = drafted(tmp_path, bare(tmp_path / "nmfa", *rows[~hidden].T), degree=720)
    _, latitude, longitude, height, value = rows[hidden].T
    found = predict_columns(catalog, {"longitude": longitude, "latitude": latitude, "height": height})
    assert np.sqrt(np.mean((found["gravity_anomaly"] - value) ** 2)) < value.std() / 3


def test_terrain_is_suggested_in_hills_and_several_grids_are_listed(tmp_path):
    east, north = np.random.default_rng(0).random((2, 80))
    for relief, suggested in ((20, False), (900, True)):
        survey = write_table(
            tmp_path / "a.csv", simulated("gravity_anomaly", 3 + east, 45 + north, relief * north)
        )
        assert ("# terrain: copernicus90" in draft_catalog([survey], tmp_path, egm2008())) == suggested
    grids = [
        write_raster(tmp_path / f"dem{step}.tif", rough_grid(west=2.9, step=step)) for step in (0.01, 0.03)
    ]
    keys = yaml.safe_load(draft_catalog([survey, *grids], tmp_path, egm2008()))
    assert [each["path"] for each in keys["terrain"]] == ["dem0.01.tif", "dem0.03.tif"]
