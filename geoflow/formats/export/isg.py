"""ISG 2.0, the text format of the International Service for the Geoid."""

import datetime
import re
from pathlib import Path

from geoflow.formats.export.product import Product, one_line
from geoflow.geodesy.frames import frame_code

_NO_DATA = -9999.0
# GDAL looks at a file's first kilobyte. The header must begin within it, and GDAL reads on only if it then lacks
# one of the keys up to `ncols`.
_FIRST_BYTES, _COMMENT_BYTES = 1024, 900


def write(product: Product, path: Path) -> None:
    """Comments, a header, then rows from the north.

    The limits are the outermost nodes. GDAL takes them so from version 2.0 of the format on, and would
    stretch or refuse a grid that gave the edges of its cells.
    """
    conventions = product.conventions()
    # A reader needs these, so no long name may push them out.
    conventions = {name: conventions[name] for name in ("version", "W0", "nodes")} | conventions
    comments = "\n".join(f"{name} - {_plain(text)}" for name, text in conventions.items())
    comments = comments.encode()[:_COMMENT_BYTES].decode(errors="ignore") + "\n"
    header = "\n" + "\n".join(_header(product)) + "\n"
    # Spaces on the blank line put that key beyond the first kilobyte.
    padding = " " * (_FIRST_BYTES - (comments + header).encode().rindex(b"\nncols"))
    row_format = " ".join(["%10.4f"] * product.longitude.count) + "\n"
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(comments + padding + header)
        file.writelines(row_format % tuple(row) for row in product.rows_from_north(_NO_DATA))


def _header(product: Product) -> list[str]:
    stated, longitude, latitude = product.dataset.attrs, product.longitude, product.latitude
    created = datetime.datetime.fromisoformat(stated["created"])
    frame, heights = product.frame, product.height_system
    words = {
        "model name": _plain(stated["title"])[:80],
        "model year": created.year,
        "model type": "hybrid" if product.vertical_datum else "gravimetric",
        "data type": "geoid" if product.quantity.endswith("geoid_height") else "quasi-geoid",
        "data units": "meters",
        "data format": "grid",
        "data ordering": "N-to-S, W-to-E",
        "ref ellipsoid": stated["ellipsoid"],
        "ref frame": frame and _plain(frame.name)[:80],
        "height datum": _plain(heights.name if heights else product.vertical_datum or "")[:80],
        "tide system": stated["tide_system"].replace("_", "-"),
        "coord type": "geodetic",
        "coord units": "deg",
        "map projection": None,
        "EPSG code": frame and frame_code(frame),
    }
    numbers = {
        "lat min": _degrees(latitude.first),
        "lat max": _degrees(latitude.last),
        "lon min": _degrees(longitude.first),
        "lon max": _degrees(longitude.last),
        "delta lat": _degrees(latitude.step),
        "delta lon": _degrees(longitude.step),
        "nrows": latitude.count,
        "ncols": longitude.count,
        "nodata": f"{_NO_DATA:.4f}",
        "creation date": created.strftime("%d/%m/%Y"),
        "ISG format": "2.0",
    }
    return [
        "begin_of_head ".ljust(62, "="),
        *(f"{key:<15}: {value or '---'}" for key, value in words.items()),
        *(f"{key:<15}= {value:>11}" for key, value in numbers.items()),
        "end_of_head ".ljust(62, "="),
    ]


def _degrees(angle: float) -> str:
    """The usual six decimals where they are exact. GDAL wants limits, steps and counts to agree to 1e-8."""
    return f"{angle:.6f}" if abs(angle - round(angle, 6)) < 1e-13 else f"{angle:.14f}"


def _plain(text: str) -> str:
    """Text that no reader can take for a key or for a limit of the header."""
    return one_line(re.sub(r"[:=]|(?<=_of)_(?=head)", " ", text, flags=re.IGNORECASE))
