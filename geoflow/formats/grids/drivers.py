"""The GDAL drivers that a file may be given to. GDAL is told which, so that it tries none that reaches a network."""

import re
import struct
import warnings
from dataclasses import dataclass
from pathlib import Path

from geoflow.formats.base.files import File


@dataclass(frozen=True)
class Driver:
    """Known by its ``signature``, or else by its ``endings``.

    Raw values follow ``header_bytes``. GDAL may read zeros past their end, so the file's size is checked.
    """

    kind: str
    signature: bytes | None = None
    endings: tuple[str, ...] = ()
    header_bytes: int | None = None


DRIVERS = {
    "GTiff": Driver("GeoTIFF", rb"II[*+]\0|MM\0[*+]"),
    "VRT": Driver("a VRT", rb"(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?<VRTDataset"),
    "AAIGrid": Driver("an Esri grid", rb"(?i)\s*(ncols|nrows)\s+\d+\s+(ncols|nrows|[xy]ll)"),
    "GRASSASCIIGrid": Driver("a GRASS grid", rb"(?i)\s*((north|south|east|west|rows|cols):\s*\S+\s+){6}"),
    "GSAG": Driver("a Surfer grid", rb"DSAA\s"),
    "GSBG": Driver("a Surfer grid", rb"DSBB"),
    "GS7BG": Driver("a Surfer grid", rb"DSRB"),
    "GXF": Driver("a Geosoft GXF grid", rb"(?ms)(?=.*^#POINTS\s)(?=.*^#ROWS\s).*^#GRID\s"),
    "ERS": Driver("an ER Mapper grid", rb"(?i)(#.*\n|\s)*DatasetHeader\s+Begin", header_bytes=0),
    "HFA": Driver("an Erdas Imagine grid", rb"EHFA_HEADER_TAG\0"),
    "DTED": Driver("a DTED tile", rb"(?s)((VOL|HDR)1.{76})*UHL1\d{7}[EW]\d{7}[NS]"),
    "USGSDEM": Driver("a USGS DEM", rb"[^\n\r]{144}( {5}[0-4 ]) {5}[14]( {5}[0-3]| -9999)[ \d-]{6} "),
    "RRASTER": Driver("an R raster", rb"\[general\](?s:.*)\[georeference\]", header_bytes=0),
    "BT": Driver("a binary terrain", rb"binterr1\.", header_bytes=256),
    "HF2": Driver("an HF2 heightfield", rb"HF2\0\0\0"),
    "SIGDEM": Driver("a SIGDEM grid", rb"SIGDEM\0"),
    "NWT_GRD": Driver("a Vertical Mapper grid", rb"HGPC1"),
    "PCRaster": Driver("a PCRaster map", rb"RUU CROSS SYSTEM MAP FORMAT", header_bytes=256),
    "GRIB": Driver("GRIB", rb"(?s)GRIB...[\x01\x02]"),
    "JP2OpenJPEG": Driver("JPEG 2000", rb"\0\0\0\x0cjP  "),
    "NGSGEOID": Driver("an NGS geoid", header_bytes=44),
    "BYN": Driver("an NRCan .byn grid", endings=(".byn",), header_bytes=80),
    "SRTMHGT": Driver("an SRTM tile, named as in N45E002.hgt", endings=(".hgt",)),
    "SAGA": Driver("a SAGA grid with its .sgrd", endings=(".sdat",), header_bytes=0),
    "RST": Driver("an Idrisi grid with its .rdc", endings=(".rst",)),
    "EHdr": Driver("an Esri grid with its .hdr", endings=(".flt", ".bil"), header_bytes=0),
    "ENVI": Driver("an ENVI grid with its .hdr", header_bytes=0),
}
# These can name other files, or GDAL reads them without a word when they are cut short or are only pictures.
_ONLY_IF_TRUSTED = {
    rb"PCIDSK  ": "a PCIDSK raster",
    rb"(NITF|NSIF)0\d": "an NITF image",
    rb"\x89PNG\r\n|\xff\xd8\xff[\xdb\xe0\xe1]": "a PNG or JPEG picture",
    rb"(!.*\n)*@.*,\s*GRID\s*,": "a ZMap grid",
    rb"\s*(<\?xml[^>]*>\s*)?<(GDAL_WM|WCS_GDAL|MRF_META|GDALTileIndex)": "a description of rasters elsewhere",
    rb"GRID1\.2\0": "an Arc/Info binary grid",
    rb"PDS_VERSION_ID|Object\s*=\s*IsisCube": "a PDS or ISIS label",
}
# Our own readers of these check more, or these are not grids.
_NEVER = ("XYZ", "GTX", "ISG", "PNM", "netCDF", "HDF5", "HDF5Image", "Zarr")
_BESIDE_A_HEADER = (".bil", ".bip", ".bsq", ".flt", ".dem", ".img", ".dat", ".bin", ".raw", ".envi", "")


def driver_of(head: bytes, name: str) -> str | None:
    """From a file's first bytes and its name alone."""
    for driver, known in DRIVERS.items():
        if known.signature and re.match(known.signature, head if driver == "GXF" else head[:4096]):
            return driver
    if _is_ngs(head):
        return "NGSGEOID"
    return next(
        (driver for driver, known in DRIVERS.items() if Path(name).suffix.lower() in known.endings), None
    )


def driver_for(file: File, *, trusted: bool) -> str | None:
    """Also from a header beside the file. For a ``trusted`` one, whichever driver GDAL finds."""
    driver = driver_of(file.head, file.plain_name) if file.head else None
    if driver in (None, "EHdr") and file.head and file.path.suffix.lower() in _BESIDE_A_HEADER:
        driver = _driver_of_header(file) or driver
    return driver or (_found_by_gdal(file.path) if trusted and not file.is_compressed else None)


def kind_needing_trust(file: File) -> str | None:
    head = file.head[:4096] or (b"GRID1.2\0" if (file.path / "hdr.adf").is_file() else b"")
    return next((kind for signature, kind in _ONLY_IF_TRUSTED.items() if re.match(signature, head)), None)


def _driver_of_header(file: File) -> str | None:
    names = [stem + ending for stem in (file.path.stem, file.path.name) for ending in (".hdr", ".HDR")]
    header = next(filter(Path.is_file, map(file.path.with_name, names)), None)
    # A text table may have a header of that name too.
    if header is None or not re.search(rb"[\0-\x08\x0e-\x19]", file.head):
        return None
    text = File(header).head.lstrip()
    return "ENVI" if text.startswith(b"ENVI") else "EHdr" if re.search(rb"(?i)\bncols\s", text) else None


def _is_ngs(head: bytes) -> bool:
    """South, west, two steps, rows, columns, and 1 for floats."""
    for order in "<>" if len(head) >= 44 else "":
        south, west, *steps, rows, columns, kind = struct.unpack_from(f"{order}4d3i", head)
        sensible = abs(south) <= 90 and abs(west) <= 360 and all(1e-9 < step <= 1 for step in steps)
        if kind == 1 and sensible and min(rows, columns) > 0:
            return True
    return False


def _found_by_gdal(path: Path) -> str | None:
    import rasterio

    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path) as source:
            return source.driver if source.count and source.driver not in _NEVER else None
    except rasterio.errors.RasterioError:
        return None
