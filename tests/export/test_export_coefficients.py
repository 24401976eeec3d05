import boule
import numpy as np
import pyshtools
import pytest
from support.products import command, publish

from geoflow.formats.reading import read_model
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.reference.field import ReferenceField

GLOBE = (-180, 176, -90, 90, 4)
DEGREE = 30


def read_with_pyshtools(path):
    return pyshtools.SHGravCoeffs.from_file(str(path), format="icgem", lmax=DEGREE)


def disturbing_potential(model, longitude, latitude):
    """On the ellipsoid, by pyshtools and Boule alone."""
    on_ellipsoid = (longitude[:, 0], latitude[:, 0], np.zeros(len(latitude)))
    _, geocentric, radius = boule.GRS80.geodetic_to_spherical(on_ellipsoid)
    rows = []
    for east, north, distance in zip(longitude, geocentric, radius, strict=True):
        scaled = model.coeffs * (model.r0 / distance) ** model.degrees()[:, None]
        rows.append(
            model.gm / distance * pyshtools.expand.MakeGridPoint(scaled, np.full(len(east), north), east)
        )
    return np.array(rows) - boule.GRS80.normal_gravitational_potential(on_ellipsoid)[:, None]


@pytest.fixture(scope="module")
def truth(data):
    return read_with_pyshtools(data / "models" / "EGM2008_120.gfc")


def assert_within_a_millimetre(path, truth):
    """Between the nodes too, and at the poles."""
    places = np.meshgrid(np.arange(-179.0, 180, 7), np.linspace(-90, 90, 38))
    difference = disturbing_potential(read_with_pyshtools(path), *places) - disturbing_potential(
        truth, *places
    )
    assert np.abs(difference).max() / 9.8 < 1e-3


def test_pyshtools_gets_its_own_field_back(tmp_path, truth):
    publish(
        tmp_path,
        GLOBE,
        quantities=["disturbing_potential"],
        values=lambda *nodes: disturbing_potential(truth, *nodes),
        height_type="ellipsoidal",
        title="radius 1\nend_of_head é",
        height_note="errors end_of_head",
    )
    assert command("export", tmp_path, path := tmp_path / "model.gfc", "--max-degree", DEGREE) == 0
    assert_within_a_millimetre(path, truth)
    ours = read_model(path)
    assert (ours.max_degree, ours.tide_system) == (DEGREE, "zero_tide")
    np.testing.assert_array_equal(ours.cosine, read_with_pyshtools(path).coeffs[0])


@pytest.mark.parametrize("height", [0.0, 10_000.0])
def test_height_anomalies_give_the_model_that_made_them(tmp_path, data, truth, height):
    field = ReferenceField(read_model(data / "models" / "EGM2008_120.gfc", max_degree=DEGREE))

    def values(longitude, latitude):
        points = field.locate(Points(longitude, latitude, height), "orthometric")
        return field.evaluate([QUANTITIES["height_anomaly"]], points)["height_anomaly"].reshape(
            longitude.shape
        )

    publish(tmp_path, GLOBE, values=values, height=height, tide_system="tide_free")
    assert command("export", tmp_path, path := tmp_path / "model.gfc") == 0
    assert read_model(path).max_degree > DEGREE
    assert_within_a_millimetre(path, truth)


def test_heights_in_a_local_datum_are_refused(tmp_path, capsys):
    publish(tmp_path, GLOBE, vertical_datum="levelling")
    assert command("export", tmp_path, tmp_path / "model.gfc") == 2
    assert "vertical_datum" in capsys.readouterr().err
