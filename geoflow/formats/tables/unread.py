"""Formats that are not read, known by how they start, so that the refusal can name them and a way out."""

import re
from typing import NoReturn

from geoflow.formats.base.files import File
from geoflow.formats.base.text import head_text, is_text

_SPREADSHEET = "Save it as .xlsx or CSV"
_DOCUMENT = "Copy its table into a spreadsheet, and save that as .xlsx or CSV"
_OGR = "Convert it with `ogr2ogr -f GPKG points.gpkg FILE`"
_UNPACK = "Unpack it, and name the data"
_PYTHON = "Load it in Python, and pass the arrays or save them as CSV"
_RAW = "Reduce them to gravity (tides, drift and ties to a base), and save that with positions as CSV"
_XML = r"(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?"

# What it is, a pattern of its first bytes, and the way out. The first that matches is named.
_BINARY = (
    ("an old or a password-protected Excel or Word file", rb"\xd0\xcf\x11\xe0", _SPREADSHEET),
    ("a Geosoft database (.gdb)", rb"!CBD", "Export it from Oasis montaj or Geosoft Viewer as XYZ or CSV"),
    (
        "a Geosoft grid (.grd)",
        rb"[\x01\x02\x04\x08][\0\x04]\0\0[\0-\x03]\0\0\0...\0...\0(\x01\0\0\0|\xff{4})",
        "Export it as GeoTIFF, or convert it with harmonica.load_oasis_montaj_grid",
    ),
    (
        "a MATLAB file",
        rb"MATLAB \d\.\d MAT-file",
        "Save it with writetable as CSV, or with ncwrite as netCDF",
    ),
    ("HDF4", rb"\x0e\x03\x13\x01", "Convert it to netCDF with h4tonccf or gdal_translate"),
    ("a PDF", rb"%PDF-\d", _DOCUMENT),
    ("a Word file", rb"\{\\rtf", _DOCUMENT),
    ("an Access database", rb"\0\x01\0\0Standard (Jet|ACE) DB", "Export the table as CSV, or use mdb-export"),
    ("an SQLite database, but no GeoPackage", rb"SQLite format 3\0", "Export the table as CSV"),
    (
        "a dBASE table",
        rb"[\x03\x30\x31\x83\x8b\xf5].[\0-\x0c][\0-\x1f].{39}[CNFDLMI]",
        "If it is part of a shapefile, name the .shp. Else save it as CSV",
    ),
    ("SEG-Y", rb"\xc3[\x40\xf0]\xf1|C[ 0]1 [^\n]{76}C[ 0]2 ", "Export positions and gravity as CSV"),
    ("a LAS point cloud", rb"LASF.{20}\x01[\0-\x05]", "Grid it as GeoTIFF, for example with PDAL"),
    ("FlatGeobuf", rb"fgb\x03", _OGR),
    ("an Arrow or Feather file", rb"ARROW1\0|FEA1\0", "Save it as Parquet"),
    ("a tar archive", rb".{257}ustar(\0|  \0)", _UNPACK),
    ("a 7z archive", rb"7z\xbc\xaf\x27\x1c", _UNPACK),
    ("a rar archive", rb"Rar!\x1a\x07", _UNPACK),
    ("compressed with zstd", rb"\x28\xb5\x2f\xfd", "Unpack it with unzstd"),
    ("compressed with Unix compress (.Z)", rb"\x1f\x9d", "Unpack it with gunzip"),
    ("a NumPy array", rb"\x93NUMPY", _PYTHON),
    ("a Python pickle", rb"\x80([\x04\x05]\x95|[\x02\x03][c}\](])", _PYTHON),
    ("an R data file", rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]", "Save it with write.csv"),
)
_TEXT = (
    ("KML", rf"{_XML}<kml", _OGR),
    ("GPX", rf"{_XML}<gpx", _OGR),
    ("a GDAL virtual layer, which could name any file", rf"{_XML}<OGRVRTDataSource", _OGR),
    (
        "a web page",
        rf"(?i){_XML}<(!doctype html|html|head|body|table)",
        "If a download went to a login or preview page, use the link to the raw file. Else save its table as CSV",
    ),
    ("XML", r"<\?xml", f"{_OGR} if it is GML. If it is a server's error, download it again"),
    ("JSON, but not GeoJSON", r'(\[\s*)?\{\s*"[^"\n]*"\s*:', "Save it as CSV or GeoJSON"),
    ("a Git LFS pointer, not the data", r"version https://git-lfs", "Fetch the data with `git lfs pull`"),
    ("a LAS well log", r"(#[^\n]*\n)*~V", "Save positions, heights and gravity as CSV"),
    (
        "raw readings of a Scintrex gravimeter",
        r"(?i)(/[^\n]*\n\s*){0,3}/\s*CG-[56] survey\s*\n|[-\s]*SCINTREX V\d[^\n]*AUTOGRAV",
        _RAW,
    ),
    (
        "a report of a LaCoste gravimeter",
        r"Micro-g (LaCoste|Solutions) g Processing Report",
        "Save the stations' positions, heights and gravity as CSV",
    ),
)
# Archives, by the name of a member.
_PACKAGES = (
    ("a Word or PowerPoint file", r"(word|ppt)/.*", _DOCUMENT),
    ("a binary Excel workbook (.xlsb)", r"xl/workbook\.bin", _SPREADSHEET),
    ("an OpenDocument file (.ods)", r"mimetype", _SPREADSHEET),
    ("KMZ", r".*\.kml", _OGR),
    ("an archive of NumPy arrays", r".*\.npy", _PYTHON),
    ("an Esri file geodatabase", r".*\.gdbtable", _OGR),
)


def recognise(file: File, request: object = None) -> bool:
    return _found(file) is not None


def read(file: File, request: object) -> NoReturn:
    name, advice = _found(file) or ("", "")
    raise file.error(f"this is {name}, which geoflow does not read. {advice}")


def _found(file: File) -> tuple[str, str] | None:
    text = head_text(file).lstrip()[:4000] if is_text(file) else ""
    matches = (
        *((name, advice) for name, start, advice in _BINARY if re.match(start, file.head, re.DOTALL)),
        *((name, advice) for name, start, advice in _TEXT if re.match(start, text, re.DOTALL)),
        *(
            (name, advice)
            for name, member, advice in _PACKAGES
            if any(re.fullmatch(member, each, re.IGNORECASE) for each in file.members)
        ),
    )
    return next(iter(matches), None)
