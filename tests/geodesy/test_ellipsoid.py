import boule
import numpy as np
import pytest
from numpy.testing import assert_allclose

from geoflow.errors import InputError
from geoflow.geodesy.ellipsoid import find_ellipsoid

LATITUDES = np.linspace(-90, 90, 37)


def test_published_constants():
    grs80, wgs84 = find_ellipsoid("GRS80"), find_ellipsoid("wgs84")
    assert grs80.normal_potential == pytest.approx(62_636_860.850, abs=1e-3)
    assert wgs84.normal_potential == pytest.approx(62_636_851.7146, abs=1e-4)
    assert_allclose(grs80.normal_gravity([0, 90], 0), [9.7803267715, 9.8321863685], rtol=0, atol=1e-10)
    j2 = -grs80.zonal_coefficients(grs80.gm, grs80.semimajor_axis)[2] * np.sqrt(5)
    assert j2 == pytest.approx(1.08263e-3, abs=1e-15)


@pytest.mark.filterwarnings("ignore:Formulas used are valid")
@pytest.mark.parametrize("name", ["GRS80", "WGS84"])
@pytest.mark.parametrize("height", [-4000.0, 0.0, 9000.0])
def test_normal_gravity_agrees_with_the_closed_form(name, height):
    closed = getattr(boule, name).normal_gravity((None, LATITUDES, height))
    assert_allclose(find_ellipsoid(name).normal_gravity(LATITUDES, height) * 1e5, closed, rtol=0, atol=1e-4)


def test_the_vector_is_the_gradient_of_the_normal_potential_in_orbit():
    earth, latitude, height = find_ellipsoid("GRS80"), LATITUDES[1:-1], 400e3

    def potential(north, up):
        return boule.GRS80.normal_gravity_potential((None, latitude + north, height + up))

    north, up = earth.normal_gravity_vector(latitude, height)
    step = np.radians(0.02) * earth.metres_per_radian(latitude, height)[0]
    assert_allclose(north, (potential(0.01, 0) - potential(-0.01, 0)) / step, rtol=0, atol=1e-8)
    assert_allclose(up, (potential(0, 100) - potential(0, -100)) / 200, rtol=0, atol=1e-7)


def test_gaussian_radius_at_the_equator_and_the_pole():
    assert_allclose(
        find_ellipsoid("GRS80").gaussian_radius([0, 90]), [6356752.3141, 6399593.6259], rtol=1e-10
    )


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(InputError, match="GRS80, WGS84"):
        find_ellipsoid("Bessel")
