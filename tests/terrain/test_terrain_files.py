"""The files that terrain comes in, where they lie, and what their heights mean."""

import gzip
import zipfile
from dataclasses import replace

import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
from support.sources import BASE, egm2008, read_source, read_terrain
from support.terrain import G_RHO, as_array, grid_of, part_of, predict, rough_grid, write_raster
from support.web import serving

from geoflow import InputError, Points, load_catalog
from geoflow.formats.base.limits import MAX_STREAMED_NODES
from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.lattice import Lattice
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.inputs.streams import streamed_files
from geoflow.store.locations import Location
from geoflow.terrain.blocks import SIDE

# More than a block each way.
HILLS = rough_grid(shape=(SIDE + 40, SIDE + 90), step=1 / 1200, relief=100)
HILLS.values[:] = HILLS.values.round()


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def opened(terrain):
    return read_terrain(load_catalog(BASE | {"terrain": terrain}))


def assert_holds(terrain, grid=HILLS):
    heights, reader = opened(terrain)
    np.testing.assert_allclose(heights.surface(*Lattice.of(grid).nodes()), grid.values, atol=0.01)
    return reader


def quarters(folder):
    """They share their edges, as SRTM's tiles do."""
    rows, columns = HILLS.values.shape
    for name, part in enumerate((range(201), range(200, rows))):
        write_raster(folder / f"{name}a.tif", part_of(HILLS, part, range(301)))
        write_raster(folder / f"{name}b.tif", part_of(HILLS, part, range(300, columns)))
    return folder / "*.tif"


def vrt(folder, source='<SourceFilename relativeToVRT="1">tiles/dem.tif</SourceFilename>', band=""):
    with rasterio.open(write_raster(folder / "tiles/dem.tif", HILLS)) as tile:
        (folder / "dem.vrt").write_text(
            f'<VRTDataset rasterXSize="{tile.width}" rasterYSize="{tile.height}"><SRS>EPSG:4326</SRS>'
            f"<GeoTransform>{', '.join(map(str, tile.transform.to_gdal()))}</GeoTransform>"
            f'<VRTRasterBand dataType="Float32" band="1" {band}><SimpleSource>{source}</SimpleSource>'
            "</VRTRasterBand></VRTDataset>"
        )
    return folder / "dem.vrt"


def converted(folder, name, driver, **options):
    rasterio.shutil.copy(write_raster(folder / "plain.tif", HILLS), folder / name, driver=driver, **options)
    (folder / f"{name}.aux.xml").unlink(missing_ok=True)
    return folder / name


def netcdf(folder):
    as_array(HILLS)[::-1, ::-1].T.to_netcdf(folder / "dem.nc")
    return folder / "dem.nc"


def zarr(folder):
    as_array(HILLS).to_zarr(folder / "dem.zarr", consolidated=False)
    return folder / "dem.zarr"


def packed(folder):
    (folder / "dem.nc.gz").write_bytes(gzip.compress(netcdf(folder).read_bytes(), 1))
    return folder / "dem.nc.gz"


FILES = {
    "a glob": quarters,
    "VRT": vrt,
    "cloud-optimised": lambda folder: converted(folder, "dem.tif", "COG"),
    "Esri text": lambda folder: converted(folder, "dem.asc", "AAIGrid"),
    "Esri binary": lambda folder: converted(folder, "dem.flt", "EHdr").with_suffix(".*"),
    "Surfer text": lambda folder: converted(folder, "dem.grd", "GSAG"),
    "Surfer 6": lambda folder: converted(folder, "dem.grd", "GSBG"),
    "Surfer 7": lambda folder: converted(folder, "dem.grd", "GS7BG"),
    "netCDF, turned over": netcdf,
    "Zarr": zarr,
    "gzip": packed,
    "memory": lambda _: as_array(HILLS),
}


@pytest.mark.parametrize("kind", FILES)
def test_every_kind_of_file_gives_its_heights(tmp_path, kind):
    assert not assert_holds(FILES[kind](tmp_path)).warnings


def test_a_zipped_srtm_tile_is_placed_by_its_name(data, tmp_path):
    with zipfile.ZipFile(tmp_path / "S10E002.hgt.zip", "w") as archive:
        archive.write(data / "srtm/N44W072.hgt", "S10E002.hgt")
    (here, _), (there, _) = opened(data / "srtm/N44W072.hgt"), opened(tmp_path / "S10E002.hgt.zip")
    # Mount Washington is 1,917 m high.
    longitude, latitude = np.array([[-71.3033], [44.2706]])
    assert here.surface(longitude, latitude) == pytest.approx(1917, abs=15)
    assert there.surface(longitude + 74, latitude - 54) == pytest.approx(here.surface(longitude, latitude))
    assert here.nest.name != there.nest.name


@pytest.mark.parametrize("name", ["tiles/dem.tif", "dem.vrt"])
def test_a_file_on_the_web_is_read_in_place_and_known_by_its_tag(tmp_path, name):
    vrt(tmp_path)
    with serving(tmp_path) as server:
        url = f"{server.url}/{name}?token=hunter2"
        before = assert_holds(url).inputs
        assert assert_holds(url).inputs == before and "hunter2" not in repr(before)
        higher = replace(HILLS, values=HILLS.values + 5)
        write_raster(tmp_path / "tiles/dem.tif", higher)
        assert assert_holds(url, higher).inputs != before
        netcdf(tmp_path)
        with pytest.raises(InputError, match="needs `sha256:`"):
            opened(f"{server.url}/dem.nc")
        with pytest.raises(InputError, match="cannot be fetched"):
            opened(f"{server.url}/absent.tif")


def test_a_window_of_a_cloud_optimised_file_fetches_only_a_part(tmp_path):
    noise = RegularGrid(10, 45, 0.001, 0.001, np.random.default_rng(0).uniform(1, 99, (2048, 2048)))
    size = write_raster(tmp_path / "dem.tif", noise, "COG", overviews="NONE").stat().st_size
    with serving(tmp_path) as server:
        heights, _ = opened(f"{server.url}/dem.tif")
        server.sent = 0
        assert heights.surface(np.array([10.1]), np.array([45.1])) == pytest.approx(noise.values[100, 100])
    assert 0 < server.sent < size / 2


def test_files_in_an_object_store_are_streamed_or_else_copied(tmp_path, s3_url):
    import fsspec

    quarters(tmp_path), netcdf(tmp_path)
    for path in tmp_path.iterdir():
        fsspec.filesystem("s3", skip_instance_cache=True).put_file(path, f"{s3_url}/{path.name}")
    assert len(assert_holds(f"{s3_url}/*.tif").inputs) == 4
    assert len(streamed_files(Location(f"{s3_url}/*.tif"), {})) == 4
    assert len(assert_holds(f"{s3_url}/*.nc").inputs) == 1


def test_a_vrt_changes_with_its_sources(tmp_path):
    path, higher = vrt(tmp_path), replace(HILLS, values=HILLS.values + 5)
    assert_holds(path)
    write_raster(tmp_path / "tiles/dem.tif", higher)
    assert_holds(path, higher)


def test_a_vrt_reaches_beyond_its_folder_only_if_trusted(tmp_path):
    elsewhere = write_raster(tmp_path / "elsewhere.tif", HILLS)
    with serving(tmp_path) as server:
        for source in (
            '<SourceFilename relativeToVRT="1">../elsewhere.tif</SourceFilename>',
            f"<sourcefilename>/vsicurl/{server.url}/elsewhere.tif</sourcefilename>",
            f'<SourceFilename relativeToVRT="1">{server.url}/elsewhere.tif</SourceFilename>',
            f"<SourceFilename>{elsewhere}</SourceFilename>",
        ):
            with pytest.raises(InputError, match="not in its own folder.*`trusted: true`"):
                opened(path := vrt(tmp_path / "inner", source))
        assert not server.asked
    assert_holds({"path": path, "trusted": True})
    with pytest.raises(InputError, match="computes its values"):
        opened(vrt(tmp_path, band='subClass="VRTRawRasterBand"'))
    with pytest.raises(InputError, match="not a raster that a VRT may name"):
        opened(vrt(tmp_path, '<SourceFilename relativeToVRT="1">dem.vrt</SourceFilename>'))
    with pytest.raises(InputError, match="terrain only"):
        read_source(vrt(tmp_path), height=0)


def test_the_limit_admits_a_large_country_at_1_second_and_the_earth_at_15(tmp_path):
    assert max(60 * 25 * 3600**2, 86_400 * 43_200) < MAX_STREAMED_NODES
    transform = rasterio.Affine(1e-4, 0, 0, 0, -1e-4, 40)
    options = {"tiled": True, "blockxsize": 4096, "blockysize": 4096, "sparse_ok": True, "bigtiff": "yes"}
    rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", 400_000, 400_000, 1, "EPSG:4326", transform, "int16", **options
    ).close()
    with pytest.raises(InputError, match="400,000 by 400,000 nodes is beyond the limit"):
        opened(tmp_path / "a.tif")


def test_a_file_that_is_cut_short_is_named(tmp_path):
    path = write_raster(tmp_path / "dem.tif", HILLS)
    path.write_bytes(path.read_bytes()[:500_000])
    with pytest.raises(InputError, match="dem.tif: it cannot be read as GeoTIFF"):
        opened(path)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("4 5", "5 values, but its header gives 6"),
        ("4 5 6 7", "7 values"),
        ("4 x5 6", "'x5' is not a number"),
    ],
)
def test_a_text_grid_with_a_wrong_value_is_refused(tmp_path, row, message):
    (tmp_path / "a.asc").write_text(
        f"ncols 3\nnrows 2\nxllcorner 10\nyllcorner 45\ncellsize 1\n1 2 3\n{row}\n"
    )
    with pytest.raises(InputError, match=message):
        opened(tmp_path / "a.asc")


def test_ellipsoidal_heights_lose_the_geoid(tmp_path):
    grid = grid_of(lambda *_: 700.0, (2, 3, 45, 46), 0.1)
    nodes = Lattice.of(grid).nodes()
    geoid = egm2008().evaluate([QUANTITIES["height_anomaly"]], Points(*nodes))["height_anomaly"]
    expected = replace(grid, values=700 - geoid.reshape(11, 11))
    assert_holds(write_raster(tmp_path / "a.tif", grid, crs="EPSG:4979"), expected)
    assert_holds({"path": as_array(grid), "height_type": "ellipsoidal"}, expected)
    assert_holds(as_array(grid).assign_attrs(standard_name="height_above_reference_ellipsoid"), expected)
    assert_holds({"path": tmp_path / "a.tif", "height_type": "orthometric"}, grid)


def test_us_survey_feet_come_from_the_vertical_system(tmp_path):
    grid = grid_of(lambda *_: 3937.0 * 4, (-88, -87, 38, 39), 0.1)
    path = write_raster(tmp_path / "a.tif", grid, crs="EPSG:6318+6360")
    assert opened(path)[0].surface(np.array([-87.5]), np.array([38.5])) == pytest.approx(4800, abs=1e-3)


def test_an_old_datum_is_moved(tmp_path):
    def peak(longitude, latitude, east=139.0, north=36.0):
        return 10 + 500 * np.exp(-((longitude - east) ** 2 + (latitude - north) ** 2) / 0.008**2)

    grid = grid_of(peak, (138.98, 139.02, 35.98, 36.02), 0.001)
    longitude, latitude = np.mgrid[138.99:139.01:0.0001, 35.99:36.01:0.0001].reshape(2, -1)
    for terrain in (
        write_raster(tmp_path / "a.tif", grid, crs="EPSG:4301"),
        {"path": write_raster(tmp_path / "b.tif", grid), "crs": 4301},
    ):
        found = opened(terrain)[0].surface(longitude, latitude)
        assert found == pytest.approx(peak(longitude, latitude, 138.99682, 36.00318), abs=10)


def test_projected_files_join_without_a_step(tmp_path):
    to_map = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform

    def slope(x, y):
        return 100 + 0.02 * (x - 400_000) + 0.01 * (y - 5_000_000)

    for index in range(2):
        x, y = np.meshgrid(
            400_015 + 30 * (np.arange(600) + 600 * index), 5_018_000 - 15 - 30 * np.arange(600)
        )
        transform = rasterio.Affine(30, 0, x.min() - 15, 0, -30, 5_018_000)
        with rasterio.open(
            tmp_path / f"{index}.asc", "w", "AAIGrid", 600, 600, 1, None, transform, "float32"
        ) as file:
            file.write(slope(x, y).astype("float32"), 1)
    with pytest.raises(InputError, match="not degrees.*`crs`"):
        opened(tmp_path / "*.asc")
    longitude, latitude = np.mgrid[7.75:8.15:0.0003, 45.17:45.28:0.01].reshape(2, -1)
    found = opened({"path": tmp_path / "*.asc", "crs": "EPSG:32632"})[0].surface(longitude, latitude)
    assert found == pytest.approx(slope(*to_map(longitude, latitude)), abs=0.35)


def test_all_grids_of_one_tiff_are_read(tmp_path):
    coarse, fine = (
        grid_of(lambda *_: 40.0, (2, 3, 45, 46), 0.1),
        grid_of(lambda *_: 45.0, (2.4, 2.6, 45.4, 45.6), 0.02),
    )
    write_raster(tmp_path / "a.tif", coarse)
    write_raster(tmp_path / "a.tif", fine, append_subdataset="YES")
    assert opened(tmp_path / "a.tif")[0].surface(
        np.array([2.0, 2.5]), np.array([45.0, 45.5])
    ) == pytest.approx([40, 45], abs=1)
    stations, _ = read_source(tmp_path / "a.tif", quantity="height_anomaly", height=0)
    assert sorted(stations.value) == [40] * 121 + [45] * 121


def test_no_data_at_sea_is_named_until_it_is_declared(tmp_path, caplog):
    coast = grid_of(lambda east, _: np.where(east > -9.7, 300.0, np.nan), (-10, -9.4, 43, 43.6), 0.01)
    path = write_raster(tmp_path / "dem.tif", coast, nodata=-32768)
    predict(path, -9.9, 43.3)
    assert "the first at -9.9, 43.3" in caplog.text and "`holes: sea`" in caplog.text
    caplog.clear()
    found, filled = (
        predict(each, [-9.9, -9.72, -9.6], 43.3)
        for each in ({"path": path, "holes": "sea"}, as_array(coast).fillna(0))
    )
    assert found.height.tolist() == [0, 0, 300] and "WARNING" not in caplog.text
    assert found.gravity_anomaly.to_numpy() == pytest.approx(filled.gravity_anomaly, abs=0.03)


def test_a_missing_tile_is_named_until_it_is_declared_sea(tmp_path):
    pattern = quarters(tmp_path)
    (tmp_path / "1b.tif").unlink()
    (warning,) = opened(pattern)[1].warnings
    assert "gaps between the files" in warning and "`holes: sea`" in warning
    heights, reader = opened({"path": pattern, "holes": "sea"})
    assert heights.surface(np.array([10.4]), np.array([45.4])) == 0 and not reader.warnings


def test_land_below_sea_level_is_named_until_it_is_declared(caplog):
    def basin(east, north):
        return 200 - 600 * np.exp(-((east - 35.5) ** 2 + (north - 31.5) ** 2) / 0.05**2)

    grid = as_array(grid_of(basin, (35, 36, 31, 32), 0.01))
    assert predict(grid, 35.5, 31.5).height[0] == 0
    assert "basin 400 m below sea level" in caplog.text and "`below_sea_level`" in caplog.text
    caplog.clear()

    def effect(terrain):
        names = ["gravity_anomaly", "bouguer_anomaly", "complete_bouguer_anomaly"]
        found, without = (
            predict({**terrain, "effects": each}, 35.5, 31.5, names) for each in ("residual", "none")
        )
        return found.iloc[0], (found - without).gravity_anomaly[0]

    (found, dry), (raised, higher) = (
        effect({"path": grid, "below_sea_level": "land"}),
        effect({"path": grid + 500}),
    )
    assert found.height == pytest.approx(-400) and "WARNING" not in caplog.text
    assert dry == pytest.approx(higher, abs=0.05)
    assert found.bouguer_anomaly - found.gravity_anomaly == pytest.approx(2 * np.pi * G_RHO * 400e5, abs=0.01)
    # The terrain correction is the same, but for the curvature of 500 m more rock.
    corrections = [each.complete_bouguer_anomaly - each.bouguer_anomaly for each in (found, raised)]
    assert corrections[0] - corrections[1] == pytest.approx(0.7, abs=0.15)
