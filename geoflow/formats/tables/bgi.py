"""The Bureau Gravimétrique International's records of land and sea gravity, EOL and EOS.

A file has no header. So its anomalies are computed again from its gravity, which proves the layout and the formula.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from geoflow.formats.base.contents import Batch, Request, Sheet, Stated
from geoflow.formats.base.files import File
from geoflow.formats.base.text import Line, blocks, head_lines, numbered_lines
from geoflow.formats.tables.punched import whole_numbers
from geoflow.geodesy.arrays import Booleans, Floats
from geoflow.geodesy.conventions import NORMAL_FORMULAS
from geoflow.geodesy.quantities import MILLIGAL

_RECORD = re.compile(
    r"[ \d]{7}\d[- \d]{7}\d[- \d]{8}\d[ \d]{5}[- \d]{8}[ \d]{6}[- \d]{8}(9[78]\d{7}| {9})[- \d]{12}", re.ASCII
)
# By name: the quantity, the columns, and how many units make a milligal.
_VALUES = {
    "GVALUE": ("gravity", 53, 61, 1000),
    "FREEAIR": ("gravity_anomaly", 62, 67, 100),
    "BOUGUER": ("bouguer_anomaly", 68, 73, 100),
}
_SEA_LENGTH = 135
# Land, the surfaces of lakes and ice caps. The others are mines and the bottoms of lakes.
_LAND_SURFACES = (1, 3, 6, 7, 9, 10, 11)
_GRADIENT = 0.3086
_DENSITY = 2670.0
_FORMULAS = ("1967", "1980", "1930")
_TOLERANCE = 0.25


def recognise(file: File, request: Request) -> bool:
    lines = head_lines(file, 20)
    if request.widths or not lines or not all(_RECORD.match(line.ljust(73)) for line in lines):
        return False
    # A table of whole numbers between spaces may fit too, but has nothing in the columns of the anomaly and its kind.
    return any(
        re.fullmatch(r" *-?\d+", line[61:67]) and re.fullmatch(r"[ 01]\d", line[38:40]) for line in lines
    ) and any(line[52:61].strip() or len(line.rstrip()) > 120 for line in lines)


def read(file: File, request: Request) -> Sheet:
    given = request.columns.get("value") if isinstance(request.columns, Mapping) else None
    by_quantity = next((name for name, entry in _VALUES.items() if entry[0] == request.quantity), "FREEAIR")
    name = (given or request.variable or by_quantity).upper()
    if name not in _VALUES:
        raise file.error(f"the value of a BGI file is {', '.join(_VALUES)}, not {name!r}")
    quantity, first, last, units = _VALUES[name]
    notes: list[str] = []
    formula = _formula(file, list(enumerate(head_lines(file, 500), 1)), notes)
    skipped: Counter[str] = Counter()

    def batches(wanted: Mapping[int, bool]) -> Iterator[Batch]:
        for block in blocks(file):
            lines = list(numbered_lines(block))
            height, is_at_surface = _heights(file, lines)
            validity = [line[122:123] if _is_sea(line) else line[112:113] for _, line in lines]
            is_valid = ~np.isin(validity, ("2", "3"))
            for reason, lost in (
                ("not at the surface", ~is_at_surface),
                ("flagged as bad", is_at_surface & ~is_valid),
            ):
                if lost.any() and not request.keep_all:
                    skipped[reason] += int(lost.sum())
            keep = is_at_surface & is_valid | request.keep_all
            field = partial(whole_numbers, file, lines)
            columns = (
                field(17, 25) / 1e5,
                field(9, 16) / 1e5,
                height,
                field(first, last, nines=True) / units,
            )
            numbers = np.array([number for number, _ in lines], dtype=np.int64)
            yield numbers[keep], {at: columns[at][keep] for at in wanted}

    is_anomaly = name != "GVALUE"
    stated = Stated(
        unit="mGal",
        height_unit="m",
        height_type="orthometric",
        quantity=quantity,
        gravity_datum="igsn71",
        normal_gravity=formula if is_anomaly else None,
        free_air_gradient=_GRADIENT if is_anomaly else None,
        density=_DENSITY if name == "BOUGUER" else None,
    )
    roles = {"longitude": 0, "latitude": 1, "height": 2, "value": 3}
    return Sheet(["LONGI", "LATI", "ALTI", name], [], batches, "line", roles, stated, notes, skipped)


def _is_sea(line: str) -> bool:
    return len(line.rstrip()) >= _SEA_LENGTH


def _heights(file: File, lines: list[Line]) -> tuple[Floats, Booleans]:
    """The heights of stations at the surface, and which these are. At sea the field holds the water's depth."""
    at_sea = np.array([_is_sea(line) for _, line in lines], dtype=bool)
    kind = np.nan_to_num(whole_numbers(file, lines, 39, 40))
    height = np.where(at_sea, 0.0, whole_numbers(file, lines, 31, 38, nines=True) / 100)
    return height, (kind == 0) | np.where(at_sea, kind == 1, np.isin(kind, _LAND_SURFACES))


def _formula(file: File, lines: list[Line], notes: list[str]) -> str:
    """The normal gravity formula that gives the file's own free-air anomalies."""
    field = partial(whole_numbers, file, lines, nines=True)
    height, is_at_surface = _heights(file, lines)
    normal = field(53, 61) / 1000 + _GRADIENT * height - field(62, 67) / 100
    latitude = field(9, 16) / 1e5
    usable = is_at_surface & np.isfinite(normal + latitude)
    if not usable.any():
        notes.append(
            f"{file.label}: its first records do not give both gravity and an anomaly, so BGI's layout and its "
            "formula of 1967 could not be checked."
        )
        return "1967"
    misfits = {
        name: float(np.median(np.abs(normal[usable] - NORMAL_FORMULAS[name](latitude[usable]) / MILLIGAL)))
        for name in _FORMULAS
    }
    best = min(misfits, key=misfits.__getitem__)
    if misfits[best] > _TOLERANCE:
        raise file.error(
            f"it looks like BGI's EOL or EOS, but its free-air anomalies are {misfits[best]:.1f} mGal from what its "
            "gravity and heights give. Read it as a table of fixed width, with `widths`, `columns` and `scales`"
        )
    return best
