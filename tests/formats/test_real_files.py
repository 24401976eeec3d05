"""Every real file, against another reader."""

import lzma
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.saved_files import save

from geoflow.formats.models.degree_variances import read_degree_variances
from geoflow.formats.reading import describe, read_grid, read_model, read_table

XYZ = ["latitude", "longitude", "value"]
GRAVSOFT = ["id", "latitude", "longitude", "height", "value"]


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        *((f"auvergne/{name}", XYZ) for name in ("anomaly.xyz", "elevation.xyz", "tc.xyz", "gnss.dat")),
        ("southern-africa/south-africa-gravity.ast.xz", GRAVSOFT[1:]),
        ("new-mexico/nmfa", GRAVSOFT),
        ("new-mexico/nmdfv", GRAVSOFT),
        *((f"new-mexico/nmfa-egm96{end}.dat", [*GRAVSOFT[:4], "skip", "value"]) for end in ("", "-tc")),
    ],
)
def test_tables_without_a_header(data, name, columns):
    expected = pd.read_csv(data / name, sep=r"\s+", header=None)
    read = read_table(data / name, columns=columns).whole().columns
    for role in set(columns) - {"id", "skip"}:
        np.testing.assert_allclose(read[role], expected[columns.index(role)], rtol=1e-14)


@pytest.mark.parametrize(
    ("name", "height", "value", "columns"),
    [
        ("southern-africa/southern-africa-gravity.csv.xz", "height_sea_level_m", "gravity_mgal", None),
        ("icgem/icgem_test_data.csv", "h_over_geoid", "geoid", {"value": "geoid"}),
    ],
)
def test_tables_with_a_header(data, name, height, value, columns):
    expected = pd.read_csv(data / name)[["longitude", "latitude", height, value]]
    table = read_table(data / name, columns=columns)
    np.testing.assert_allclose(np.column_stack(list(table.whole().columns.values())), expected, rtol=1e-14)
    assert table.stated.height_type == "orthometric"


def test_a_table_of_nodes_in_mixed_order(data):
    latitude, longitude, height = np.loadtxt(data / "auvergne/elevation.xyz", unpack=True)
    grid = read_grid(data / "auvergne/elevation.xyz", columns=XYZ).grid
    assert grid.values.shape == (200, 300)
    np.testing.assert_allclose(grid.sample(longitude, latitude), height, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "shape"), [("nmdtm", (420, 360)), ("nmdtm5", (42, 36)), ("nmdtm30", (21, 18))]
)
def test_gravsoft_grids(data, name, shape):
    tokens = np.array((data / "new-mexico" / name).read_text().split(), float)
    read = read_grid(data / "new-mexico" / name)
    np.testing.assert_array_equal(read.grid.values[::-1], tokens[6 : 6 + shape[0] * shape[1]].reshape(shape))
    np.testing.assert_allclose([*read.grid.latitude[[0, -1]], *read.grid.longitude[[0, -1]]], tokens[:4])
    assert any("first is used" in note for note in read.notes) == (name == "nmdtm")


@pytest.mark.parametrize(
    "name",
    [
        *("icgem/GGM05S.gdf", "icgem/gravity_EGM96.gdf", "icgem/gravity_JGM3.gdf"),
        "southern-africa/etopo1-shm-southern-africa-topography.gdf.xz",
    ],
)
def test_icgem_grids(data, name):
    content = (data / name).read_bytes()
    text = (lzma.decompress(content) if name.endswith("xz") else content).decode()
    longitude, latitude, value = np.loadtxt(text.split("end_of_head")[1].splitlines()[1:], unpack=True)
    np.testing.assert_allclose(read_grid(data / name).grid.sample(longitude, latitude), value, atol=1e-6)


@pytest.mark.parametrize("name", ["geoid", "gravity", "topography"])
def test_global_netcdf(data, name):
    path = data / f"global/earth-{name}-10arcmin.nc"
    grid = read_grid(path).grid
    assert grid.wraps and (grid.west, grid.south) == (-180, -90)
    np.testing.assert_allclose(grid.values, xr.load_dataset(path)[name][:, :-1], rtol=1e-7)


def test_a_global_grid_as_rows(data):
    table = read_table(data / "global/earth-gravity-10arcmin.nc")
    columns = table.whole().columns
    assert len(columns["value"]) == 1079 * 2160 + 2 == 2_336_041 - table.skipped["repeated node"]
    assert set(columns["height"]) == {10_000}
    assert (table.stated.unit, table.stated.height_type) == ("mGal", "ellipsoidal")


@pytest.mark.parametrize("number", [1, 2, 3])
def test_isg_examples(data, number):
    expected = np.loadtxt((data / "isg/example.1.isg").read_text("utf-8").splitlines()[-4:])
    expected[expected == -9999] = np.nan
    expected = expected[::-1] if number == 3 else expected  # The sparse one has those rows from the south.
    read = read_grid(data / f"isg/example.{number}.isg")
    np.testing.assert_allclose(read.grid.values[::-1], expected, rtol=0)
    assert (read.grid.west, read.grid.south, read.grid.longitude_step) == pytest.approx((120, 40, 1 / 3))
    assert (read.stated.quantity, read.stated.tide_system) == ("geoid_height", "mean_tide")


@pytest.mark.parametrize(
    ("name", "tide_system", "epoch"),
    [
        ("EGM2008_120.gfc", "tide_free", None),
        ("GGM05S.gfc", "zero_tide", None),
        ("JGM3.gfc", None, None),
        ("eigen-6s-truncated", "tide_free", "20100702"),
        ("EIGEN-6S4-v2-truncated", "tide_free", "20080702"),
    ],
)
def test_models_agree_with_pyshtools(data, tmp_path, name, tide_system, epoch):
    with warnings.catch_warnings(action="ignore"):
        from pyshtools.shio import read_icgem_gfc

    path = data / "models" / name
    # pyshtools refuses a format 2.0 file that has records for other intervals than the epoch's.
    lines = path.read_text("latin-1").splitlines(keepends=True)
    spans = (re.findall(r" (\d{8})\.\d{4}", line) for line in lines)
    kept = [
        line for line, span in zip(lines, spans, strict=True) if len(span) < 2 or span[0] <= epoch < span[1]
    ]
    expected, gm, radius = read_icgem_gfc(str(save(tmp_path, "".join(kept))), epoch=epoch, quiet=True)
    year = {None: None, "20100702": 2010 + 182 / 365, "20080702": 2008.5}[epoch]
    model = read_model(path, epoch=year)
    assert (model.gm, model.radius, model.tide_system) == (gm, radius, tide_system)
    np.testing.assert_allclose([model.cosine, model.sine], expected, rtol=0, atol=1e-18)
    if epoch is None:
        errors = read_icgem_gfc(
            str(path), errors="formal" if name == "JGM3.gfc" else "calibrated", quiet=True
        )[3]
        np.testing.assert_allclose(model.coefficient_variances, (errors**2).sum(axis=(0, 2)), rtol=1e-12)


@pytest.mark.parametrize("max_degree", [None, 100])
def test_bare_coefficients(data, max_degree):
    path = data / "models/tim-r6.txt"
    model = read_model(path, gm=3.986004415e14, radius=6378136.3, max_degree=max_degree)
    expected = np.loadtxt(path)[: (model.max_degree + 1) * (model.max_degree + 2) // 2]
    lower = np.tril_indices((max_degree or 300) + 1)
    np.testing.assert_array_equal(np.column_stack([*lower, model.cosine[lower], model.sine[lower]]), expected)


def test_the_built_in_egm2008_is_icgems(data):
    ours, theirs = read_model("egm2008", max_degree=120), read_model(data / "models/EGM2008_120.gfc")
    np.testing.assert_array_equal([ours.cosine, ours.sine], [theirs.cosine, theirs.sine])
    assert (ours.gm, ours.radius, ours.tide_system) == (theirs.gm, theirs.radius, theirs.tide_system)


@pytest.mark.parametrize(
    ("name", "degree", "first"), [("egm96", 360, 0.68566251e-8), ("egm08", 2190, 0.258918e-9)]
)
def test_error_degree_variances(data, name, degree, first):
    variances = read_degree_variances(data / f"new-mexico/{name}.edg")
    assert (len(variances), variances[1], variances[2]) == (degree + 1, 0, first)


def test_a_description_samples_the_whole_file(data):
    described = describe(data / "auvergne/anomaly.xyz")
    assert (described.names, described.roles, described.is_grid) == (None, {}, False)
    assert len(described.sample[0]) <= 20_000
    assert [(column.min(), column.max()) for column in described.sample[:2]] == [(44.01, 47.99), (0.01, 5.99)]
