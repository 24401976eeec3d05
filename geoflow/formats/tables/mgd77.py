"""Ship tracks in the old MGD77: for each cruise 24 lines of header, and records of 120 columns."""

import datetime
import math
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from geoflow.formats.base.contents import Request, Sheet
from geoflow.formats.base.files import File
from geoflow.formats.base.text import Line, blocks, head_lines, numbered_lines
from geoflow.formats.tables.cruises import BAD_QUALITY, CruiseHeader, Records, sheet_of_cruises, value_name
from geoflow.formats.tables.punched import whole_numbers
from geoflow.geodesy.arrays import Floats

# Before 1998, headers were of type 1 and records of type 3, with two digits for the year.
_HEADER = re.compile(r"[14][^\t]{8}MGD77")
_RECORD = re.compile(r"[35][^\t]{8}[-+ \d]{18}[-+ \d][- \d]{6}\d[-+ \d][- \d]{7}\d[-+ \d]{59}")
_VALUES = {"GRA_OBS": (91, 97), "FREEAIR": (104, 108)}
_LENGTH = 120
_FIRST_YEAR = 1939


def recognise(file: File, request: Request) -> bool:
    lines = head_lines(file, 3)
    if not lines or request.widths:
        return False
    # Dates and times without a break tell a record from a row of a table.
    is_dated = re.match(r".{14}\d\d[ 01]\d[ 0-3]\d[ 0-2]\d", lines[0]) is not None
    are_records = is_dated and all(_RECORD.match(line) and len(line.rstrip()) <= _LENGTH for line in lines)
    return are_records or _HEADER.match(lines[0]) is not None


def read(file: File, request: Request) -> Sheet:
    place = _VALUES[value_name(file, request)]
    cruises, headers = _survey(file)
    if beside := file.beside(".h77"):
        headers += _survey(beside)[1]

    def records() -> Iterator[Records]:
        for block in blocks(file):
            lines = [line for line in numbered_lines(block) if _is_record(file, *line)]
            field = partial(whole_numbers, file, lines, nines=True)
            segments = [line[108:113].strip() if line[0] == "5" else "" for _, line in lines]
            yield Records(
                [number for number, _ in lines],
                [line[1:9].strip() for _, line in lines],
                [segment if segment.strip("9") or len(segment) < 5 else "" for segment in segments],
                field(36, 44) / 1e5,
                field(28, 35) / 1e5,
                field(*place) / 10,
                [line[119:120] in BAD_QUALITY for _, line in lines],
                partial(_seconds, file, lines),
            )

    return sheet_of_cruises(file, request, cruises, headers, records)


def _is_record(file: File, number: int, line: str) -> bool:
    """False for a line of a header, which ends with its own number."""
    length = len(line.rstrip())
    if line[0] in "35" and 108 <= length <= _LENGTH:
        return True
    if length <= 82 and re.search(r"[ 0-2]\d$", line.rstrip()) and not _RECORD.match(line.ljust(_LENGTH)):
        return False
    raise file.error(
        f"this is neither a line of an MGD77 header nor a record of {_LENGTH} characters. Is it cut short?",
        number,
    )


def _survey(file: File) -> tuple[set[str], list[tuple[str, CruiseHeader]]]:
    """The cruises that have records in the file, and the headers anywhere in it."""
    cruises, headers = set(), []
    cruise, platform = None, ""
    for block in blocks(file):
        for number, line in numbered_lines(block):
            if _is_record(file, number, line):
                cruises.add(line[1:9].strip())
            elif _HEADER.match(line):
                cruise, platform = line[1:9].strip(), ""
            elif line.rstrip().endswith(("02", " 2")):
                platform = line[39:40]
            elif line.rstrip().endswith("14") and cruise is not None:
                headers.append((cruise, CruiseHeader(line[5:6], line[23:24], platform)))
    return cruises, headers


def _seconds(file: File, lines: list[Line]) -> Floats:
    """UTC from the date, the time, and the hours that the zone adds."""
    zones, midnights = [], []
    for number, line in lines:
        zone, year = (line[9:12], line[12:16]) if line[0] == "5" else (line[9:14], line[14:16])
        try:
            hours = int(zone.strip() or 0)
            # The older records give it in hundredths, or in hours after all.
            zones.append(0 if set(zone[1:]) == {"9"} else hours / 100 if abs(hours) > 24 else hours)
            midnights.append(_midnight(year, line[16:18], line[18:20]))
        except ValueError:
            raise file.error("columns 10 to 20 must hold a time zone and a date", number) from None
    field = partial(whole_numbers, file, lines)
    hour, minute = field(21, 22), field(23, 27) / 1000
    is_known = (hour <= 24) & (minute <= 60)
    return np.where(is_known, np.array(midnights) + (hour + np.array(zones)) * 3600 + minute * 60, np.nan)


def _midnight(year: str, month: str, day: str) -> float:
    if year == "9999" or "99" in (month, day) or not month.strip():
        return math.nan
    full = int(year) if len(year) == 4 else _FIRST_YEAR + (int(year) - _FIRST_YEAR) % 100
    return datetime.datetime(full, int(month), int(day), tzinfo=datetime.UTC).timestamp()
