"""The rasters that go through GDAL, and the binary grids that do not."""

import os
import struct
import zipfile

import netCDF4
import numpy as np
import pytest
import rasterio
import rasterio.shutil
from support.saved_files import GTX, NODES, VALUES, rows_of, save
from support.web import serving

from geoflow.errors import InputError
from geoflow.formats.reading import grid_request, read_grid, read_table
from geoflow.formats.windows import open_grids
from geoflow.inputs.fetch import local_files
from geoflow.inputs.streams import streamed_files
from geoflow.store.locations import Location, sidecar_names, without_sidecars

# The shape of a DTED tile of level 0, with rows from the north.
TILE = (100 + np.arange(121 * 121).reshape(121, 121) % 977).astype(np.int16)
ENDINGS = {
    "ERS": "ers",
    "ENVI": "dat",
    "EHdr": "bsq",
    "HFA": "img",
    "DTED": "dt0",
    "USGSDEM": "dem",
    "SAGA": "sdat",
    "RST": "rst",
    "BT": "bt",
    "HF2": "hf2",
    "SIGDEM": "sigdem",
    "RRASTER": "grd",
    "GRIB": "grb2",
    "JP2OpenJPEG": "jp2",
    "PCRaster": "map",
}


def converted(folder, driver, ending=None):
    transform = rasterio.Affine(1 / 120, 0, 2 - 1 / 240, 0, -1 / 120, 46 + 1 / 240)
    kind = "float32" if driver == "PCRaster" else "int16"
    path = folder / f"dem.{ending or ENDINGS[driver]}"
    with rasterio.MemoryFile() as memory, rasterio.Env(GDAL_PAM_ENABLED=False):
        with memory.open("GTiff", 121, 121, 1, "EPSG:4326", transform, kind) as plain:
            plain.write(TILE.astype(kind), 1)
        options = {"reversible": "YES", "quality": 100} if driver == "JP2OpenJPEG" else {}
        rasterio.shutil.copy(memory.name, path, driver=driver, **options)
    return path


def digest(path):
    return next(local_files(Location(str(path)))).digest()


def assert_is_tile(path, **keys):
    grid = read_grid(path, **keys).grid
    assert (grid.west, grid.south, grid.latitude_step) == pytest.approx((2, 45, 1 / 120))
    np.testing.assert_array_equal(grid.values[::-1], TILE)


@pytest.mark.parametrize("driver", ENDINGS)
def test_a_raster_is_read_known_by_all_its_files_and_refused_when_cut(tmp_path, driver):
    path = converted(tmp_path, driver)
    assert_is_tile(path)
    files = sorted(map(str, tmp_path.iterdir()))
    assert set(files) - {str(path.with_suffix(".mgrd"))} <= {str(path), *sidecar_names(str(path))}
    assert without_sidecars(files) == [str(path)] or driver == "RRASTER"
    largest, before = max(tmp_path.iterdir(), key=lambda each: each.stat().st_size), digest(path)
    largest.write_bytes(largest.read_bytes()[: largest.stat().st_size * 2 // 3])
    assert digest(path) != before
    with pytest.raises(InputError, match="cut short"):
        read_grid(path)


def ngs(order="<"):
    return struct.pack(f"{order}4d3i", 45, 10, 0.25, 0.5, 3, 4, 1) + VALUES.astype(f"{order}f4").tobytes()


def byn(kind=1, subtype=1, w0=62636856.0, steps=(900, 1800), limits=(162000, 163800, 36000, 41400)):
    header = struct.pack(
        "<4i4hd2h4x6h2dh10x", *limits, *steps, 0, kind, 1000, 4, 0, 0, subtype, 0, 0, 0, 0, w0, 0, 2
    )
    return header + (1000 * VALUES[::-1]).astype(">i4").tobytes()


def gmt_native(kind="<f4", are_cells=0, scale=1.0, counts=(4, 3)):
    limits = [10 - are_cells / 4, 0, 45 - are_cells / 8, 0]
    limits[1::2] = limits[0] + (counts[0] - 1 + are_cells) / 2, limits[2] + (counts[1] - 1 + are_cells) / 4
    header = struct.pack(f"{kind[0]}3i10d800x", *counts, are_cells, *limits, 100, 123, 0.5, 0.25, scale, 0)
    return header + (VALUES[::-1] / scale).astype(kind).tobytes()


def gmt_old(folder, are_cells=0, counts=(4, 3)):
    with netCDF4.Dataset(folder / "old.grd", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("side", 2), file.createDimension("xysize", 12)
        pairs = {
            "x_range": np.add([10, 11.5], np.multiply([-0.25, 0.25], are_cells)),
            "y_range": np.add([45, 45.5], np.multiply([-0.125, 0.125], are_cells)),
            "z_range": [100, 123],
            "dimension": counts,
        }
        for name, pair in pairs.items():
            file.createVariable(name, "f8", ("side",))[:] = pair
            file[name].units = f"user_{name[0]}_unit"
        file.createVariable("z", "i2", ("xysize",)).setncatts({"node_offset": are_cells, "scale_factor": 0.5})
        file["z"][:] = VALUES[::-1].ravel()
    return folder / "old.grd"


FROM_SOUTH = "".join(" ".join(map(str, row)) + "\n" for row in VALUES)
GXF = f"#POINTS\n4\n#ROWS\n3\n#PTSEPARATION\n0.5\n#RWSEPARATION\n0.25\n#XORIGIN\n10\n#YORIGIN\n45\n#GRID\n{FROM_SOUTH}"
GRASS = "north: 45.625\nsouth: 44.875\neast: 11.75\nwest: 9.75\nrows: 3\ncols: 4\n"
GRASS += "".join(FROM_SOUTH.splitlines(keepends=True)[::-1])
SMALL = {
    "NGS": lambda folder: save(folder, ngs()),
    "NGS, big-endian": lambda folder: save(folder, ngs(">")),
    "BYN": lambda folder: save(folder, byn(), "a.byn"),
    "GXF": lambda folder: save(folder, GXF),
    "GRASS": lambda folder: save(folder, GRASS),
    "GMT floats": lambda folder: save(folder, gmt_native()),
    "GMT shorts in cells": lambda folder: save(folder, gmt_native(">i2", 1, 0.5)),
    "GMT integers": lambda folder: save(folder, gmt_native("<i4")),
    "old GMT netCDF": gmt_old,
    "old GMT netCDF in cells": lambda folder: gmt_old(folder, 1),
}


@pytest.mark.parametrize("name", SMALL)
def test_small_grids_whole_in_windows_and_cut_short(tmp_path, name):
    path = SMALL[name](tmp_path)
    grid = read_grid(path).grid
    assert (grid.west, grid.south, grid.longitude_step, grid.latitude_step) == pytest.approx(
        (10, 45, 0.5, 0.25)
    )
    np.testing.assert_allclose(grid.values, VALUES)
    (windowed,) = open_grids(path, grid_request(None, None, None), name, tmp_path)
    np.testing.assert_allclose(windowed.read(range(2), range(1, 3)), VALUES[:2, 1:3])
    path.write_bytes(path.read_bytes()[:-12])
    with pytest.raises(InputError, match="cut short"):
        read_grid(path)


def test_geoid_binaries_state_what_they_hold(tmp_path):
    def stated(content, name="a.byn"):
        found = read_table(save(tmp_path, content, name)).stated
        return found.unit, found.quantity, found.w0, found.tide_system

    assert stated(ngs(), "a.bin") == ("m", "geoid_height", None, None)
    assert stated(byn()) == ("m", "height_anomaly", 62636856, "zero_tide")
    assert stated(byn(subtype=0, w0=0)) == ("m", "geoid_height", None, None)
    assert stated(byn(kind=4)) == (None, None, None, None)


def pgm(size="4 3"):
    header = f"P5\n# Description WGS84 EGM96, 90-degree grid\n# Offset -108\n# Scale 0.003\n{size}\n65535\n"
    return header.encode() + (36000 + 1000 * np.arange(12)).astype(">u2").tobytes()


def test_a_geographiclib_geoid(tmp_path):
    found = read_grid(save(tmp_path, pgm()))
    assert found.grid.sample(np.array([90.0, -90]), np.array([90.0, 0])) == pytest.approx([3, 21], abs=1e-4)
    assert (found.stated.quantity, found.stated.tide_system) == ("geoid_height", "tide_free")
    for content, message in ((pgm()[:-2], "cut short"), (pgm().replace(b"Scale", b"Photo"), "PGM image")):
        with pytest.raises(InputError, match=message):
            read_grid(save(tmp_path, content))


def test_a_huge_value_in_gtx_is_a_hole(tmp_path):
    marked = GTX.replace(np.array(111, ">f4").tobytes(), np.array(-2147479936, ">f4").tobytes())
    assert rows_of(save(tmp_path, marked))["value"] == VALUES[VALUES != 111].tolist()


def test_a_zipped_srtm_tile(tmp_path):
    values = np.full((1201, 1201), 5, ">i2")
    values[0, 0] = 700
    with zipfile.ZipFile(tmp_path / "N45E002.hgt.zip", "w") as archive:
        archive.writestr("N45E002.hgt", values.tobytes())
    grid = read_grid(tmp_path / "N45E002.hgt.zip").grid
    assert (grid.west, grid.latitude[-1], grid.values[-1, 0]) == pytest.approx((2, 46, 700))


@pytest.mark.parametrize("key", ["#ROTATION\n30", "#TRANSFORM\n0.01 0", '#TRANSFORM\n1,980000,"mGal"'])
def test_gxf_keys_that_gdal_ignores_are_refused(tmp_path, key):
    with pytest.raises(InputError, match="GDAL would ignore its #"):
        read_grid(save(tmp_path, GXF.replace("#GRID", f"{key}\n#GRID")))


def huge_ngs(folder):
    path = save(folder, struct.pack("<4d3i", 0, 0, 1e-4, 1e-4, 20_000, 20_000, 1))
    os.truncate(path, 44 + 4 * 20_000**2)
    return path


HUGE = {
    "NGS": huge_ngs,
    "BYN": lambda folder: save(folder, byn(steps=(1, 1), limits=(0, 300000, 0, 600000)), "a.byn"),
    "GXF": lambda folder: save(folder, GXF.replace("#POINTS\n4", "#POINTS\n40000000").replace("0.5", "1e-7")),
    "GMT": lambda folder: save(folder, gmt_native(counts=(10**5, 10**5))),
    "old GMT": lambda folder: gmt_old(folder, counts=(10**6, 10**6)),
    "PGM": lambda folder: save(folder, pgm("1000000 500001")),
}


@pytest.mark.parametrize("name", HUGE)
def test_a_header_cannot_ask_for_the_machines_memory(tmp_path, name):
    with pytest.raises(InputError, match="beyond the limit"):
        read_table(HUGE[name](tmp_path))


def test_a_table_beside_a_header_stays_a_table(tmp_path):
    converted(tmp_path, "ENVI")
    assert len(rows_of(save(tmp_path, "lon lat value\n" + NODES, "dem.dat"), trusted=True)["value"]) == 12


def test_other_rasters_are_named_and_read_only_if_trusted(tmp_path):
    path = converted(tmp_path, "PCIDSK", "pix")
    with pytest.raises(InputError, match="a PCIDSK raster.*gdal_translate.*`trusted: true`"):
        read_grid(path)
    assert_is_tile(path, trusted=True)


def test_an_er_mapper_header_names_other_values_only_if_trusted(tmp_path):
    text = converted(tmp_path, "ERS").read_text()
    (tmp_path / "inner").mkdir()
    path = save(tmp_path / "inner", text.replace("\tDataType", '\tDataFile = "../dem"\n\tDataType'), "a.ers")
    for each in (path, save(tmp_path, text.replace("ERStorage", "Translated"), "dem.ers")):
        with pytest.raises(InputError, match="names a file other than.*`trusted: true`"):
            read_grid(each)
    assert_is_tile(path, trusted=True)


def test_an_imagine_grid_keeps_its_values_in_its_own_folder(tmp_path):
    path = converted(tmp_path, "HFA")
    with pytest.raises(InputError, match="not in its own folder"):
        read_grid(save(tmp_path, path.read_bytes() + b"../other.ige\0", "dem.img"))


def test_an_idrisi_grid_keeps_its_reference_file_in_its_own_folder(tmp_path):
    path, header = converted(tmp_path, "RST"), tmp_path / "dem.rdc"
    header.write_text(header.read_text().replace("latlong", "../other"))
    with pytest.raises(InputError, match="not in its own folder"):
        read_grid(path)


def test_nothing_beside_a_raster_makes_us_call_a_server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    path = converted(tmp_path, "GTiff", "tif")
    with serving(tmp_path) as server:
        url = f"/vsicurl/{server.url}/dem.tif"
        vrt = (
            '<VRTDataset rasterXSize="121" rasterYSize="121"><SRS>EPSG:4326</SRS><GeoTransform>2,.01,0,46,0,-.01'
            '</GeoTransform><VRTRasterBand dataType="Byte" band="1"><SimpleSource><SourceFilename '
            'relativeToVRT="1">{}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>'
        ).format
        tag = f'<PAMDataset><Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{url}</MDI></Metadata></PAMDataset>'
        for name, content in (("dem.tif.Msk", vrt(url)), ("dem.tif.ovr", vrt(url)), ("dem.tif.aux.xml", tag)):
            beside = save(tmp_path, content, name)
            for each in (path, save(tmp_path, vrt("dem.tif"), "dem.vrt")):
                with pytest.raises(InputError, match="overview"):
                    read_grid(each)
            beside.unlink()
        save(tmp_path, "disguised " + vrt(url), "dem.flt")
        with pytest.raises(InputError, match="not a raster that a VRT may name"):
            read_grid(save(tmp_path, vrt("dem.flt"), "dem.vrt"))
        assert not server.asked
        with rasterio.open(path, "r+") as file:
            file.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=url)
        save(tmp_path, vrt("dem.tif"), "dem.vrt")
        with pytest.raises(InputError, match="its source dem.tif.*overviews"):
            streamed_files(Location(f"{server.url}/dem.vrt"), {})


@pytest.mark.parametrize(
    "names", ["a.shp a.dbf a.shx a.prj a.cpg", "a.dat a.dfn a.des a.met a.prj", "A.DAT A.DFN"]
)
def test_sidecars_are_in_the_digest_and_not_in_a_glob(tmp_path, names):
    main, *others = (save(tmp_path, "1", name) for name in names.split())
    assert [file.content for file in local_files(Location(str(tmp_path / "*")))] == [main]
    for other in others:
        before = digest(main)
        other.write_text("2")
        assert digest(main) != before
