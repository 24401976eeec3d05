import gzip

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from support.saved_files import GDF, GRAVSOFT, GTX, ISG, LATITUDE, LONGITUDE, NODES, VALUES, rows_of, save

from geoflow.errors import InputError
from geoflow.formats.reading import describe, read_grid, read_table

ARRAY = xr.DataArray(VALUES, {"lat": LATITUDE, "lon": LONGITUDE}, name="anomaly", attrs={"units": "mGal"})


def geotiff(path, values, transform, crs, **options):
    shape = {"height": values.shape[0], "width": values.shape[1], "count": 1, "dtype": values.dtype}
    with rasterio.open(path, "w", "GTiff", transform=transform, crs=crs, **shape, **options) as target:
        target.write(values, 1)
    return path


def netcdf(folder, array, **options):
    array.to_netcdf(folder / "grid", **options)
    return folder / "grid"


def zarr(folder):
    ARRAY.to_zarr(folder / "store", consolidated=False)
    return folder / "store"


PACKED = {"anomaly": {"dtype": "int16", "scale_factor": 0.5, "add_offset": 100.0, "_FillValue": 32000}}
TEXTS = {
    "GRAVSOFT": GRAVSOFT,
    "GRAVSOFT on one line": GRAVSOFT.replace("\n", " "),
    "GRAVSOFT in a column": GRAVSOFT.replace(" ", "\n"),
    "GRAVSOFT with decimal commas": GRAVSOFT.replace(".", ",").encode("utf-16"),
    "gdf": GDF,
    "ISG by edges": ISG,
    "ISG by nodes": ISG.replace("44.875", "45").replace("45.625", "45°30'00\""),
    "GTX": GTX,
    "GTX in gzip": gzip.compress(GTX),
    "nodes": "lon lat elevation\n" + "".join(sorted(NODES.splitlines(keepends=True))),
}
SOURCES = {
    **{name: lambda folder, text=text: save(folder, text) for name, text in TEXTS.items()},
    "DataArray": lambda folder: ARRAY.rename(None),
    "netCDF": lambda folder: netcdf(folder, ARRAY),
    "classic netCDF": lambda folder: netcdf(folder, ARRAY, format="NETCDF3_CLASSIC", encoding=PACKED),
    "netCDF turned round": lambda folder: netcdf(folder, ARRAY[::-1, ::-1].T.expand_dims("level")),
    "GMT netCDF": lambda folder: netcdf(folder, ARRAY.rename("z", lon="x", lat="y")),
    "netCDF in gzip": lambda folder: save(folder, gzip.compress(netcdf(folder, ARRAY).read_bytes())),
    "Zarr": zarr,
    "GeoTIFF": lambda folder: geotiff(
        folder / "grid", VALUES[::-1], rasterio.Affine(0.5, 0, 9.75, 0, -0.25, 45.625), "EPSG:4326"
    ),
}


@pytest.mark.parametrize("name", SOURCES)
def test_every_format_gives_the_same_grid_and_rows(tmp_path, name):
    source = SOURCES[name](tmp_path)
    grid = read_grid(source).grid
    assert (grid.west, grid.south, grid.longitude_step, grid.latitude_step) == (10, 45, 0.5, 0.25)
    np.testing.assert_array_equal(grid.values, VALUES)
    rows = rows_of(source, columns={"value": "elevation"} if name == "nodes" else None)
    nodes = sorted(zip(rows["longitude"], rows["latitude"], rows["value"], strict=True))
    assert nodes == sorted(tuple(map(float, line.split())) for line in NODES.splitlines())


@pytest.mark.parametrize(
    "content",
    [
        GRAVSOFT.replace("111.0", "9999"),
        GDF.replace("111.0", "999.0"),
        ISG.replace("111.0", "-9999.0"),
        GTX.replace(np.array(111, ">f4").tobytes(), np.array(-88.8888, ">f4").tobytes()),
    ],
)
def test_holes(tmp_path, content):
    path = save(tmp_path, content)
    np.testing.assert_array_equal(read_grid(path).grid.values, np.where(VALUES == 111, np.nan, VALUES))
    table = read_table(path)
    assert (len(table.whole()), sum(table.skipped.values())) == (11, 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GRAVSOFT[:-7], "fewer values"),
        (GRAVSOFT + "1 2 3\n", "more values"),
        (GRAVSOFT.replace("111.0", "*****"), r"line 3: '\*+' is not a number"),
        (GDF[:-17], "promises 12 nodes"),
        (ISG[:-7], "promises 3 rows of 4"),
        (ISG.replace("45.625", "47"), "do not make 3 nodes"),
        (ISG.replace("nrows", "coord type : projected\nnrows"), "projected"),
        (GTX[:-4], "cut short"),
        ("lon lat h\n" + NODES.replace("11.5 ", "11.7 "), "not evenly spaced"),
        ("lon lat h\n" + NODES + "10 45 7\n", "comes again with another value"),
    ],
)
def test_faulty_grids_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=f"data.txt.*{message}"):
        read_grid(save(tmp_path, content))


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4"])
def test_a_netcdf_file_cut_short_is_refused(tmp_path, kind):
    with pytest.raises(InputError, match="cut short"):
        read_grid(save(tmp_path, netcdf(tmp_path, ARRAY, format=kind).read_bytes()[:-40]))


def test_variables_are_chosen_or_asked_for(tmp_path):
    dataset = xr.Dataset({"anomaly": ARRAY, "anomaly_sigma": ARRAY / 100, "other": ARRAY + 1})
    path = netcdf(tmp_path, dataset.assign_coords(height=500.0))
    with pytest.raises(InputError, match="anomaly.*other.*`variable`"):
        read_table(path)
    first = {role: values[0] for role, values in rows_of(path, variable="anomaly").items()}
    assert first == {"longitude": 10, "latitude": 45, "height": 500, "value": 100, "sigma": 1}
    assert "other" in describe(path).variables
    with pytest.raises(InputError, match="also varies along 'level'"):
        read_grid(ARRAY.expand_dims(level=2))
    with pytest.raises(InputError, match="projected"):
        read_grid(ARRAY.rename(lon="x", lat="y").assign_coords(x=("x", LONGITUDE, {"units": "km"})))


@pytest.mark.parametrize("unit", ["radians", "degrees_west", "m"])
def test_a_longitude_that_is_not_in_degrees_east_is_refused(unit):
    with pytest.raises(InputError, match=f"'lon' is in {unit}"):
        read_table(ARRAY.assign_coords(lon=("lon", LONGITUDE, {"units": unit})))


def test_depths_that_count_downwards_become_heights(tmp_path):
    depth = ARRAY.assign_attrs(units="m", positive="down")
    np.testing.assert_array_equal(read_grid(netcdf(tmp_path, depth.to_dataset())).grid.values, -VALUES)
    rows = rows_of(xr.Dataset({"anomaly": ARRAY, "height": depth}))
    assert (rows["height"][0], rows["value"][0]) == (-100, 100)


def test_netcdf_points(tmp_path):
    when = np.array(["1970-01-02", "1970-01-03"], "datetime64[s]")
    columns = {"lon": [1.0, 2.0], "lat": [3.0, 4.0], "faa": [5.0, 6.0], "time": when}
    path = netcdf(tmp_path, xr.Dataset({name: ("station", values) for name, values in columns.items()}))
    assert rows_of(path) == {
        "longitude": [1, 2],
        "latitude": [3, 4],
        "value": [5, 6],
        "time": [86400, 172800],
    }


@pytest.mark.parametrize("longitudes", [(170, 175, -180, -175), (350, 355, 0, 5)])
def test_a_region_cut_by_the_longitude_convention_stays_whole(longitudes):
    array = ARRAY.assign_coords(lon=list(longitudes))
    for source in (array, array.to_dataframe()):
        grid = read_grid(source).grid
        assert grid.values.shape == (3, 4)
        assert grid.sample(np.array(longitudes, float), np.full(4, 45.0)).tolist() == VALUES[0].tolist()


@pytest.mark.parametrize(
    ("code", "east", "north"), [(32632, 400_000, 5_100_000), (32660, 825_000, 1_000_000)]
)
def test_projected_geotiff(tmp_path, code, east, north):
    """The second lies across the dateline."""
    to_map = pyproj.Transformer.from_crs(4326, code, always_xy=True).transform
    x, y = np.meshgrid(east + 200 * (np.arange(60) + 0.5), north - 200 * (np.arange(50) + 0.5))

    def plane(x, y):
        return 0.01 * (x - east) + 0.02 * (north - y)

    path = geotiff(
        tmp_path / "dem", plane(x, y), rasterio.Affine(200, 0, east, 0, -200, north), f"EPSG:{code}"
    )
    rows = {role: np.array(column) for role, column in rows_of(path).items()}
    np.testing.assert_allclose(plane(*to_map(rows["longitude"], rows["latitude"])), rows["value"], atol=1e-4)
    inner = np.s_[4:-4, 4:-4]
    position = (rows[role].reshape(x.shape)[inner].ravel() for role in ("longitude", "latitude"))
    np.testing.assert_allclose(read_grid(path).grid.sample(*position), plane(x, y)[inner].ravel(), atol=0.3)
