"""Grids in a projection, on an old datum or with uneven rows, and netCDF's points."""

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from support.saved_files import ISG, rows_of, save
from support.sources import BASE, read_terrain

from geoflow import InputError, load_catalog
from geoflow.formats.base.contents import Request
from geoflow.formats.base.files import File
from geoflow.formats.grids import netcdf
from geoflow.formats.reading import grid_request, read_grid, read_table
from geoflow.formats.windows import open_grids

UTM = pyproj.CRS(32632)
TO_MAP = pyproj.Transformer.from_crs(4326, UTM, always_xy=True).transform
X, Y = 400_000 + 200.0 * np.arange(30), 5_100_000 + 200.0 * np.arange(24)


def plane(x, y):
    return 100 + 0.01 * (x - X[0]) + 0.02 * (y - Y[0])


HEIGHTS = plane(*np.meshgrid(X, Y))
FROM_NORTH = "".join(" ".join(f"{value:.2f}" for value in row) + "\n" for row in HEIGHTS[::-1])
PROJECTED_ISG = f"""begin_of_head
coord type : projected
coord units : meters
EPSG code : 32632
north min = {Y[0] - 100}
north max = {Y[-1] + 100}
east min = {X[0] - 100}
east max = {X[-1] + 100}
delta north = 200
delta east = 200
nrows = 24
ncols = 30
end_of_head
{FROM_NORTH}"""


def cf_grid(folder, mapping=None, unit="m", size=1, **coordinates):
    axes = {name: (name, axis / size, {"units": unit}) for name, axis in (("x", X), ("y", Y))}
    dataset = xr.Dataset({"z": (("y", "x"), HEIGHTS)}, axes | coordinates)
    if mapping:
        dataset["z"].attrs["grid_mapping"], dataset["crs"] = "crs", ((), 0, mapping)
    dataset.to_netcdf(folder / "grid.nc")
    return folder / "grid.nc"


def with_angles(folder):
    angles = TO_MAP(*np.meshgrid(X, Y), direction="INVERSE")
    return cf_grid(folder, UTM.to_cf(), lon=(("y", "x"), angles[0]), lat=(("y", "x"), angles[1]))


def turned(folder):
    transform = rasterio.Affine(160, 120, X[0] - 1500, 120, -160, Y[-1])
    rows, columns = np.indices((40, 40)) + 0.5
    x, y = transform.c + 160 * columns + 120 * rows, transform.f + 120 * columns - 160 * rows
    with rasterio.open(folder / "a.tif", "w", "GTiff", 40, 40, 1, UTM, transform, "float64") as file:
        file.write(plane(x, y), 1)
    return folder / "a.tif"


def nodes(folder, size=1):
    rows = (f"{x / size},{y / size},{plane(x, y)}\n" for x in X for y in Y)
    return save(folder, "".join(rows))


GIVEN = {"crs": "EPSG:32632"}
LISTED = GIVEN | {"columns": ["longitude", "latitude", "value"]}
PARAMETERS = {key: value for key, value in UTM.to_cf().items() if key != "crs_wkt"}
SURFER = f"DSAA\n30 24\n{X[0]} {X[-1]}\n{Y[0]} {Y[-1]}\n0 999\n" + "\n".join(FROM_NORTH.split("\n")[::-1])
ESRI = f"ncols 30\nnrows 24\nxllcenter {X[0] / 1000}\nyllcenter {Y[0] / 1000}\ncellsize 0.2\n{FROM_NORTH}"
GRAVSOFT = f"{Y[0]} {Y[-1]} {X[0]} {X[-1]} 200 200\n1 32\n{FROM_NORTH}"
IN_KM = {"scales": {"longitude": 1000, "latitude": 1000}}
PROJECTED = {
    "netCDF with WKT": lambda folder: (cf_grid(folder, UTM.to_cf()), {}),
    "netCDF with parameters, in km": lambda folder: (cf_grid(folder, PARAMETERS, "km", 1000), {}),
    "netCDF with angles too": lambda folder: (with_angles(folder), {}),
    "netCDF with crs": lambda folder: (cf_grid(folder), GIVEN),
    "ISG": lambda folder: (save(folder, PROJECTED_ISG), {}),
    "ISG with crs": lambda folder: (save(folder, PROJECTED_ISG.replace("32632", "---")), GIVEN),
    "GRAVSOFT": lambda folder: (save(folder, GRAVSOFT), GIVEN),
    "Surfer": lambda folder: (save(folder, SURFER), GIVEN),
    "Esri in km": lambda folder: (save(folder, ESRI), GIVEN | IN_KM),
    "turned GeoTIFF": lambda folder: (turned(folder), {}),
    "nodes": lambda folder: (nodes(folder), LISTED),
    "nodes in km": lambda folder: (nodes(folder, 1000), LISTED | IN_KM),
}


@pytest.mark.parametrize("name", PROJECTED)
def test_a_projected_grid_keeps_its_nodes_as_observations_and_is_resampled_as_terrain(tmp_path, name):
    path, keys = PROJECTED[name](tmp_path)
    table = read_table(path, **keys)
    rows = table.whole().columns
    assert len(rows["value"]) >= HEIGHTS.size and not table.notes
    np.testing.assert_allclose(plane(*TO_MAP(rows["longitude"], rows["latitude"])), rows["value"], atol=1e-3)
    x, y = np.meshgrid(X[12:17] + 70, Y[14:19] + 30)
    places = TO_MAP(x.ravel(), y.ravel(), direction="INVERSE")
    heights, reader = read_terrain(load_catalog(BASE | {"terrain": {"path": path, "holes": "sea", **keys}}))
    for found in (heights.surface(*places), read_grid(path, **keys).grid.sample(*places)):
        np.testing.assert_allclose(found, plane(x, y).ravel(), atol=0.3)
    assert not reader.warnings


def test_a_projected_grid_of_density(tmp_path):
    path = cf_grid(tmp_path)
    terrain = {"path": path, **GIVEN, "density": {"path": path, **GIVEN, "scales": {"value": 15}}}
    reader = read_terrain(load_catalog(BASE | {"terrain": terrain}))[1]
    places = TO_MAP(X[10:11], Y[10:11], direction="INVERSE")
    assert reader.ground().density.surface(*places) == pytest.approx(15 * plane(X[10], Y[10]), abs=5)


def test_a_lacking_or_wrong_system_is_named(tmp_path):
    for path in (cf_grid(tmp_path), save(tmp_path, PROJECTED_ISG.replace("32632", "4326"))):
        with pytest.raises(InputError, match="projected.*et `crs`"):
            read_table(path)
    with pytest.raises(InputError, match="UTM zone 32.*`crs`"):
        read_table(save(tmp_path, GRAVSOFT))
    degrees = xr.DataArray(HEIGHTS, {"lat": 45 + np.arange(24) / 10, "lon": np.arange(30) / 10})
    for source, message in (
        (degrees, "in degrees. Remove `crs`"),
        (degrees.rename(lon="x", lat="y"), "not of"),
    ):
        with pytest.raises(InputError, match=message):
            read_grid(source, **GIVEN)
    assert "far from where" in read_grid(cf_grid(tmp_path), crs="EPSG:2154").notes[0]


def test_a_grid_mapping_cannot_name_files(tmp_path):
    with pytest.raises(InputError, match="grid.nc.*cannot name files"):
        read_table(cf_grid(tmp_path, {"proj4": f"+proj=utm +zone=32 +nadgrids={tmp_path}/shift"}))


def test_netcdf_on_an_old_datum_is_moved_or_doubted():
    longitude, latitude = 138.98 + np.arange(41) / 1000, 35.98 + np.arange(41) / 1000
    slope = xr.DataArray(
        1000 * (longitude - 139) + 2000 * (latitude[:, None] - 36), {"lat": latitude, "lon": longitude}
    )
    tokyo = xr.Dataset({"z": slope, "crs": ((), 0, pyproj.CRS(4301).to_cf())})
    rows = read_table(tokyo).whole().columns
    assert (rows["longitude"][840], rows["latitude"][840]) == pytest.approx((138.99682, 36.00318), abs=5e-5)
    assert read_grid(tokyo).grid.sample(np.array([138.99682]), np.array([36.00318])) == pytest.approx(
        0, abs=0.15
    )
    assert "knows no shift" in read_grid(slope, crs="+proj=longlat +ellps=bessel").notes[0]


def mercator_rows(count=90):
    return np.degrees(
        np.arctan(np.sinh(np.arcsinh(np.tan(np.radians(46.1))) - np.radians(np.arange(count) / 60)))
    )


@pytest.mark.parametrize("kind", ["text", "netCDF"])
def test_mercator_rows_are_resampled(tmp_path, kind):
    longitude, latitude = (np.arange(-10, 10) + 0.5) / 60, mercator_rows()
    values = 661 + 900 * (longitude - longitude[0]) + 3000 * (46.1 - latitude[:, None])
    if kind == "text":
        lines = (
            f"{x % 360:9.4f} {y:9.4f} {values[row, column]:9.2f}\n"
            for row, y in enumerate(latitude)
            for column, x in enumerate(longitude)
        )
        path, columns = save(tmp_path, "".join(lines)), ["longitude", "latitude", "value"]
    else:
        path, columns = tmp_path / "a.nc", None
        xr.DataArray(values, {"lat": latitude, "lon": longitude}, name="z").to_netcdf(path)
    (grid,) = open_grids(path, grid_request(columns, None, None), "topo", tmp_path)
    x, y = grid.lattice.longitude, grid.lattice.latitude
    assert (x[0], y[0], y[-1]) == pytest.approx((longitude[0], latitude[-1], 46.1), abs=1e-4)
    expected = 661 + 900 * (x - longitude[0]) + 3000 * (46.1 - y[:, None])
    for rows, across in ((range(len(y)), range(20)), (range(31, 40), range(3, 9))):
        np.testing.assert_allclose(grid.read(rows, across), expected[np.ix_(rows, across)], atol=0.25)


def test_a_band_of_missing_rows_is_not_bridged_in_silence():
    latitude = np.delete(mercator_rows(), np.s_[40:50])
    with pytest.raises(InputError, match="latitudes are not evenly spaced"):
        read_grid(xr.DataArray(np.ones((80, 3)), {"lat": latitude, "lon": [1, 2, 3]}))


@pytest.mark.parametrize(
    ("east", "step", "count", "first"),
    [
        ("5.0000", "0.0167", 300, 1 / 120),
        ("5.0000", "0.0167", 301, 0),
        ("2.0833", "0.0083", 251, 0),
        ("2.0833", "0.0083", 250, 1 / 240),
        ("0.576", "0.004", 144, 0.002),
    ],
)
def test_isg_with_a_rounded_step(tmp_path, east, step, count, first):
    header = ISG[: ISG.index("end_of_head")].replace("9.75", "0").replace("11.75", east)
    header = header.replace("lon = 0.5", f"lon = {step}").replace("ncols = 4", f"ncols = {count}")
    longitude = rows_of(save(tmp_path, header + "end_of_head\n" + "47.0\n" * 3 * count))["longitude"]
    assert (longitude[0], longitude[count - 1]) == pytest.approx((first, float(east) - first), abs=1e-6)


def test_sparse_projected_isg(tmp_path):
    header = (
        PROJECTED_ISG[: PROJECTED_ISG.index("north min")] + "data format : sparse\nnrows = 1\nncols = 3\n"
    )
    rows = rows_of(save(tmp_path, header + "data ordering : east, north, N\nend_of_head\n500000 0 47.5\n"))
    assert [rows[role][0] for role in ("longitude", "latitude", "value")] == pytest.approx([9, 0, 47.5])


def survey(folder, **positions):
    columns = positions | {
        "gndelev": ([923.75, 10.0], {"units": "ft", "long_name": "Ground elevation"}),
        "gps": ([1080.0, 170.0], {"units": "ft"}),
        "grav": ([9804519.9, 9804000.0], {"units": "um/s^2", "standard_name": "observed_gravity"}),
        "bouguer": ([290.7, 1.0], {"units": "um/s^2"}),
        "traverse": (np.array([b"A1", b"B22"]), {}),
    }
    dataset = xr.Dataset({name: ("point", *column) for name, column in columns.items()})
    dataset.assign(crs=((), 0, UTM.to_cf())).to_netcdf(folder / "points.nc", format="NETCDF3_CLASSIC")
    return folder / "points.nc"


def test_netcdf_points_are_described_whole_and_read_as_chosen(tmp_path):
    path = survey(
        tmp_path, lon=([2.9, 3.0], {}), lat=([45.9, 46.0], {}), x=([1.0, 2.0], {}), y=([3.0, 4.0], {})
    )
    sheet = netcdf.read(File(path), Request(required=(), describing=True))
    assert sheet.names == ["lon", "lat", "x", "y", "gndelev", "gps", "grav", "bouguer", "traverse"]
    assert sheet.about[4:7] == ["Ground elevation [ft]", "gps [ft]", "observed gravity [um/s^2]"]
    assert (sheet.roles, sheet.stated.quantity) == ({"longitude": 0, "latitude": 1}, None)
    columns = {"longitude": "lon", "value": "grav", "height": "gndelev", "ellipsoidal_height": "gps"}
    table = read_table(path, columns=columns | {"line": "traverse"})
    assert {role: column[0] for role, column in table.whole().columns.items()} == {
        "longitude": 2.9,
        "latitude": 45.9,
        "height": 923.75,
        "ellipsoidal_height": 1080,
        "value": 9804519.9,
        "line": "A1",
    }
    assert (table.stated.unit, table.stated.height_unit) == ("um/s^2", "ft")
    assert read_table(path, variable="bouguer").stated.quantity == "bouguer_anomaly"


@pytest.mark.parametrize("columns", [{}, {"longitude": "easting", "latitude": "northing"}])
def test_projected_netcdf_points(tmp_path, columns):
    path = survey(tmp_path, easting=([500.0, 501.0], {"units": "km"}), northing=([0.0, 1.0], {"units": "km"}))
    rows = rows_of(path, columns=columns | {"value": "grav"})
    assert (rows["longitude"][0], rows["latitude"][0]) == pytest.approx((9, 0))
