"""What a grid says of its quantity, ellipsoid, level and tides."""

import math

import numpy as np
import pytest
import rasterio
import xarray as xr
from support.products import command, publish
from support.saved_files import GDF, ISG, LATITUDE, LONGITUDE, VALUES, rows_of, save

from geoflow import open as open_result
from geoflow.errors import InputError
from geoflow.formats.export import isg
from geoflow.formats.export.product import Product
from geoflow.formats.reading import read_grid, read_table
from geoflow.geodesy.ellipsoid import ELLIPSOIDS

ARRAY = xr.DataArray(VALUES, {"lat": LATITUDE, "lon": LONGITUDE}, name="z")
WGS84_POTENTIAL = 62_636_851.7146
SMALL = (2, 3, 45, 46, 0.5)


def export(store, path):
    assert command("export", store, path) == 0
    return path


def gdf(folder, functional, *keys):
    return save(folder, GDF.replace("gravity_anomaly", "\n".join([functional, *keys])))


def test_a_named_reference_system_sets_the_level_of_heights_only(tmp_path):
    anomaly = read_table(gdf(tmp_path, "gravity_anomaly", "refsysname WGS84")).stated
    assert (anomaly.ellipsoid, anomaly.w0) == (ELLIPSOIDS["WGS84"], None)
    geoid = read_table(gdf(tmp_path, "geoid", "refsysname WGS 84")).stated
    assert geoid.w0 == pytest.approx(WGS84_POTENTIAL, abs=1e-3)


def test_constants_win_over_the_name(tmp_path):
    keys = "refsysname WGS84", "radiusrefpot 6378136.3 m", "normal_potential 6.2636856E+07 m**2/s**2"
    stated = read_table(gdf(tmp_path, "geoid", *keys)).stated
    assert (stated.ellipsoid.semimajor_axis, stated.ellipsoid.gm) == (6378136.3, 3.986004418e14)
    assert stated.w0 == 62636856
    with pytest.raises(InputError, match="`radiusrefpot`.*not the Earth's"):
        read_table(gdf(tmp_path, "geoid", "radiusrefpot 1738000 m"))


def test_without_the_zero_degree_term_the_ellipsoid_has_the_earths_mass(tmp_path):
    keys = "refsysname GRS80", "zero_degree_term not_included", "normal_potential 6.263686085E+07"
    stated = read_table(gdf(tmp_path, "geoid", *keys)).stated
    assert stated.ellipsoid.gm == 3.986004415e14
    assert stated.w0 == pytest.approx(62_636_860.85 - 0.585e8 / 6_371_000, abs=0.01)


def test_an_unknown_reference_system_is_named(tmp_path, caplog):
    assert read_table(gdf(tmp_path, "geoid", "refsysname MINE")).stated.ellipsoid is None
    assert "'MINE' is unknown" in caplog.text


@pytest.mark.parametrize(
    ("functional", "quantity", "density"),
    [
        ("gravity_anomaly_bg", "bouguer_anomaly", 2300),
        ("gravity_anomaly_sa", "gravity_anomaly", None),
        ("gravity_disturbance_sa", "gravity_disturbance", None),
        ("gravity_ell  (centrifugal term included)", "gravity", None),
        ("gravitation_ell", "gravitation_ell", None),
        ("topography_shm (from shm)", None, None),
    ],
)
def test_functionals(tmp_path, functional, quantity, density):
    stated = read_table(gdf(tmp_path, functional, "crust_density 2300.0 kg/m**3")).stated
    assert (stated.quantity, stated.density) == (quantity, density)


def test_classical_anomalies_lie_on_the_geoid(tmp_path):
    assert set(rows_of(gdf(tmp_path, "gravity_anomaly_cl"))["height"]) == {0}


def test_real_grids_from_icgem(data):
    for name, quantity, tide_system in (
        ("icgem/GGM05S.gdf", "height_anomaly", "zero_tide"),
        ("global/earth-geoid-10arcmin.nc", "geoid_height", "tide_free"),
    ):
        stated = read_table(data / name).stated
        assert (stated.quantity, stated.tide_system) == (quantity, tide_system)
        assert stated.ellipsoid == ELLIPSOIDS["WGS84"] and stated.w0 == pytest.approx(
            WGS84_POTENTIAL, abs=1e-3
        )


def test_icgem_keys_as_attributes():
    keys = {"functional": "gravity_disturbance", "refsysname": "WGS84", "height_over_ell": "5000.0 m"}
    dataset = xr.Dataset({"gravity_disturbance": ARRAY, "topography": ARRAY}, attrs=keys)
    table = read_table(dataset, variable="gravity_disturbance")
    assert (table.stated.ellipsoid, table.stated.height_type) == (ELLIPSOIDS["WGS84"], "ellipsoidal")
    assert set(table.whole().columns["height"]) == {5000}
    assert read_grid(dataset, variable="topography").stated.quantity is None


@pytest.mark.parametrize(
    ("words", "quantity"),
    [
        ("Geoid height", "geoid_height"),
        ("EGM2008 geoid undulation (m)", "geoid_height"),
        ("height of the geoid above the WGS84 ellipsoid", "geoid_height"),
        ("Quasi-geoid", "height_anomaly"),
        ("Free-air gravity anomalies", "gravity_anomaly"),
        ("Complete Bouguer anomaly", "complete_bouguer_anomaly"),
        ("bouguer", "bouguer_anomaly"),
        ("height above the geoid", None),
        ("height above EGM96 geoid", None),
        ("height wrt geoid", None),
        ("geoid height error", None),
        ("free-air correction", None),
        ("sea surface height anomaly", None),
        ("geopotential_height_anomaly", None),
        ("gravity", None),
    ],
)
def test_words_state_a_quantity_only_beyond_doubt(words, quantity):
    assert read_table(ARRAY.assign_attrs(long_name=words)).stated.quantity == quantity
    assert read_table(ARRAY.rename(words)).stated.quantity == quantity


@pytest.mark.parametrize(("axis", "inverse", "is_stated"), [(6378136.3, 298.257, True), (6371000, 0, False)])
def test_a_grid_mapping_gives_the_shape_unless_it_is_a_sphere(axis, inverse, is_stated):
    shape = {
        "grid_mapping_name": "latitude_longitude",
        "semi_major_axis": axis,
        "inverse_flattening": inverse,
    }
    table = read_table(xr.Dataset({"geoid": ARRAY, "crs": ((), 0, shape)}))
    assert (table.stated.ellipsoid is not None, table.stated.crs, table.notes) == (is_stated, None, [])
    if is_stated:
        assert table.stated.ellipsoid.semimajor_axis == axis and math.isnan(table.stated.ellipsoid.gm)


def test_the_ellipsoid_of_isg(tmp_path):
    def table(name):
        return read_table(save(tmp_path, ISG.replace("nrows", f"ref ellipsoid : {name}\nnrows")))

    assert table("GRS-80").stated.ellipsoid == ELLIPSOIDS["GRS80"]
    assert table("TOPEX/Poseidon").stated.ellipsoid.semimajor_axis == 6378136.3
    assert table("WGS84").stated.w0 is None
    assert "'bessel', which geoflow does not know" in table("Bessel").notes[0]


@pytest.mark.parametrize("ending", ["nc", "tif", "isg"])
@pytest.mark.parametrize("datum", [None, "marks"])
def test_an_export_is_read_back_with_its_conventions(tmp_path, ending, datum):
    conventions = {"ellipsoid": "WGS84", "w0": 62636856.25, "tide_system": "mean_tide", "height": 250.0}
    publish(tmp_path, SMALL, vertical_datum=datum, **conventions)
    table = read_table(export(tmp_path, tmp_path / f"geoid.{ending}"))
    stated = table.stated
    assert (stated.quantity, stated.tide_system) == ("height_anomaly", "mean_tide")
    assert (stated.ellipsoid, stated.w0) == (ELLIPSOIDS["WGS84"], None if datum else 62636856.25)
    assert (set(table.whole().columns["height"]), stated.height_type) == ({250}, "orthometric")
    assert not table.notes


@pytest.mark.parametrize("ending", ["nc", "tif"])
def test_exported_bouguer_anomalies_keep_their_density(tmp_path, ending):
    publish(tmp_path, SMALL, quantities=["bouguer_anomaly"], bouguer_note="A plate. Rock of 2300 kg/m3.")
    stated = read_table(export(tmp_path, tmp_path / f"anomaly.{ending}")).stated
    assert (stated.quantity, stated.density) == ("bouguer_anomaly", 2300)


@pytest.mark.parametrize("letter", ["x", "é", "山"])
def test_gdal_opens_our_isg_whatever_the_length_of_its_name_and_note(tmp_path, letter):

    publish(tmp_path, SMALL)
    dataset, path = open_result(tmp_path).load(), tmp_path / "geoid.isg"
    lengths = [(name, 0) for name in range(1, 90)] + [
        (6, note) for note in range(800 // len(letter.encode()))
    ]
    with rasterio.Env():
        for name, note in [*lengths, (500, 5000)]:
            dataset.attrs |= {"title": letter * name, "height_note": letter * note}
            isg.write(Product(dataset, ("height_anomaly",)), path)
            with rasterio.open(path, driver="ISG") as file:
                assert (file.shape, file.xy(0, 0)) == ((3, 3), (2, 46))
                np.testing.assert_allclose(file.read(1)[::-1], dataset.height_anomaly, atol=6e-5)
