"""What an ASEG-GDF2 survey says about itself: the fields in its .dfn, and its projection record."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from geoflow.formats.base.files import File
from geoflow.formats.base.limits import MAX_COLUMNS, MAX_SIDECAR_BYTES
from geoflow.formats.base.text import blocks, plain_number

_DEFINITION = re.compile(r"\s*DEFN\s*\d*\s*ST\s*=\s*\w+\s*,\s*RT\s*=\s*(\w*)\s*;(.*)", re.IGNORECASE)
_FIELD = re.compile(
    r"([^:]+?)(?:\*\d+)?\s*:\s*(\d{0,12})([AIFEDGLX])(\d{0,12})(?:\.(\d{1,2}))?(?:E\d)?\s*(?:[:,](.*))?",
    re.IGNORECASE,
)
_ATTRIBUTE = re.compile(r"\b(NULL|UNITS?|NAME)\s*=\s*([^,:]*)", re.IGNORECASE)
_UNITS = {
    r"(micro ?met(re|er)s?|[uµμ]m) ?(per|/)? ?s(ec(ond)?)? ?(squared|\^?-?2|²|/s(ec)?)": "um/s2",
    r"(decimal )?deg(a|rees?)?( east| north)?": "deg",
}
_NOT_DATA = {"COMM", "PROJ", "TRNS"}
_MAX_RECORD = 50 * MAX_COLUMNS
_NUMBER = r"\s*([-+]?\d+\.?\d*(?:[ED][-+]?\d+)?)"


@dataclass(frozen=True)
class Gdf2Field:
    """``kind`` is the letter of its Fortran format, and X for characters that hold nothing."""

    name: str
    kind: str
    width: int
    decimals: int = 0
    null: str | None = None
    unit: str | None = None
    about: str = ""

    @property
    def is_number(self) -> bool:
        return self.kind in "IFEDG"

    def with_unit(self, text: str) -> str:
        return f"{text} [{self.unit}]" if self.unit else text


def small_text(file: File) -> str:
    if file.size > MAX_SIDECAR_BYTES:
        raise file.error(f"it is beyond the limit of {MAX_SIDECAR_BYTES:,} bytes. Is this the right file?")
    return "".join(text for _, text in blocks(file))


def read_definition(file: File) -> tuple[list[Gdf2Field], str, set[str]]:
    """The fields of the data records with arrays spread out, the type of those records, and the other types."""
    by_type: dict[str, list[Gdf2Field]] = {}
    for number, line in enumerate(small_text(file).split("\n"), 1):
        if not line.lstrip().upper().startswith("DEFN"):
            continue
        if not (definition := _DEFINITION.match(line)):
            raise file.error("expected a definition such as `DEFN 1 ST=RECD,RT=;LAT:F12.6`", number)
        if (kind := definition[1].upper()) in _NOT_DATA:
            continue
        for at, part in enumerate(part.strip() for part in definition[2].split(";")):
            if field := _FIELD.fullmatch(part):
                fields = by_type.setdefault(kind, [])
                count = 1 if field[3] in "Xx" else int(field[2] or 1)
                file.check_columns(len(fields) + count, number)
                one = _field(field)
                fields += (
                    [one]
                    if count == 1
                    else [replace(one, name=f"{one.name}_{index + 1}") for index in range(count)]
                )
                if sum(each.width for each in fields) > _MAX_RECORD:
                    raise file.error(
                        f"a row of a table is beyond the limit of {_MAX_RECORD:,} characters", number
                    )
            elif not at and part and not re.match(r"END\s*DEFN", part, re.IGNORECASE):
                raise file.error(
                    f"{part[:40]!r} is not a name and a Fortran format, such as LAT:F12.6", number
                )
    if not by_type:
        raise file.error("it defines no fields of data. Is it cut short?")
    kind = max(by_type, key=lambda kind: (kind in ("", "DATA"), len(by_type[kind])))
    return by_type[kind], kind, (_NOT_DATA | set(by_type)) - {kind, ""}


def _field(match: re.Match[str]) -> Gdf2Field:
    name, repeats, kind, width, decimals, rest = match.groups("")
    said = {key.upper().removesuffix("S"): text.strip() for key, text in _ATTRIBUTE.findall(rest)}
    unit = said.get("UNIT", "").replace("_", " ").strip("[]() ")[:40]
    unit = next((ours for theirs, ours in _UNITS.items() if re.fullmatch(theirs, unit, re.IGNORECASE)), unit)
    about = " ".join(f"{said.get('NAME', '')} {_ATTRIBUTE.sub('', rest).strip(' ,:')}".split())[:200]
    size = int(width or repeats or 1)
    return Gdf2Field(
        name.strip(), kind.upper(), size, int(decimals or 0), said.get("NULL") or None, unit or None, about
    )


def find_projection(texts: Iterable[str]) -> tuple[Any, str] | None:
    """The first system in these texts, as WKT or a PROJ record: pyproj's, or None if it is unknown, and its name."""
    import pyproj

    for text in texts:
        if re.match(r"\s*(PROJC|GEOGC|COMPD_CS|COMPOUNDCRS)", text):
            try:
                crs = pyproj.CRS.from_wkt(text)
                return crs, crs.name
            except pyproj.exceptions.CRSError:
                return None, text.strip()[:40]
        if record := re.search(r"^PROJ(?!ECT)(.{10,400})", text, re.MULTILINE):
            name, datum, *_ = *re.split(r"\s{2,}", record[1].strip()), ""
            return _named(name) or _transverse_mercator(record[1], _named(datum)), name[:40]
    return None


def _named(name: str) -> Any:
    """PROJ would also answer with a system whose name is only similar."""
    import pyproj

    def plain(text: str) -> str:
        return re.sub(r"\W", "", text).lower()

    try:
        crs = pyproj.CRS.from_user_input(name) if re.fullmatch(r"[\w /()-]{3,60}", name) else None
    except pyproj.exceptions.CRSError:
        return None
    return crs if crs and plain(crs.name) == plain(name) else None


def _transverse_mercator(record: str, datum: Any) -> Any:
    """Its numbers are the origin's latitude and longitude, the scale, and the false easting and northing."""
    from pyproj.crs import ProjectedCRS
    from pyproj.crs.coordinate_operation import TransverseMercatorConversion

    method = re.search(rf"\d\s*Transverse Mercator\s{_NUMBER}" + rf"\s{_NUMBER}" * 4, record, re.IGNORECASE)
    if not (method and datum and datum.is_geographic):
        return None
    latitude, longitude, scale, east, north = map(plain_number, method.groups())
    conversion = TransverseMercatorConversion(latitude, longitude, east, north, scale)
    name = re.split(r"\s{2,}", record.strip())[0]
    return ProjectedCRS(conversion, name, geodetic_crs=datum.to_2d()) if 0.9 < scale < 1.1 else None
