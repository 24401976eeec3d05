"""What a file or its source states of its values and coordinates is honoured."""

import boule
import numpy as np
import pyproj
import pytest
from support.saved_files import GDF, save
from support.sources import BASE, read_source, write_table

from geoflow.catalog.loading import load_catalog
from geoflow.errors import InputError
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.inputs.reference import load_reference
from geoflow.inputs.stations import SourceReader, Stations

ONE = {"longitude": [3.0], "latitude": [46.0], "height": [3000.0], "value": [20.0]}


def test_an_icgem_grid_agrees_with_its_own_model_in_either_convention(data):
    source = {"path": data / "icgem/GGM05S.gdf", "quantity": "height_anomaly", "height": 0}
    reference = {"model": data / "models/GGM05S.gfc", "max_degree": 150}
    for conventions in ({}, {"w0": "ellipsoid"}):
        catalog = load_catalog(
            BASE | {"reference": reference, "observations": source, "conventions": conventions}
        )
        field = load_reference(catalog)[0]
        reader = SourceReader(catalog, catalog.observations[0], field, None)
        stations = Stations.concatenate(list(reader.pieces()))[::23]
        points = field.locate(stations.points, reader.height_type)
        difference = stations.value - field.evaluate([QUANTITIES["height_anomaly"]], points)["height_anomaly"]
        assert abs(np.median(difference)) < 0.001


def test_anomalies_on_another_ellipsoid(tmp_path):
    stations = read_source(save(tmp_path, " refsysname WGS84\n" + GDF), height=0)[0]
    as_given = read_source(save(tmp_path, GDF), height=0)[0]
    place = stations.longitude, stations.latitude, 0.0
    expected = boule.WGS84.normal_gravity(place) - boule.GRS80.normal_gravity(place)
    np.testing.assert_allclose((stations.value - as_given.value) * 1e5, expected, atol=1e-4)


def test_a_grid_of_bouguer_anomalies_says_so(tmp_path):
    path = save(tmp_path, GDF.replace("gravity_anomaly", "gravity_anomaly_bg"))
    assert any("Bouguer anomalies" in each for each in read_source(path, height=0)[1].warnings)


def test_anomalies_made_with_a_constant_gradient():
    normal = boule.GRS80.normal_gravity
    gravity = 20 + normal((3, 46, 0.0)) - 0.3086 * 3000
    stations = read_source(ONE, free_air_gradient=0.3086)[0]
    assert stations.value * 1e5 == pytest.approx(gravity - normal((3, 46, 3000.0)), abs=1e-3)


@pytest.mark.parametrize(("w0", "potential"), [(62636856.0, 62636856.0), ("GRS80", 62636860.850)])
def test_heights_above_another_geoid(w0, potential):
    stations = read_source(ONE | {"height": [0.0]}, quantity="height_anomaly", w0=w0)[0]
    assert stations.value == pytest.approx(20 + (potential - 62636853.4) / 9.807, abs=1e-3)


@pytest.mark.parametrize(
    ("crs", "names", "place"),
    [
        ("EPSG:32631", ("easting", "northing"), (3.0, 46.0)),
        (27700, ("X", "Y"), (-2.0, 53.0)),
        ("EPSG:31467", ("Rechtswert", "Hochwert"), (9.0, 50.0)),
        ("EPSG:2258", ("x", "y"), (-106.0, 34.0)),
        ("EPSG:4301", ("lon", "lat"), (139.0, 36.0)),
    ],
)
def test_projections_and_old_datums(tmp_path, crs, names, place):
    given = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*place)
    columns = dict(zip(names, ([each] for each in given), strict=True)) | {"height": [0], "value": [20]}
    stations = read_source(write_table(tmp_path / "a.csv", columns), crs=crs)[0]
    assert np.abs(np.subtract(given, place)).max() > 0.003
    np.testing.assert_allclose([*stations.longitude, *stations.latitude], place, atol=1e-6)


@pytest.mark.parametrize(
    ("east", "north", "crs", "message"),
    [
        (497614.7, 5090933.6, None, "name their system in `crs`"),
        (3.0, 46.0, "EPSG:32631", "look like degrees"),
        (5540000.0, 3500000.0, "EPSG:31467", "easting and northing swapped"),
        (5e9, 5e9, "EPSG:32631", "no place in"),
        (497614.7, 5090933.6, "EPSG:5720", "neither projected nor geographic"),
    ],
)
def test_coordinates_that_do_not_fit_their_system(east, north, crs, message):
    columns = {"a": [east], "b": [north], "height": [0], "value": [20]}
    with pytest.raises(InputError, match=message):
        read_source(columns, crs=crs, columns={"easting": "a", "northing": "b"})
