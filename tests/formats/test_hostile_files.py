"""Any bytes give a result or our own error, and no file can spend the machine's memory."""

import gzip
import lzma
import struct
import tracemalloc
import zipfile
from contextlib import suppress

import netCDF4
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.saved_files import GDF, GFC, GRAVSOFT, GTX, ISG, MGD77T, NODES, RECORDS, save

from geoflow.errors import InputError
from geoflow.formats.base.text import read_text
from geoflow.formats.models.degree_variances import read_degree_variances
from geoflow.formats.reading import describe, read_grid, read_model, read_table

SEEDS = {
    "csv": "Title\nid,lon,lat,h [m],g,line,time\n"
    '1,3°30\',45.5,"1,032.5",7,A,2020-01-31\n2,4,46,5,8,A,31/01/2020\n',
    "nodes": "lon lat value\n" + NODES,
    "headerless": NODES,
    "gravsoft": GRAVSOFT,
    "gdf": GDF,
    "isg": ISG,
    "sparse isg": ISG[: ISG.index("nodata")]
    + "data format : sparse\nend_of_head\n45 10 1\n45 11 2\n46 10 3\n",
    "mgd77t": MGD77T,
    "gfc": GFC + "gfct 3 0 1e-6 0 20050101\ntrnd 3 0 1e-9 0\nacos 3 0 1e-9 0 0.5\n",
    "bare": RECORDS,
    "gtx": GTX,
    "gzip": gzip.compress(NODES.encode(), mtime=0),
}
INSERTS = [text.encode() for text in (*"\n\r\t ,;\"'#-.0°\0", "nan", "inf", "1e999", "9" * 30, "1e-300", "")]
EDITS = st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(INSERTS) | st.binary(max_size=4))


def read_every_way(path):
    """Whatever is returned must be usable."""
    for columns in (None, ["longitude", "latitude", "value"]):
        with suppress(InputError):
            rows = read_table(path, columns=columns).whole().columns
            assert np.isfinite(rows["value"]).all() and (np.abs(rows["latitude"]) <= 90).all()
        with suppress(InputError):
            grid = read_grid(path, columns=columns).grid
            assert grid.longitude_step > 0 and grid.latitude_step > 0 and not np.isinf(grid.values).any()
    with suppress(InputError):
        model = read_model(path, gm=3.986004415e14, radius=6378136.3, epoch=2010.0)
        assert np.isfinite([model.cosine, model.sine]).all()
    for read in (describe, read_degree_variances):
        with suppress(InputError):
            read(path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SEEDS)
@settings(max_examples=60)
@given(edits=st.lists(EDITS, min_size=1, max_size=4))
def test_damaged_files(tmp_path_factory, name, edits):
    content = SEEDS[name].encode() if isinstance(SEEDS[name], str) else SEEDS[name]
    for share, removed, inserted in edits:
        at = int(share * len(content))
        content = content[:at] + inserted + content[at + removed :]
    read_every_way(save(tmp_path_factory.getbasetemp(), content, "damaged"))


@given(
    start=st.sampled_from(
        [b"", b"\xff\xfe", b"PK\x03\x04", b"\x1f\x8b", b"CDF\x01", b"II*\0", b"PAR1", b"EGMF-1\n"]
    ),
    content=st.binary(max_size=200),
)
@settings(max_examples=60)
def test_any_bytes(tmp_path_factory, start, content):
    read_every_way(save(tmp_path_factory.getbasetemp(), start + content, "random"))


def long_line(folder):
    with (folder / "line").open("wb") as stream:
        stream.write(b"1" * 100_000)
        stream.truncate(2**30)
    return folder / "line"


def zip_bomb(folder, *names):
    with zipfile.ZipFile(folder / "bomb", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data", b"1,2,3\n" * 12_000_000)
        for name in names:
            archive.writestr(name, "")
    return folder / "bomb"


def huge_netcdf(folder):
    with netCDF4.Dataset(folder / "huge", "w") as dataset:
        for name in ("lat", "lon"):
            dataset.createDimension(name, 10**6)
            dataset.createVariable(name, "f8", (name,), zlib=True)
        dataset.createVariable("value", "f4", ("lat", "lon"), zlib=True)
    return folder / "huge"


BOMBS = {
    "gzip": lambda folder: save(folder, gzip.compress(b"1,2,3\n" * 10**6) * 1000),
    "xz": lambda folder: save(folder, lzma.compress(b"1,2,3\n" * 10**6, preset=0) * 1000),
    "zip": zip_bomb,
    "xlsx": lambda folder: zip_bomb(folder, "[Content_Types].xml"),
    "line": long_line,
    "columns": lambda folder: save(folder, "1," * 10_000),
    "netCDF": huge_netcdf,
    "GRAVSOFT": lambda folder: save(folder, "0 10 0 10 0.00001 0.00001\n1 2 3\n"),
    "GTX": lambda folder: save(folder, struct.pack(">4d2i", 0, 0, 1e-5, 1e-5, 10**6, 10**6)),
    "gdf": lambda folder: save(folder, GDF.replace("parallels ", "parallels 100000")),
    "ISG": lambda folder: save(folder, ISG.replace("s = ", "s = 100000")),
}


@pytest.mark.parametrize("name", BOMBS)
def test_bombs_are_refused_before_memory_is_spent(tmp_path, name):
    path = BOMBS[name](tmp_path)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="beyond the limit"):
            read_table(path, columns=None if name != "line" else ["latitude", "longitude", "value"]).whole()
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(NODES.encode())[:-10], "damaged or cut short"),
        (gzip.compress(gzip.compress(NODES.encode())), "compressed twice"),
        (bytes(range(256)), "neither text nor"),
        (NODES * 10, "beyond the limit of 1,000 bytes"),
    ],
    ids=["cut short", "twice", "binary", "long"],
)
def test_unreadable_text(tmp_path, content, message):
    with pytest.raises(InputError, match=f"data.txt.*{message}"):
        read_text(save(tmp_path, content), limit=1000)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="absent: there is no such file"):
        read_table(tmp_path / "absent")
    with pytest.raises(InputError, match="this is a folder"):
        read_table(tmp_path)
