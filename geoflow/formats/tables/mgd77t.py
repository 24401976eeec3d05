"""Ship tracks in NOAA's MGD77T: 26 fields between tabs, and headers that are usually a file of their own."""

import math
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from geoflow.formats.base.contents import Request, Sheet
from geoflow.formats.base.dates import TimeReader
from geoflow.formats.base.files import File
from geoflow.formats.base.text import blocks, head_lines, is_comment, numbered_lines, plain_number
from geoflow.formats.tables.cruises import BAD_QUALITY, CruiseHeader, Records, sheet_of_cruises, value_name
from geoflow.formats.tables.sparse import listed_roles
from geoflow.geodesy.arrays import Floats

FIELDS = (
    *("SURVEY_ID", "TIMEZONE", "DATE", "TIME", "LAT", "LON", "POS_TYPE", "NAV_QUALCO", "BAT_TTIME"),
    *("CORR_DEPTH", "BAT_CPCO", "BAT_TYPCO", "BAT_QUALCO", "MAG_TOT", "MAG_TOT2", "MAG_RES", "MAG_RESSEN"),
    *("MAG_DICORR", "MAG_SDEPTH", "MAG_QUALCO"),
    *("GRA_OBS", "EOTVOS", "FREEAIR", "GRA_QUALCO", "LINEID", "POINTID"),
)
# Where a header has its codes, unless a line of names says otherwise.
_HEADER_FIELDS = {"G_FORMU_CO": 46, "G_RFSYS_CO": 48, "PLAT_TYPCO": 8}
_RECORD = re.compile(r"[^\t]+\t *([-+]?\d\d?(\.\d*)?)? *\t(19|20)\d{6}\t[\d. ]*\t[-+\d. ]+\t[-+\d. ]+(\t|$)")
_HEADER = re.compile(r"[^\t]*\t *(FORMAT_77|MGD77T?) *(\t|$)", re.IGNORECASE)
_CRUISE = re.compile(r"\n(?=.*?\S)([^\t\n]*)\t[^\S\t\n]*(?=[-+.\d\t])")


def recognise(file: File, request: Request) -> bool:
    lines = head_lines(file, 3)
    if lines and (_HEADER.match(lines[0]) or lines[0].upper().startswith("\t".join(FIELDS[:6]))):
        return True
    return bool(lines) and listed_roles(request) is None and all(_RECORD.match(line) for line in lines)


def read(file: File, request: Request) -> Sheet:
    name = value_name(file, request)
    cruises, headers = _survey(file)
    stem = re.sub(r"\.m77t$", "", file.plain_name, flags=re.IGNORECASE)
    for path in (file.path.with_name(stem + ending) for ending in (".h77t", ".H77T")):
        if path.is_file():
            headers += _survey(File(path))[1]

    def records() -> Iterator[Records]:
        for block in blocks(file):
            rows = [
                (number, cells)
                for number, line in numbered_lines(block)
                if (cells := _cells(file, number, line))
            ]
            column = {field: [cells[index] for _, cells in rows] for index, field in enumerate(FIELDS)}
            codes = zip(column["NAV_QUALCO"], column["GRA_QUALCO"], strict=True)
            yield Records(
                [number for number, _ in rows],
                column["SURVEY_ID"],
                column["LINEID"],
                column["LON"],
                column["LAT"],
                column[name],
                [position[:1] in BAD_QUALITY or gravity[:1] in BAD_QUALITY for position, gravity in codes],
                partial(_seconds, file, rows),
            )

    return sheet_of_cruises(file, request, cruises, headers, records)


def _survey(file: File) -> tuple[set[str], list[tuple[str, CruiseHeader]]]:
    """The cruises that have records in the file, and the headers anywhere in it."""
    cruises, headers, places = set(), [], _HEADER_FIELDS
    for block in blocks(file):
        cruises |= {name.strip() for name in set(_CRUISE.findall("\n" + block[1]))}
        if not re.search("D77|_77|d77", block[1]):
            continue
        for _, line in numbered_lines(block):
            if _HEADER.match(line):
                cells = [cell.strip().upper() for cell in line.split("\t")]
                if cells[1] == "FORMAT_77":
                    is_named = "G_FORMU_CO" in cells or "G_RFSYS_CO" in cells
                    places = (
                        {key: cells.index(key) for key in _HEADER_FIELDS if key in cells}
                        if is_named
                        else _HEADER_FIELDS
                    )
                    continue
                codes = {key: cells[at].removesuffix(".0") for key, at in places.items() if at < len(cells)}
                headers.append((cells[0], CruiseHeader(*(codes.get(key, "") for key in _HEADER_FIELDS))))
    return {cruise for cruise in cruises if not is_comment(cruise)}, headers


def _cells(file: File, number: int, line: str) -> list[str] | None:
    """A record's 26 fields, or None for a line of the header."""
    cells = [cell.strip() for cell in line.rstrip().split("\t")]
    if len(cells) > 1 and cells[1][:1] not in "-+.0123456789" or cells[0].upper() == "SURVEY_ID":
        if _HEADER.match(line):
            return None
        # A file may have names of its own for the fields, but not an order of its own.
        known = {name: at for at, cell in enumerate(cells) if (name := cell.upper()) in FIELDS}
        if not known:
            raise file.error(f"{cells[1][:40]!r} is no TIMEZONE of an MGD77T record. Correct it", number)
        if any(FIELDS.index(name) != at for name, at in known.items()):
            raise file.error("these are not MGD77T's 26 fields in their order. Save the table as CSV", number)
        return None
    if not 6 <= len(cells) <= len(FIELDS):
        raise file.error(f"an MGD77T record has 6 to 26 fields between tabs, not {len(cells)}", number)
    return cells + [""] * (len(FIELDS) - len(cells))


def _seconds(file: File, rows: list[tuple[int, list[str]]]) -> Floats:
    """UTC from the date, the time as hhmm.mmm, and the hours that the zone adds."""
    dates, midnights, seconds = TimeReader(holds_dates=True), {}, []
    for number, (_, zone, date, time, *_) in rows:
        try:
            if date not in midnights:
                midnights[date] = dates.read([date])[0]
            hours, minutes = divmod(plain_number(time) if time else math.nan, 100)
            seconds.append(midnights[date] + (hours + float(zone or 0)) * 3600 + minutes * 60)
        except ValueError:
            raise file.error("TIMEZONE, DATE and TIME must be hours, yyyymmdd and hhmm.mmm", number) from None
    return np.array(seconds)
