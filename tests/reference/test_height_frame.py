"""The International Height Reference Frame, against the formulas of Makinen (2021) and Sanchez et al. (2021)."""

import numpy as np
import pytest
from support.closed_loop import closed_loop, errors, rms, source, truth
from support.reference import built_in, whole_potential_route

import geoflow
from geoflow import Points
from geoflow.geodesy.conventions import IHRS_W0

POINTS = Points(np.linspace(-170, 170, 13), np.linspace(-90, 90, 13), np.linspace(0, 4000, 13))
SINES = np.sin(np.radians(POINTS.latitude))[:, None] ** [0, 2, 4]
RISE = POINTS.height / 6378137
# In m2 s-2: the permanent tide's potential, that of the Earth's deformation, and what the crust's rise does to W.
W_TIDE = (1 + 2 * RISE) * (SINES @ [0.9722, -2.8841, -0.0195])
W_MODEL = 0.30190 * (1 - 3 * RISE) * (SINES @ [0.9722, -2.8673, -0.0690])
W_ITRF = SINES @ [-0.5901, 1.7475, 0.0273]
# In metres.
TIDE, DEFORMATION = np.array([W_TIDE, W_MODEL]) / (SINES @ [9.7803, 0.0519, 0])
CRUST = SINES @ [0.06034, -0.17901, -0.00182]


def catalog(quantity, **conventions):
    reference = {"model": "egm2008", "max_degree": 360}
    return {"name": "frame", "reference": reference, "quantities": quantity, "conventions": conventions}


def predicted(quantity, height_type="ellipsoidal", **conventions):
    return geoflow.predict(catalog(quantity, **conventions), POINTS, height_type=height_type)[
        quantity
    ].to_numpy()


@pytest.mark.parametrize(
    ("tide_system", "crust", "change"),
    [
        ("tide_free", "tide_free", 0 * TIDE),
        ("tide_free", "mean_tide", CRUST),
        ("zero_tide", "tide_free", DEFORMATION - CRUST),
        ("mean_tide", "tide_free", TIDE + DEFORMATION - CRUST),
        ("mean_tide", "mean_tide", TIDE + DEFORMATION),
        ("mean_tide", None, TIDE + DEFORMATION),
    ],
)
def test_heights_in_each_tide_system(tide_system, crust, change):
    found = predicted("height_anomaly", tide_system=tide_system, crust=crust) - predicted("height_anomaly")
    np.testing.assert_allclose(found, change, rtol=0, atol=0.0005)


def test_geopotential_numbers_at_itrf_positions():
    direct = whole_potential_route(built_in("egm2008", 360), POINTS, IHRS_W0)["geopotential_number"]
    np.testing.assert_allclose(predicted("geopotential_number"), direct, rtol=0, atol=1e-4)
    found = predicted("geopotential_number", tide_system="mean_tide", crust="tide_free")
    np.testing.assert_allclose(found, direct - W_ITRF - W_MODEL - W_TIDE, rtol=0, atol=0.007)


@pytest.mark.parametrize("quantity", ["height_anomaly", "geopotential_number"])
@pytest.mark.parametrize("given", ["tide_free", "zero_tide"])
def test_levelled_values_are_converted_with_their_marks(quantity, given):
    table = vars(POINTS) | {"value": predicted(quantity, tide_system=given, crust="tide_free")}
    control = {
        "path": {name: table[name] for name in ("longitude", "latitude", "height", "value")},
        "quantity": quantity,
        "height_type": "ellipsoidal",
        "tide_system": given,
    }
    settings = catalog(quantity, tide_system="mean_tide", crust="tide_free") | {"controls": control}
    assert geoflow.validate(settings)["controls"][0]["fits"]["none"]["maximum"] < 2e-4


def test_geopotential_numbers_are_solved_and_observed():
    settings, points = closed_loop((10, 46), ["geopotential_number"], count=2000, radius=3)
    found = geoflow.predict(settings, points, height_type="ellipsoidal")
    error = found.geopotential_number - truth("geopotential_number", points, "ellipsoidal")
    assert rms(error) < 0.25 and 0.6 < rms(error / found.geopotential_number_sigma) < 1.3

    # A normal height says it all, whatever the data.
    error, sigma = errors(geoflow.predict(settings, points), "geopotential_number", points)
    assert np.abs(error).max() < 1e-3 and not sigma.any()

    marks = source(
        "geopotential_number", points[:300], 0.05, np.random.default_rng(0), height_type="ellipsoidal"
    )
    settings |= {"observations": [marks], "quantities": "height_anomaly"}
    assert rms(errors(geoflow.predict(settings, points[300:]), "height_anomaly", points[300:])[0]) < 0.03
    with pytest.raises(geoflow.InputError, match="only at an ellipsoidal height"):
        geoflow.predict(settings | {"observations": [marks | {"height_type": None}]}, points)
