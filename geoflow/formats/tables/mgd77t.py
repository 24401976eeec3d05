"""Ship tracks in NOAA's MGD77T: 26 fields between tabs, and a header that is usually a file of its own."""

import math
import re
from collections.abc import Iterator, Mapping

import numpy as np

from geoflow.formats.base.contents import Batch, Request, Sheet, Stated
from geoflow.formats.base.dates import TimeReader
from geoflow.formats.base.files import File
from geoflow.formats.base.text import blocks, head_lines, numbered_lines

FIELDS = (
    *("SURVEY_ID", "TIMEZONE", "DATE", "TIME", "LAT", "LON", "POS_TYPE", "NAV_QUALCO", "BAT_TTIME"),
    *("CORR_DEPTH", "BAT_CPCO", "BAT_TYPCO", "BAT_QUALCO", "MAG_TOT", "MAG_TOT2", "MAG_RES", "MAG_RESSEN"),
    *(
        "MAG_DICORR",
        "MAG_SDEPTH",
        "MAG_QUALCO",
        "GRA_OBS",
        "EOTVOS",
        "FREEAIR",
        "GRA_QUALCO",
        "LINEID",
        "POINTID",
    ),
)
_QUANTITIES = {"GRA_OBS": "gravity", "FREEAIR": "gravity_anomaly"}
_FORMULAS = {"2": "1930", "3": "1967", "4": "1980"}
_DATUMS = {"2": "potsdam", "3": "igsn71"}
_RECORD = re.compile(r"[^\t]+\t *([-+]?\d\d?(\.\d*)?)? *\t(19|20)\d{6}\t[\d. ]*\t[-+\d. ]+\t[-+\d. ]+(\t|$)")
_ROLES = ("longitude", "latitude", "height", "value", "line", "time")


def recognise(file: File, request: Request) -> bool:
    lines = head_lines(file, 3)
    if lines and re.match(r"SURVEY_ID\t(TIMEZONE\tDATE\tTIME\tLAT\tLON|FORMAT_77)", lines[0].upper()):
        return True
    listed = request.columns is not None and not isinstance(request.columns, Mapping)
    return bool(lines) and not listed and all(_RECORD.match(line) for line in lines)


def read(file: File, request: Request) -> Sheet:
    given = request.columns.get("value") if isinstance(request.columns, Mapping) else request.variable
    name = (given or ("GRA_OBS" if request.quantity == "gravity" else "FREEAIR")).upper()
    if name not in _QUANTITIES:
        raise file.error(f"the value of an MGD77T file is FREEAIR or GRA_OBS, not {name!r}")
    header, notes = _header(file), []
    formula, datum = _FORMULAS.get(header.get("G_FORMU_CO", "")), _DATUMS.get(header.get("G_RFSYS_CO", ""))
    if datum is None or (formula is None and name == "FREEAIR"):
        notes.append(
            f"{file.label}: no header (.h77t) gives a known gravity datum and normal formula. Old cruises "
            "can be 14 mGal off: set `gravity_datum` and `normal_gravity`, or estimate a bias."
        )

    def batches(wanted: Mapping[int, bool]) -> Iterator[Batch]:
        for block in blocks(file):
            rows = [
                (number, cells)
                for number, line in numbered_lines(block)
                if (cells := _cells(file, number, line))
            ]
            columns = {field: [cells[index] for _, cells in rows] for index, field in enumerate(FIELDS)}
            lines = [f"{cells[0]} {cells[24]}".strip() for _, cells in rows]
            times = _seconds(file, rows) if _ROLES.index("time") in wanted else None
            by_role = (columns["LON"], columns["LAT"], np.zeros(len(rows)), columns[name], lines, times)
            yield np.array([number for number, _ in rows], dtype=np.int64), dict(enumerate(by_role))

    stated = Stated(
        unit="mGal",
        height_type="orthometric",
        quantity=_QUANTITIES[name],
        gravity_datum=datum,
        normal_gravity=formula if name == "FREEAIR" else None,
    )
    roles = {role: index for index, role in enumerate(_ROLES)}
    return Sheet(
        ["LON", "LAT", "sea level", name, "LINEID", "TIME"], [], batches, "line", roles, stated, notes
    )


def _cells(file: File, number: int, line: str) -> list[str] | None:
    """A record's 26 fields, or None for a line of the header."""
    cells = [cell.strip() for cell in line.rstrip().split("\t")]
    if cells[0].upper() == "SURVEY_ID" or "".join(cells[1:2]).upper().startswith("MGD77"):
        return None
    if not 6 <= len(cells) <= len(FIELDS):
        raise file.error(f"an MGD77T record has 6 to 26 fields between tabs, not {len(cells)}", number)
    return cells + [""] * (len(FIELDS) - len(cells))


def _seconds(file: File, rows: list[tuple[int, list[str]]]) -> np.ndarray:
    """UTC from the date, the time as hhmm.mmm, and the hours that the zone adds."""
    dates, midnights, seconds = TimeReader(holds_dates=True), {}, []
    for number, (_, zone, date, time, *_) in rows:
        try:
            if date not in midnights:
                midnights[date] = dates.read([date])[0]
            hours, minutes = divmod(float(time or math.nan), 100)
            seconds.append(midnights[date] + (hours + float(zone or 0)) * 3600 + minutes * 60)
        except ValueError:
            raise file.error("TIMEZONE, DATE and TIME must be hours, yyyymmdd and hhmm.mmm", number) from None
    return np.array(seconds)


def _header(file: File) -> dict[str, str]:
    """The header's fields, from the top of the file or from NAME.h77t beside it."""
    stem = re.sub(r"(\.m77t)?(\.(gz|xz|bz2|zip))?$", "", file.path.name, flags=re.IGNORECASE)
    beside = [file.path.with_name(stem + ending) for ending in (".h77t", ".H77T")]
    for source in (file, *(File(path) for path in beside if path.is_file())):
        rows = [[cell.strip().upper() for cell in line.split("\t")] for line in head_lines(source, 2)]
        if len(rows) == 2 and rows[0][1:2] == ["FORMAT_77"]:
            return dict(zip(*rows, strict=False))
    return {}
