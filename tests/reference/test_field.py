import json
import pickle
from dataclasses import replace

import boule
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.reference import built_in, in_user_units, whole_potential_route

from geoflow.errors import InputError
from geoflow.formats.reading import read_model
from geoflow.geodesy.conventions import IHRS_W0, TIDE_SYSTEMS, tide_correction
from geoflow.geodesy.points import MEAN_RADIUS, Points
from geoflow.geodesy.quantities import MILLIGAL, QUANTITIES
from geoflow.reference.field import ReferenceField

# Boule's closed form continues below the ellipsoid as it should, but warns there.
pytestmark = pytest.mark.filterwarnings("ignore:Formulas used are valid")


def anywhere(count, lowest=0.0, highest=3000.0):
    random = np.random.default_rng(1)
    latitude = np.r_[90, -90, random.uniform(-90, 90, count - 2)]
    height = random.uniform(lowest, highest, count)
    return Points(random.uniform(-180, 360, count), latitude, height, azimuth=random.uniform(0, 360, count))


@pytest.fixture(scope="module")
def field():
    return ReferenceField(built_in("egm96", 120))


@pytest.mark.parametrize(
    ("grid", "model", "degree", "name", "tolerance"),
    [
        ("gravity_EGM96.gdf", "egm96", 360, "gravity", 1e-3),
        ("gravity_JGM3.gdf", "JGM3.gfc", 70, "gravity", 1e-3),
        ("GGM05S.gdf", "GGM05S.gfc", 150, "height_anomaly", 2e-4),
    ],
)
def test_icgem_grids(data, grid, model, degree, name, tolerance):
    rows = (data / "icgem" / grid).read_text().split("end_of_head")[1].splitlines()[1:]
    longitude, latitude, expected = np.loadtxt(rows, unpack=True)
    model = read_model(data / "models" / model if model.endswith(".gfc") else model)
    field = ReferenceField(model, ellipsoid="WGS84", w0="ellipsoid", max_degree=degree)
    found = in_user_units(field, Points(longitude, latitude), name)[name]
    assert_allclose(found, expected, rtol=0, atol=tolerance)


def test_icgem_points_on_the_terrain(data):
    table = np.genfromtxt(data / "icgem" / "icgem_test_data.csv", delimiter=",", names=True)
    field = ReferenceField(built_in("egm96"), w0="ellipsoid")
    points = Points(table["longitude"], table["latitude"], table["h_over_geoid"])
    found = in_user_units(field, field.locate(points, "orthometric"))
    for name, tolerance in (
        ("gravity_disturbance", 1e-3),
        ("gravity_anomaly", 1e-3),
        ("height_anomaly", 2e-3),
    ):
        assert_allclose(found[name], table[name], rtol=0, atol=tolerance)
    assert_allclose(found["deflection_east"], table["dov_ew"], atol=0.002)
    # ICGEM measures from the normal plumb line, which curves by 0.17 arcsec a kilometre times sin 2 latitude.
    curvature = 0.17e-3 * table["h_over_geoid"] * np.sin(np.radians(2 * table["latitude"]))
    assert_allclose(found["deflection_north"] - curvature, table["dov_ns"], atol=0.005)


@pytest.mark.parametrize(("degree", "lowest", "highest"), [(2159, 0, 9000), (360, -4000, 0), (4, 0, 9000)])
def test_agrees_with_synthesis_of_the_whole_potential(degree, lowest, highest):
    model, points = built_in("egm2008", degree), anywhere(32, lowest, highest)
    expected = whole_potential_route(model, points, IHRS_W0)
    for name, found in in_user_units(ReferenceField(model), points, *expected).items():
        tolerance = 2e-5 if name == "height_anomaly" else 2e-3
        assert_allclose(found, expected[name], rtol=0, atol=tolerance, err_msg=name)


def test_in_orbit_it_agrees_with_synthesis_of_the_whole_potential(field):
    points = anywhere(32, 250e3, 20_000e3)
    expected, found = whole_potential_route(field.model, points, IHRS_W0), in_user_units(field, points)
    for name in ("gravity", "disturbing_potential", "deflection_north", "deflection_east"):
        assert_allclose(found[name], expected[name], rtol=0, atol=1e-3, err_msg=name)


@pytest.mark.parametrize("height", [-2000, 250e3])
def test_gradients_are_second_differences_of_the_potential(height):
    field, points = (
        ReferenceField(built_in("egm96", 120), tide_system="mean_tide"),
        anywhere(16, height, height),
    )
    axes = {"n": points.north(), "e": points.east(), "u": points.up()}
    centre = np.array(boule.GRS80.geodetic_to_cartesian((points.longitude, points.latitude, points.height)))

    def potential(shift):
        moved = Points(*boule.GRS80.cartesian_to_geodetic(tuple(centre + 300 * shift.T)))
        return in_user_units(field, moved, "disturbing_potential")["disturbing_potential"]

    found = in_user_units(field, points)
    for name in ("nn", "ne", "nu", "ee", "eu", "uu"):
        first, second = axes[name[0]], axes[name[1]]
        difference = sum(a * b * potential(a * first + b * second) for a in (-1, 1) for b in (-1, 1))
        # Geodetic coordinates cannot be had from Cartesian ones on the axis itself.
        assert_allclose(found[f"gradient_{name}"][2:], difference[2:] / 600**2 * 1e9, atol=2e-3, err_msg=name)


def test_every_quantity_responds_to_a_small_field_as_its_operator_says(field):
    cosine = field.model.cosine.copy()
    cosine[9] += 1e-9 * (np.arange(121) <= 9)
    changed, points = ReferenceField(replace(field.model, cosine=cosine)), anywhere(64)
    before, after = (each.evaluate(list(QUANTITIES.values()), points) for each in (field, changed))
    change = {name: after[name] - before[name] for name in QUANTITIES}
    derivatives = {name.removeprefix("gradient_"): value for name, value in change.items()}
    derivatives[""] = change["disturbing_potential"]
    derivatives["u"] = -10 * derivatives[""] / MEAN_RADIUS
    derivatives["n"] = -MEAN_RADIUS / 11 * change["gradient_nu"]
    derivatives["e"] = -MEAN_RADIUS / 11 * change["gradient_eu"]
    for name, quantity in QUANTITIES.items():
        linear = quantity.apply(derivatives, points, MEAN_RADIUS)
        assert_allclose(change[name], linear, rtol=0, atol=0.015 * np.abs(linear).max(), err_msg=name)


@pytest.mark.parametrize("pole", [90, -90])
def test_every_quantity_is_continuous_along_a_meridian_into_the_pole(pole):
    field = ReferenceField(built_in("egm2008", 2159))
    latitude = pole - np.sign(pole) * 1e-4 * np.arange(12)
    for name, values in in_user_units(field, Points(37.0, latitude)).items():
        assert np.abs(np.diff(values, 2)).max() < 2e-3, name


def test_at_a_pole_the_axes_turn_with_the_longitude(field):
    found = in_user_units(field, Points([0, 90, 180], 90))
    assert np.ptp(found["gravity"]) < 1e-6
    assert_allclose(
        found["deflection_north"][1:], -np.r_[found["deflection_east"][0], found["deflection_north"][0]]
    )
    assert found["gradient_ee"][1] == pytest.approx(found["gradient_nn"][0], abs=1e-5)


def test_the_two_height_types_undo_each_other(field):
    given = anywhere(200, -1500, 9000)
    located = field.locate(given, "orthometric")
    assert_array_equal(located.elevation, given.height)
    assert_array_equal(located.azimuth, given.azimuth)
    separation = in_user_units(field, located, "height_anomaly")["height_anomaly"]
    assert_allclose(located.height - given.height, separation, rtol=0, atol=2e-5)
    assert_allclose(field.locate(located, "ellipsoidal").elevation, given.height, rtol=0, atol=2e-5)


def test_w0_shifts_heights_and_anomalies_but_not_the_potential(field):
    points = Points([10, 200], 45)
    ours, icgem = (
        in_user_units(each, points) for each in (field, ReferenceField(field.model, w0="ellipsoid"))
    )
    assert field.w0 == 62_636_853.4
    assert_allclose(ours["height_anomaly"] - icgem["height_anomaly"], 7.450 / 9.8062, atol=1e-4)
    assert_allclose(ours["gravity_anomaly"] - icgem["gravity_anomaly"], -0.3086 * 7.450 / 9.8062, atol=1e-3)
    assert_allclose(ours["disturbing_potential"], icgem["disturbing_potential"], rtol=1e-12)


def test_one_w0_gives_one_geoid_on_either_ellipsoid(field):
    points, other = anywhere(20, 0, 0), ReferenceField(field.model, ellipsoid="WGS84")
    heights = [each.locate(points, "orthometric").height for each in (field, other)]
    assert_allclose(*heights, rtol=0, atol=2e-4)


@pytest.mark.parametrize("wanted", TIDE_SYSTEMS[1:])
def test_a_converted_model_differs_as_converted_observations_do(field, wanted):
    converted, points = ReferenceField(field.model, tide_system=wanted), anywhere(30)
    assert (field.tide_system, converted.tide_system) == ("tide_free", wanted)
    before, after = (each.evaluate(list(QUANTITIES.values()), points) for each in (field, converted))
    for name, quantity in QUANTITIES.items():
        expected = tide_correction(quantity, points, "tide_free", wanted)
        scale = max(np.abs(expected).max(), 1e-4 * quantity.typical_noise * quantity.unit_in_si)
        assert_allclose(after[name] - before[name], expected, rtol=0, atol=0.02 * scale, err_msg=name)


@pytest.mark.parametrize(("system", "c20"), [("zero_tide", -4.84169317367e-4), ("mean_tide", -4.8418323e-4)])
def test_egm2008_in_another_tide_system_converts_back(system, c20):
    free, points = built_in("egm2008", 4), anywhere(20)
    cosine = free.cosine.copy()
    cosine[2, 0] = c20
    converted = ReferenceField(replace(free, cosine=cosine, tide_system=system), tide_system="tide_free")
    heights = [in_user_units(each, points)["height_anomaly"] for each in (converted, ReferenceField(free))]
    assert_allclose(*heights, rtol=0, atol=1e-4)


def test_an_unstated_tide_system_is_read_from_the_flattening(data, field):
    jgm3 = ReferenceField(replace(read_model(data / "models" / "JGM3.gfc"), tide_system=None))
    assert jgm3.tide_system == jgm3.assumed_tide_system == "zero_tide"
    egm96 = ReferenceField(replace(field.model, tide_system=None), tide_system="mean_tide")
    assert (egm96.assumed_tide_system, egm96.tide_system) == ("tide_free", "mean_tide")
    assert field.assumed_tide_system is None


@pytest.mark.parametrize(("name", "errors"), [("egm96", "egm96.edg"), ("egm2008", "egm08.edg")])
def test_typical_errors_are_close_to_the_published_ones(data, name, errors):
    published = np.array((data / "new-mexico" / errors).read_text().replace("D", "E").split()[:359], float)
    variances = ReferenceField(built_in(name, 360)).error_variances
    anomaly = variances[2:] * (np.arange(1, 360) / MEAN_RADIUS / MILLIGAL) ** 2
    # The list is for a sphere of 6,371 km, where EGM2008's errors would grow to 24 mGal by its last degree.
    if name == "egm2008":
        published *= (MEAN_RADIUS / 6_378_136.3) ** (2 * np.arange(2, 361))
    assert anomaly.sum() == pytest.approx(published.sum(), rel=0.3)
    assert not variances[:2].any()


def test_stated_errors_are_used_and_cut_with_the_model(field):
    model = replace(field.model, coefficient_variances=np.full(121, 1e-20))
    assert_allclose(
        ReferenceField(model, max_degree=30).error_variances, np.full(31, 6.2495e-3**2), rtol=1e-4
    )


def test_a_field_survives_storage_and_pickling(field):
    model = replace(field.model, tide_system=None, coefficient_variances=np.full(121, 1e-20))
    original = ReferenceField(
        model, ellipsoid="WGS84", w0="ellipsoid", tide_system="mean_tide", max_degree=40
    )
    expected = in_user_units(original, anywhere(5))
    arrays, meta = original.to_arrays()
    for array in arrays.values():
        array.flags.writeable = False
    for copy in (
        ReferenceField.from_arrays(arrays, json.loads(json.dumps(meta))),
        pickle.loads(pickle.dumps(original)),
    ):
        assert_array_equal(copy.error_variances, original.error_variances)
        # pyharm's threads add up in any order, which moves the last bits.
        assert_allclose(list(in_user_units(copy, anywhere(5)).values()), list(expected.values()), 1e-14, 1e-9)


def test_no_points_and_no_quantities(field):
    none = field.locate(Points([], []), "orthometric")
    assert {len(values) for values in in_user_units(field, none).values()} == {0}
    assert field.evaluate([], anywhere(3)) == {}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"max_degree": 121}, "degrees 0 to 120"),
        ({"w0": "geoid"}, "'ellipsoid'"),
        ({"w0": 6_263_685.34}, "62636853.4"),
        ({"tide_system": "zero"}, "zero_tide"),
    ],
)
def test_bad_settings_are_refused(field, settings, message):
    with pytest.raises(InputError, match=message):
        ReferenceField(field.model, **settings)


@pytest.mark.parametrize(
    ("points", "height_type", "message"),
    [
        (Points(0, 135), "orthometric", "swapped"),
        (Points(0, 0, np.nan), "ellipsoidal", "not a number"),
        (Points(0, 0, -6e6), "ellipsoidal", "deep"),
        (Points(0, 0), "dynamic", "height type"),
    ],
)
def test_bad_points_are_refused(field, points, height_type, message):
    with pytest.raises(InputError, match=message):
        field.locate(points, height_type)
