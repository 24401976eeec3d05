import numpy as np
import pytest
from numpy.testing import assert_allclose

from geoflow.errors import InputError
from geoflow.geodesy.conventions import atmospheric_correction, normal_formula_correction, tide_correction
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import MILLIGAL, QUANTITIES

LATITUDES = np.linspace(-90, 90, 13)
SINE_SQUARED = np.sin(np.radians(LATITUDES)) ** 2


def correction(name, given, wanted):
    quantity = QUANTITIES[name]
    return tide_correction(quantity, Points(0, LATITUDES), given, wanted) / quantity.unit_in_si


def test_tides_agree_with_ekmans_formulas():
    geoid = 0.099 - 0.296 * SINE_SQUARED
    assert_allclose(correction("height_anomaly", "zero_tide", "mean_tide"), geoid, atol=2e-3)
    assert_allclose(correction("height_anomaly", "tide_free", "zero_tide"), 0.3 * geoid, atol=1e-3)
    assert_allclose(correction("height_anomaly", "mean_tide", "tide_free"), -1.3 * geoid, atol=2e-3)
    gravity = -0.0304 + 0.0912 * SINE_SQUARED
    assert_allclose(correction("gravity", "zero_tide", "mean_tide"), gravity, atol=1.5e-3)
    assert not correction("gravity", "zero_tide", "zero_tide").any()


def test_the_atmosphere_follows_the_iag_table():
    heights = [-400, 0, 1000, 2000, 5000, 10_000, 250_000]
    table = [0.87, 0.87, 0.77, 0.68, 0.47, 0.23, 0.0]
    assert_allclose(atmospheric_correction(heights) / MILLIGAL, table, atol=0.01)


def test_old_formulas_agree_with_the_published_differences_from_grs80():
    def milligal(formula):
        return normal_formula_correction(formula, LATITUDES, "GRS80") / MILLIGAL

    assert_allclose(milligal("1930"), 16.3 - 13.7 * SINE_SQUARED, atol=0.1)
    # The series of 1967 that surveys used is itself only within 0.01 mGal of that ellipsoid's gravity.
    assert_allclose(milligal("1967"), -0.8316 - 0.0782 * SINE_SQUARED + 0.0007 * SINE_SQUARED**2, atol=0.01)
    assert_allclose(milligal("1984"), -0.143, atol=1e-3)
    assert not milligal("1980").any()


def test_unknown_names_list_the_known_ones():
    with pytest.raises(InputError, match="tide_free, zero_tide, mean_tide"):
        correction("gravity", "zero", "mean_tide")
    with pytest.raises(InputError, match="1930, 1967"):
        normal_formula_correction("1901", LATITUDES, "GRS80")
