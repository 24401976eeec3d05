"""The Copernicus DEM GLO-90 from the Registry of Open Data on AWS: a GeoTIFF for each square degree of land."""

import logging
import math
import os
import re
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from geoflow.errors import InputError
from geoflow.geodesy.area import Area
from geoflow.inputs.fetch import LocalFile, cache_folder
from geoflow.inputs.remote import download
from geoflow.store.locations import Location

_SERVER = "https://copernicus-dem-90m.s3.amazonaws.com"
_ADVICE = "Check the connection, or name a mirror in GEOFLOW_COPERNICUS_URL."
_AT_ONCE = 8
# In degrees. A tile has the nodes on its northern and western edges, and leaves the others to its neighbours.
_HALF_STEP = 1.5 / 3600

logger = logging.getLogger("geoflow")


def copernicus_files(reach: Iterable[Area]) -> tuple[list[LocalFile], list[Area]]:
    """The tiles that meet those areas, from the cache or else the server, and the places of those that are sea."""
    wanted = {
        (south, (west + 180) % 360 - 180)
        for area in reach
        for south in range(math.floor(area.south), math.ceil(area.north))
        for west in range(math.floor(area.west), math.ceil(area.east))
    }
    # A refusal or a wrong address must not pass for the sea, so the server's own list decides.
    listing = _fetched("tileList.txt")
    listed = set(re.findall(r"Copernicus_DSM_COG_30_\w+_DEM", listing.read_text(errors="replace")))
    if not listed:
        listing.unlink()
        raise InputError(f"The list of the tiles of copernicus90 names none. {_ADVICE}")
    names = {place: _tile_name(*place) for place in sorted(wanted)}
    land = [f"{name}/{name}.tif" for name in names.values() if name in listed]
    if missing := sum(not _cached(name).exists() for name in land):
        logger.info(f"copernicus90: fetching {missing:,} tiles of up to 6 MB into {_cached('')}")
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        files = [LocalFile(path, f"copernicus90/{path.name}") for path in pool.map(_fetched, land)]
    seas = [
        Area(west - _HALF_STEP, west + 1 - _HALF_STEP, south + _HALF_STEP, min(south + 1 + _HALF_STEP, 90))
        for (south, west), name in names.items()
        if name not in listed
    ]
    return files, seas


def _tile_name(south: int, west: int) -> str:
    corner = f"{'NS'[south < 0]}{abs(south):02d}_00_{'EW'[west < 0]}{abs(west):03d}_00"
    return f"Copernicus_DSM_COG_30_{corner}_DEM"


def _cached(name: str) -> Path:
    return cache_folder() / "copernicus90" / name.rpartition("/")[2]


def _fetched(name: str) -> Path:
    if (path := _cached(name)).is_file():
        return path
    server = os.environ.get("GEOFLOW_COPERNICUS_URL") or _SERVER
    return download(Location(f"{server.rstrip('/')}/{name}"), None, path, {}, _ADVICE)
