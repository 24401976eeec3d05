"""What the name of a column says: its role, its unit and its kind of height."""

import re
import unicodedata
from dataclasses import dataclass

LENGTHS = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres", "masl"), "m"),
    **dict.fromkeys(("ft", "feet", "foot"), "ft"),
    **{unit: unit for unit in ("km", "cm", "mm")},
}
SECONDS = {"s": 1, "sec": 1, "seconds": 1, "min": 60, "minutes": 60, "h": 3600, "hours": 3600, "days": 86_400}
_UNITS = {
    *LENGTHS,
    "mgal",
    "mgals",
    "ugal",
    "microgal",
    "gal",
    "gu",
    "arcsec",
    "eotvos",
    "rad",
    "radians",
    "gon",
}
_ANGLE_WORDS = "deg degree degrees dd dms dec decimal wgs84 wgs 84 grs80 geodetic station gps gnss"
_ELLIPSOIDAL = {"ell", "ellip", "ellipsoid", "ellipsoidal", "geometric", "wgs84", "grs80", "hae"}
_ORTHOMETRIC = {"sea", "msl", "amsl", "asl", "masl", "ortho", "orthometric", "normal", "geoid"}

# For each role: the words that name it, and those that may stand beside them.
_ROLES = {
    role: (set(names.split()), set(others.split()))
    for role, (names, others) in {
        "longitude": ("longitude lon long lng longitud lambda λ", f"{_ANGLE_WORDS} e east w west x"),
        "latitude": ("latitude lat latitud phi φ", f"{_ANGLE_WORDS} n north s south y"),
        "height": (
            "height h hgt ht elevation elev altitude alt hae",
            "above over level mean reference station flight " + " ".join(_ELLIPSOIDAL | _ORTHOMETRIC),
        ),
        "value": ("value values val", ""),
        "sigma": ("sigma std stdev stddev sd error err uncertainty deviation", "standard dev value"),
        "line": ("line track flight profile lineid cruise", "id no number name"),
        "time": ("time timestamp datetime epoch", "date utc gps " + " ".join(SECONDS)),
        "date": ("date", "utc"),
        "azimuth": ("azimuth az azi", _ANGLE_WORDS),
        "id": ("id station stn site point name no nr number index fid objectid unnamed", "0 code"),
    }.items()
}


@dataclass(frozen=True)
class Heading:
    """A column's name taken apart. ``words`` has those in brackets too."""

    stem: str
    words: frozenset[str]
    unit: str | None
    role: str | None

    @property
    def height_type(self) -> str | None:
        if self.words & _ELLIPSOIDAL:
            return "ellipsoidal"
        return "orthometric" if self.words & _ORTHOMETRIC else None

    @property
    def length_unit(self) -> str | None:
        return next((LENGTHS[word] for word in sorted(self.words) if word in LENGTHS), None)


def fold(name: str) -> str:
    """A name without its letter case and surrounding spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def read_heading(name: str) -> Heading:
    name = name[:200]
    bracket = re.search(r"[(\[]([^()\[\]]*)[)\]]\s*$", name)
    unit = bracket[1].strip() or None if bracket else None
    words = _words(name[: bracket.start()] if bracket else name)
    if len(words) > 1 and words[-1] in _UNITS:
        unit = unit or words[-1]
        words = words[: -2 if words[-2] == "in" else -1]
    elif ending := re.search(r"[_ ]([unµμ]?m[_/ ]?s[-_^]?[2²])$", name.strip().lower()):
        unit, words = ending[1], _words(name.strip()[: ending.start()])
    return Heading(" ".join(words), frozenset(_words(name)), unit, _role(set(words)))


def is_unit(cell: str) -> bool:
    """Whether a cell below the header gives a unit."""
    text = fold(cell)
    known = {*_UNITS, *SECONDS, *_ANGLE_WORDS.split(), "utc", "unit", "units"}
    return text.startswith(("[", "(", "°")) or "/s" in text or bool(known & set(_words(text)))


def _words(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z])", " ", text).replace("mGal", "mgal")
    return re.findall(r"[^\W_]+", fold(spaced).replace("μgal", "ugal").replace("micro gal", "ugal"))


def _role(words: set[str]) -> str | None:
    if "geoid" in words and not words & {"above", "over"}:
        return None
    for role, (names, others) in _ROLES.items():
        if words & names and words <= names | others:
            return role
    return None if words else "id"
