"""Each format, read by the program that it is meant for."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from compliance_checker.runner import CheckSuite, ComplianceChecker
from support.products import DATELINE, FRANCE, GLOBE, command, error, field, publish

import geoflow
from geoflow.formats.reading import read_grid
from geoflow.geodesy.quantities import QUANTITIES

REGIONS = {
    "france": FRANCE,
    "dateline": DATELINE,
    "dateline from the west": (-188, -170, -48, -34, 0.25),
    "greenwich as 360": (350, 365, 48, 60, 0.3),
    "globe": GLOBE,
}


@pytest.fixture(scope="module", params=REGIONS)
def store(request, tmp_path_factory):
    publish(folder := tmp_path_factory.mktemp("store"), REGIONS[request.param])
    return folder


def export(store, path, *options):
    assert command("export", store, path, *options) == 0
    return path


def proj_undulation(path, longitude, latitude):
    pyproj.network.set_network_enabled(False)
    shift = pyproj.Transformer.from_pipeline(f"+proj=vgridshift +grids={path} +multiplier=1")
    return np.array(shift.transform(longitude, latitude, np.zeros(len(longitude)), errcheck=True)[2])


def with_hole(longitude, latitude):
    return np.where((longitude == 2) & (latitude == 46.5), np.nan, field(longitude, latitude))


@pytest.mark.parametrize("ending", ["gtx", "tif"])
def test_proj_agrees_with_the_store(store, tmp_path, ending):
    dataset, random = geoflow.open(store), np.random.default_rng(0)
    east, north = dataset.longitude.values, dataset.latitude.values
    longitude = np.append(random.uniform(east[0], east[-1], 500), east[[0, 0, -1, -1]])
    latitude = np.append(random.uniform(north[0], north[-1], 500), north[[0, -1, 0, -1]])
    if east[-1] - east[0] > 350:
        longitude[:3] = 179.95, -179.95, 180
    longitude = (longitude + 180) % 360 - 180
    applied = proj_undulation(export(store, tmp_path / f"geoid.{ending}"), longitude, latitude)
    sampled = dataset.geoflow.sample(longitude=longitude, latitude=latitude).height_anomaly
    np.testing.assert_allclose(applied, sampled, rtol=0, atol=1e-5)
    np.testing.assert_allclose(applied, field(longitude, latitude), rtol=0, atol=0.01)


@pytest.mark.parametrize("ending", ["gtx", "tif"])
def test_proj_finds_the_value_of_181_at_minus_179(tmp_path, ending):
    publish(tmp_path, DATELINE)
    path = export(tmp_path, tmp_path / f"geoid.{ending}")
    assert proj_undulation(path, [-179.0], [-40.0]) == pytest.approx(field(181, -40), abs=1e-5)
    with pytest.raises(pyproj.exceptions.ProjError, match="outside"):
        proj_undulation(path, [-169.0], [-40.0])


@pytest.mark.parametrize("ending", ["gtx", "tif", "isg", "nc"])
def test_gdal_puts_every_value_on_its_node(store, tmp_path, ending):
    path = export(store, tmp_path / f"geoid.{ending}")
    with rasterio.open(f"netcdf:{path}:height_anomaly" if ending == "nc" else path) as file:
        values = file.read(1)
        positions = np.reshape(file.xy(*np.indices(values.shape).reshape(2, -1)), (2, *values.shape))
        assert values.shape == geoflow.open(store).height_anomaly.shape
        np.testing.assert_allclose(values, field(*positions), rtol=0, atol=6e-5)


@pytest.mark.parametrize("ending", ["gtx", "tif", "isg", "nc", "gri"])
def test_our_readers_take_our_exports(store, tmp_path, ending):
    variable = "height_anomaly" if ending == "nc" else None
    grid = read_grid(export(store, tmp_path / f"geoid.{ending}"), variable=variable).grid
    assert grid.values.shape == geoflow.open(store).height_anomaly.shape
    np.testing.assert_allclose(
        grid.values, field(*np.meshgrid(grid.longitude, grid.latitude)), rtol=0, atol=6e-5
    )


@pytest.mark.parametrize("ending", ["gtx", "tif", "isg"])
def test_a_hole_is_no_data(tmp_path, ending):
    publish(tmp_path, values=with_hole)
    with rasterio.open(export(tmp_path, tmp_path / f"geoid.{ending}")) as file:
        assert np.argwhere(file.read(1, masked=True).mask).tolist() == [list(file.index(2, 46.5))]


def test_a_geoid_at_the_no_data_value_of_gtx_is_kept(tmp_path):
    publish(tmp_path, values=lambda longitude, latitude: np.full(longitude.shape, -88.8888))
    path = export(tmp_path, tmp_path / "india.gtx")
    assert proj_undulation(path, [2.0], [46.0]) == pytest.approx(-88.8888, abs=2e-4)
    with rasterio.open(path) as file:
        assert file.read_masks(1).all()


def test_the_geotiff_is_cloud_optimised_and_carries_errors_and_conventions(tmp_path):
    publish(tmp_path / "store", GLOBE, title='a <b> & "c"', height_note="Inside the mountains.")
    with rasterio.open(export(tmp_path / "store", tmp_path / "geoid.TIF")) as file:
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert file.block_shapes[0] == (256, 256)
        assert (file.descriptions[0], file.units) == ("geoid_undulation", ("metre", "metre"))
        assert pyproj.CRS(file.crs).ellipsoid.inverse_flattening == pytest.approx(298.257222101, abs=1e-8)
        assert file.read(2)[file.index(10, 50)] == pytest.approx(error(10, 50), rel=1e-6)
        assert file.tags().items() >= {
            ("TYPE", "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"),
            ("AREA_OR_POINT", "Point"),
            ("permanent_tide", "zero tide"),
            ("w0", "62636853.4000 m2 s-2"),
            ("caution", "Inside the mountains."),
            ("TIFFTAG_IMAGEDESCRIPTION", 'a <b> & "c": height anomaly'),
        }
    assert sorted(path.name for path in tmp_path.iterdir()) == ["geoid.TIF", "store"]


def test_gravity_keeps_its_microgals_and_is_not_applied_as_a_geoid(tmp_path):
    publish(tmp_path, quantities=["gravity"], values=lambda east, north: 980_000 + field(east, north))
    with rasterio.open(path := export(tmp_path, tmp_path / "gravity.tif")) as file:
        assert (file.descriptions, file.units[0]) == (("gravity", "gravity_sigma"), "mGal")
        assert file.read(1)[file.index(2, 46)] == pytest.approx(980_000 + field(2, 46), abs=1e-6)
    with pytest.raises(pyproj.exceptions.ProjError):
        proj_undulation(path, [2.0], [46.0])


def test_the_isg_header_is_that_of_the_published_example(tmp_path, data):
    publish(tmp_path)

    def keys(path):
        text = path.read_text(encoding="utf-8")
        return [
            line[:16] for line in text[text.index("begin_of_head") : text.index("end_of_head")].splitlines()
        ]

    assert keys(export(tmp_path, tmp_path / "geoid.isg")) == keys(data / "isg" / "example.2.isg")


@pytest.mark.parametrize(("quantity", "kind"), [("geoid_height", "geoid"), ("height_anomaly", "quasi-geoid")])
def test_isg_states_its_conventions_and_names_cannot_forge_them(tmp_path, quantity, kind):
    forged = "x\nend_of_head\nnrows = 2\n" * 40
    publish(
        tmp_path, quantities=[quantity], title=forged, vertical_datum=forged, height_note="Too low. " * 60
    )
    path = export(tmp_path, tmp_path / "geoid.isg")
    lines = path.read_text().splitlines()
    assert {f"data type      : {kind}", "tide system    : zero-tide", "model type     : hybrid"} <= set(lines)
    assert "Too low." in path.read_text()
    with rasterio.open(path) as file:
        assert file.read(1)[file.index(2, 46)] == pytest.approx(field(2, 46), abs=6e-5)


def test_gravsoft_has_its_label_and_rows_from_the_north(tmp_path):
    publish(tmp_path, values=with_hole, quantities=["gravity_anomaly"])
    numbers = np.array(export(tmp_path, tmp_path / "faa.gri").read_text().split(), dtype=float)
    np.testing.assert_allclose(numbers[:6], [45, 47, 1.5, 4.5, 1 / 60, 1 / 60], atol=1e-11)
    expected = np.nan_to_num(geoflow.open(tmp_path).gravity_anomaly.values[::-1], nan=9999)
    np.testing.assert_allclose(numbers[6:], expected.ravel(), rtol=0, atol=5.1e-5)


def test_csv_has_every_node_exactly(tmp_path):
    catalog = json.dumps({"quantities": ["height_anomaly", "gravity"]})
    publish(
        tmp_path, (0, 1, 0, 30, 0.1), quantities=["height_anomaly", "gravity"], height=250.0, catalog=catalog
    )
    rows = pd.read_csv(export(tmp_path, tmp_path / "nodes.csv"))
    names = [
        "longitude",
        "latitude",
        "height",
        "height_anomaly",
        "height_anomaly_sigma",
        "gravity",
        "gravity_sigma",
    ]
    pd.testing.assert_frame_equal(
        rows,
        geoflow.open(tmp_path).to_dataframe(["latitude", "longitude"]).reset_index()[names],
        check_exact=True,
        check_dtype=False,
    )


@pytest.mark.filterwarnings("ignore:The ioos_sos checker")
def test_netcdf_passes_the_cf_checker(tmp_path):
    one_for_each_unit = {quantity.unit: name for name, quantity in QUANTITIES.items()}
    publish(tmp_path, (172, 190, -48, -34, 2), quantities=[*one_for_each_unit.values(), "height_anomaly"])
    path, findings = export(tmp_path, tmp_path / "all.nc"), tmp_path / "findings.txt"
    CheckSuite.load_all_available_checkers()
    passed, crashed = ComplianceChecker.run_checker(
        str(path), ["cf:1.11"], 0, "strict", output_filename=str(findings)
    )
    assert passed and not crashed, findings.read_text()


def test_netcdf_is_the_version_itself_or_one_quantity_of_it(tmp_path):
    publish(tmp_path, GLOBE, quantities=["height_anomaly", "gravity"], title="Zürich")
    stored = geoflow.open(tmp_path).assign_attrs(block_means="false")
    xr.testing.assert_identical(xr.load_dataset(export(tmp_path, tmp_path / "all.nc")), stored)
    one = xr.load_dataset(export(tmp_path, tmp_path / "one.nc", "--quantity", "gravity"))
    xr.testing.assert_identical(one, stored[["gravity", "gravity_sigma", "height"]])
