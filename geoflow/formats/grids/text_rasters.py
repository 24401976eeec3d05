"""Text grids that GDAL reads. It takes a word for 0, and shifts every node that follows a missing value."""

import re
from itertools import chain

from geoflow.formats.base.files import File

_HEADERS = {
    "AAIGrid": rb"(?i)(\s*(ncols|nrows|[xy]ll\w+|cellsize|d[xy]|nodata_value)\s+\S+)+",
    "GRASSASCIIGrid": rb"(?i)(\s*[a-z]+:\s*\S+)+",
    "GXF": rb"(?ms).*?^#GRID\s",
    "GSAG": rb"DSAA(\s+\S+){8}",
}
TEXT_DRIVERS = tuple(_HEADERS)
_COMPRESSED = rb"#GTYPE\s+[1-9]"
_IN_NUMBERS = b"0123456789.,eE+- \t\r\n"


def check_values(file: File, driver: str, nodes: int) -> None:
    """Refuse a grid that holds anything but one number for each node."""
    header = re.match(_HEADERS[driver], file.head)
    if header:
        _check_keys(file, header[0])
    if driver == "GXF" and re.search(_COMPRESSED, file.head):
        return
    skip, count, rest = header.end() if header else 0, 0, b""
    for chunk in chain(file.chunks(), [b" "]):
        # The last word may go on in the next chunk.
        *words, rest = (rest[-100:] + chunk[skip:].lower().replace(b"\x1a", b"") + b"|").split()
        skip, count, rest = 0, count + len(words), rest[:-1]
        if b"".join(words).replace(b"nan", b"").translate(None, _IN_NUMBERS):
            word = next(each for each in words if each.replace(b"nan", b"").translate(None, _IN_NUMBERS))
            raise file.error(f"{word[:40].decode(errors='replace')!r} is not a number. Correct it")
    if count != nodes:
        raise file.error(f"it has {count:,} values, but its header gives {nodes:,} nodes. Is it cut short?")


def _check_keys(file: File, header: bytes) -> None:
    """Refuse those that GDAL passes over."""
    neutral = {rb"#ROTATION\s+": 0, rb"(?i)multiplier:\s*": 1}
    if not re.search(_COMPRESSED, header):
        neutral |= {rb"#TRANSFORM\s+": 1, rb"#TRANSFORM\s+[^\s,]+[\s,]+": 0}
    for key, number in neutral.items():
        if (found := re.search(key + rb"([-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)", header)) and float(
            found[1]
        ) != number:
            name = found[0].split()[0].decode()
            raise file.error(
                f"GDAL would ignore its {name[:20]}. Export the grid without one, or as a GeoTIFF"
            )
