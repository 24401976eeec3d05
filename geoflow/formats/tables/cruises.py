"""What both forms of MGD77 share: cruises with a header each, and records flagged as bad."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geoflow.formats.base.contents import Batch, Request, Sheet, Stated
from geoflow.formats.base.files import File
from geoflow.geodesy.arrays import Floats

_QUANTITIES = {"GRA_OBS": "gravity", "FREEAIR": "gravity_anomaly"}
_FORMULAS = {"2": "1930", "3": "1967", "4": "1980"}
_DATUMS = {"2": "potsdam", "3": "igsn71"}
# Submersibles, aircraft, land vehicles, land stations, deep tows and instruments on the sea floor.
_NOT_AT_SEA_LEVEL = {"2", "3", "5", "6", "7", "8"}
# Bad, suspected by the contributor, and suspected by the data centre. Good, fair and poor are 1 to 3.
BAD_QUALITY = {"4", "5", "6"}
_ROLES = ("longitude", "latitude", "height", "value", "line", "time", "statement")


@dataclass(frozen=True)
class CruiseHeader:
    """The codes of the normal gravity formula, the gravity datum and the kind of platform."""

    formula: str = ""
    datum: str = ""
    platform: str = ""


@dataclass(frozen=True)
class Records:
    """Some records, by field. ``seconds`` is called only if times are wanted, so that bad ones can be ignored."""

    numbers: Sequence[int]
    cruises: Sequence[str]
    segments: Sequence[str]
    longitude: Any
    latitude: Any
    value: Any
    is_flagged: Sequence[bool]
    seconds: Callable[[], Floats]


def value_name(file: File, request: Request) -> str:
    given = request.columns.get("value") if isinstance(request.columns, Mapping) else None
    name = (given or request.variable or ("GRA_OBS" if request.quantity == "gravity" else "FREEAIR")).upper()
    if name not in _QUANTITIES:
        raise file.error(f"the value of an MGD77 file is FREEAIR or GRA_OBS, not {name!r}")
    return name


def sheet_of_cruises(
    file: File,
    request: Request,
    cruises: Iterable[str],
    headers: Iterable[tuple[str, CruiseHeader]],
    records: Callable[[], Iterator[Records]],
) -> Sheet:
    name, notes = value_name(file, request), list[str]()
    plain = Stated(unit="mGal", height_type="orthometric", quantity=_QUANTITIES[name])
    by_cruise = _statements(file, plain, sorted(cruises), headers, notes)
    statements = list(dict.fromkeys(by_cruise.values()))
    indexes = {cruise: statements.index(stated) for cruise, stated in by_cruise.items()}
    skipped: Counter[str] = Counter()

    def batches(wanted: Mapping[int, bool]) -> Iterator[Batch]:
        for some in records():
            keep = ~np.array(some.is_flagged, dtype=bool) | request.keep_all
            if not keep.all():
                skipped["flagged as bad"] += int(np.sum(~keep))
            columns: tuple[Callable[[Records], Any], ...] = (
                lambda some: some.longitude,
                lambda some: some.latitude,
                lambda some: np.zeros(len(some.numbers)),
                lambda some: some.value,
                lambda some: [
                    " ".join(pair).strip() for pair in zip(some.cruises, some.segments, strict=True)
                ],
                lambda some: some.seconds(),
                lambda some: np.array([indexes[cruise] for cruise in some.cruises], dtype=np.int64),
            )
            chosen = {at: _chosen(columns[at](some), keep) for at in wanted}
            yield np.array(some.numbers, dtype=np.int64)[keep], chosen

    names = ["LON", "LAT", "sea level", name, "LINEID", "TIME", *["SURVEY_ID"] * (len(statements) > 1)]
    roles = {role: index for index, role in enumerate(_ROLES[: len(names)])}
    if len(statements) == 1:
        return Sheet(names, [], batches, "line", roles, statements[0], notes, skipped)
    return Sheet(names, [], batches, "line", roles, plain, notes, skipped, statements=statements)


def _chosen(column: Any, keep: Any) -> Any:
    if isinstance(column, np.ndarray):
        return column[keep]
    return column if keep.all() else [column[at] for at in np.flatnonzero(keep)]


def _statements(
    file: File,
    plain: Stated,
    cruises: list[str],
    headers: Iterable[tuple[str, CruiseHeader]],
    notes: list[str],
) -> dict[str, Stated]:
    if not cruises:
        raise file.error("it holds no MGD77 data records. If it is the header, name the data file beside it")
    known: dict[str, CruiseHeader] = {}
    for cruise, header in headers:
        if known.setdefault(cruise.upper(), header) != header and cruise.upper() in map(str.upper, cruises):
            raise file.error(f"cruise {cruise[:40]!r} has two headers that disagree. Remove one")
    found, silent, aloft = {}, [], []
    for cruise in cruises:
        header = known.get(cruise.upper(), CruiseHeader())
        formula = _FORMULAS.get(header.formula) if plain.quantity == "gravity_anomaly" else None
        found[cruise] = replace(plain, gravity_datum=_DATUMS.get(header.datum), normal_gravity=formula)
        if header.datum not in _DATUMS or plain.quantity == "gravity_anomaly" and formula is None:
            silent.append(cruise)
        if header.platform in _NOT_AT_SEA_LEVEL:
            aloft.append(cruise)
    if silent:
        notes.append(
            f"{file.label}: no header (.h77t or .h77) gives a known gravity datum and normal formula for "
            f"{_listed(silent)}. Old cruises can be 14 mGal off: set `gravity_datum` and `normal_gravity`, "
            "or estimate a bias."
        )
    if aloft:
        notes.append(
            f"{file.label}: the platform of {_listed(aloft)} was no ship, but MGD77 gives no heights. "
            "Its values are taken to be at sea level."
        )
    return found


def _listed(cruises: list[str]) -> str:
    more = f" and {len(cruises) - 20:,} more" if len(cruises) > 20 else ""
    return f"cruise{'s' * (len(cruises) > 1)} {', '.join(cruise[:40] for cruise in cruises[:20])}{more}"
