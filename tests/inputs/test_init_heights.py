"""Which column `init` takes for the height, in files laid out as real ones are."""

import numpy as np
import pytest
import xarray as xr
from support.drafts import drafted, read_draft
from support.sources import egm2008, read_source, simulated, write_table

from geoflow.errors import InputError

COUNT = 30


def survey(west, south, side, lowest, highest, seed=0):
    """Columns in mGal and metres, with a plate of the rock that the model does not resolve."""
    random = np.random.default_rng(seed)
    longitude, latitude = (random.uniform(each, each + side, COUNT).round(5) for each in (west, south))
    height = random.uniform(lowest, highest, COUNT).round(2)
    place = longitude, latitude, height
    unknown = 0.08 * (height - height.mean()) + random.normal(0, 1.5, COUNT)
    anomaly, geoid = (
        simulated("gravity_anomaly", *place)["value"],
        simulated("height_anomaly", *place)["value"],
    )
    return {
        "lon": longitude,
        "lat": latitude,
        "H": height,
        "h": (height + geoid + random.normal(0.2, 0.05, COUNT)).round(3),
        "g": (simulated("gravity", *place)["value"] + unknown).round(2),
        "faa": (anomaly + unknown).round(2),
        "ba": (anomaly + unknown - 0.11197 * height).round(2),
        "id": np.arange(7001, 7001 + COUNT),
    }


HILLS = survey(2.5, 45.2, 0.8, 400, 1100)
ISLAND = survey(-17.93, 28.5, 0.15, 100, 1800)
PLAIN = survey(146.32, -32.5, 0.03, 290, 330)


def written(folder, columns, keys, names=None, separator=" "):
    table = dict(zip(names or keys.split(), (columns[key] for key in keys.split()), strict=True))
    return write_table(folder / "survey.txt", table, sep=separator, header=names is not None)


def flight():
    """Two lines at 6 km over New Mexico, where the geoid lies 20 m below the ellipsoid."""
    random, line = np.random.default_rng(1), np.repeat([0, 1], 20)
    longitude = np.tile(np.linspace(-105.9, -105.1, 20), 2).round(6)
    latitude = (33.1 + 0.1 * line + random.normal(0, 0.001, 40)).round(6)
    place = longitude, latitude, random.normal(6200, 8, 40).round(2)
    columns = dict(zip(("lon", "lat", "h"), place, strict=True))
    for key, quantity in (("g", "gravity"), ("disturbance", "gravity_disturbance")):
        values = simulated(quantity, *place, height_type="ellipsoidal")["value"]
        columns[key] = (values + random.normal(0, 0.7, 40)).round(2)
    return columns | {
        "line": np.array(["XX01101", "XX01102"])[line],
        "time": 50_000 + np.arange(40) + 900 * line,
        "ground": random.uniform(1400, 1900, 40).round(1),
    }


@pytest.mark.parametrize(
    ("columns", "keys", "names"),
    [
        (HILLS, "id lat lon h H g", ["id", "lat", "lon", "h", "H", "g"]),
        (HILLS, "id lat lon h H g", None),
        (HILLS, "lat lon faa H g", ["Breite", "Länge", "Freiluftanomalie", "Höhe", "Schwere"]),
        (ISLAND, "id lon lat H g", ["EST", "Lon", "Lat", "ho(m)", "Abs (mGal)"]),
        (ISLAND, "lon lat H g", None),
    ],
)
def test_measured_gravity_gets_its_levelled_heights(tmp_path, columns, keys, names):
    source, stations, reader = read_draft(tmp_path, written(tmp_path, columns, keys, names, "\t"))
    assert (source.quantity, reader.height_type) == ("gravity", "orthometric")
    np.testing.assert_allclose(stations.longitude, columns["lon"])
    np.testing.assert_allclose(stations.height, columns["H"])
    np.testing.assert_allclose(stations.value, columns["g"] * 1e-5)


def test_an_anomaly_in_gravity_units_is_no_height(tmp_path):
    columns = PLAIN | {key: (10 * PLAIN[key]).round(2) for key in ("g", "faa", "ba")}
    _, stations, _ = read_draft(tmp_path, written(tmp_path, columns, "id lat lon g H faa ba"))
    np.testing.assert_allclose(stations.height, PLAIN["H"])
    np.testing.assert_allclose(stations.value, PLAIN["g"] * 1e-5)


def test_a_flight_has_ellipsoidal_heights_lines_and_times(tmp_path):
    (source,) = drafted(tmp_path, written(tmp_path, flight(), "line time lat lon h g")).observations
    assert source.columns == ("line", "time", "latitude", "longitude", "height", "value")
    assert source.height_type == "ellipsoidal"


def test_the_ground_is_not_taken_for_an_aircraft(tmp_path):
    columns, names = flight(), ["line", "lon", "lat", "gps_alt", "elevation", "gravity_disturbance"]
    path = written(tmp_path, columns, "line lon lat h ground disturbance", names, ",")
    source, stations, reader = read_draft(tmp_path, path)
    assert (source.quantity, reader.height_type) == ("gravity_disturbance", "ellipsoidal")
    np.testing.assert_allclose(stations.height, columns["h"])
    with pytest.raises(InputError, match="could be 'elevation' or 'gps_alt'"):
        read_source(path, quantity="gravity_disturbance", columns={"value": "gravity_disturbance"})


@pytest.mark.parametrize(
    ("keys", "names"),
    [("lat lon h H", ["LATITUDE", "LONGITUDE", "h (m)", "HN (m)"]), ("id lon lat H h", None)],
)
def test_levelling_as_two_heights(tmp_path, keys, names):
    source, stations, _ = read_draft(tmp_path, written(tmp_path, HILLS, keys, names, "\t"))
    assert source.quantity == "height_anomaly"
    np.testing.assert_allclose(stations.latitude, HILLS["lat"])
    np.testing.assert_allclose(stations.value, HILLS["h"] - HILLS["H"])


@pytest.mark.parametrize(
    ("keys", "names", "question"),
    [
        ("lat lon g", ["LAT", "LONG", "GOBS"], "No column fits as its heights"),
        (
            "lon lat ba",
            ["lon", "lat", "Bouguer_mGal"],
            "Bouguer anomalies, which say nothing without heights",
        ),
    ],
)
def test_without_heights_the_draft_asks_and_does_not_run(tmp_path, caplog, keys, names, question):
    with pytest.raises(InputError, match=f"undecided.*{question}"):
        drafted(tmp_path, written(tmp_path, HILLS, keys, names, ","))
    assert question in caplog.text


def test_two_readings_that_stay_open_are_both_written(tmp_path, caplog):
    """Where the geoid is a few metres, gravity cannot tell the two kinds of height, and GNSS may give either."""
    columns = survey(20.2, 5.0, 0.3, 400, 600)
    path = written(tmp_path, columns, "lon lat H g", ["lon", "lat", "GPS height", "g"], ",")
    with pytest.raises(InputError, match="Which is right.*remove this key"):
        drafted(tmp_path, path)
    text = (tmp_path / "catalog.yaml").read_text()
    assert "height_type: orthometric" in text and "height_type: ellipsoidal" in text
    assert "will not run" in caplog.text


def test_a_bouguer_column_is_not_read_as_free_air_in_silence(tmp_path):
    path = written(tmp_path, HILLS, "lon lat ba", ["lon", "lat", "Bouguer_mGal"], ",")
    assert any("Bouguer anomalies" in each for each in read_source(path, height=0)[1].warnings)


def test_an_agencys_netcdf_points(tmp_path):
    variables = {
        "longitude": (HILLS["lon"], "Longitude", "degrees_east"),
        "latitude": (HILLS["lat"], "Latitude", "degrees_north"),
        "freeair": (10 * HILLS["faa"], "Free air anomaly", "um/s^2"),
        "bouguer": (10 * HILLS["ba"], "Bouguer anomaly", "um/s^2"),
        "gndelev": (HILLS["H"], "Ground elevation", "m"),
        "grav": (10 * HILLS["g"], "Observed gravity", "um/s^2"),
    }
    points = xr.Dataset(
        {
            name: ("point", each, {"long_name": about, "units": unit})
            for name, (each, about, unit) in variables.items()
        }
    )
    for dropped, quantity, key in (([], "gravity", "g"), (["grav", "bouguer"], "gravity_anomaly", "faa")):
        points.drop_vars(dropped).to_netcdf(tmp_path / f"{key}.nc")
        source, stations, _ = read_draft(tmp_path, tmp_path / f"{key}.nc")
        assert source.quantity == quantity
        np.testing.assert_allclose(stations.height, HILLS["H"])
        np.testing.assert_allclose(stations.value, HILLS[key] * 1e-5)


def test_the_fit_is_printed(tmp_path, caplog):
    caplog.set_level("INFO", "geoflow")
    columns = simulated("gravity_anomaly", HILLS["lon"], HILLS["lat"], HILLS["H"])
    drafted(tmp_path, write_table(tmp_path / "a.csv", columns | {"value": columns["value"] + 2}))
    assert (
        f"Less {egm2008().model.name.upper()} they have a median of 2.00 and a scatter of 0.00 mGal"
        in caplog.text
    )
