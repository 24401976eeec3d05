"""The units in which a source may give its values."""

import math
import re
import unicodedata
from collections.abc import Callable

from geoflow.errors import InputError
from geoflow.geodesy.quantities import ARCSECOND, EOTVOS, MILLIGAL

# For each unit that quantities are shown in: the units of that kind, their size in SI, and other spellings.
_UNITS: dict[str, dict[str, tuple[float, str]]] = {
    "mGal": {
        "mGal": (MILLIGAL, "milligal"),
        "uGal": (1e-8, "microgal"),
        "Gal": (1e-2, "cms2"),
        "m/s2": (1.0, "meterpersecondsquared"),
        "um/s2": (1e-6, "gu gravityunit"),
        "nm/s2": (1e-9, ""),
    },
    "m": {
        "m": (1.0, "metre meter"),
        "cm": (1e-2, "centimetre centimeter"),
        "mm": (1e-3, "millimetre millimeter"),
        "km": (1e3, "kilometre kilometer"),
        "ft": (0.3048, "foot feet"),
        "ftUS": (1200 / 3937, "ussurveyfoot ussurveyfeet usft footus"),
    },
    "arcsec": {
        "arcsec": (ARCSECOND, 'arcsecond sec second "'),
        "mas": (ARCSECOND / 1000, "milliarcsec milliarcsecond"),
        "urad": (1e-6, "microrad microradian"),
        "rad": (1.0, "radian"),
        "deg": (math.pi / 180, "degree °"),
    },
    "Eotvos": {
        "Eotvos": (EOTVOS, "e eoetvoes"),
        "mE": (EOTVOS / 1000, "millieotvos"),
        "mGal/m": (MILLIGAL, ""),
        "mGal/km": (MILLIGAL / 1000, ""),
        "1/s2": (1.0, "s2"),
    },
    "m2 s-2": {"m2/s2": (1.0, "jkg"), "gpu": (10.0, "kgalm")},
}


def _plain(unit: str) -> str:
    """Without case, accents or the signs of products and powers: m/s², m s-2 and m*s**-2 are all ms2."""
    letters = unicodedata.normalize("NFKD", unit).lower().replace("μ", "u")
    return re.sub(r"[\s/*^._·−\u0300-\u036f-]", "", letters)


def unit_size(unit: str, like: str) -> float | None:
    """The size in SI of a unit of the same kind as ``like``, or None if it is no such unit."""
    sizes = {
        spelling: size
        for name, (size, others) in _UNITS[like].items()
        for spelling in (_plain(name), *others.split())
    }
    plain = _plain(unit)
    # A plural is looked for only in a word, since "ms" is not metres.
    return sizes.get(plain) or (sizes.get(plain.removesuffix("s")) if len(plain) > 3 else None)


def unit_in_si(unit: str, like: str) -> float:
    """As ``unit_size``, or an error that lists the units of that kind."""
    size = unit_size(unit, like)
    if size is None:
        raise InputError(f"{unit!r} is not a unit of this quantity. Choose from {', '.join(_UNITS[like])}")
    return size


def unit_of_values(
    given: str | None, stated: str | None, like: str, label: str, warn: Callable[[str], None]
) -> float:
    """The size in SI of a file's values: by the unit that the catalog gives, else that the file states."""
    own = unit_size(stated or "", like)
    if given is not None:
        if own not in (None, unit_in_si(given, like)):
            warn(f"{label} says that its values are in {stated}, but they are read as {given}. Check `unit`.")
        return unit_in_si(given, like)
    if stated and own is None:
        if any(unit_size(stated, other) for other in _UNITS):
            raise InputError(
                f"{label} says that its values are in {stated}, which cannot be converted to {like}. "
                "Check `quantity` and `columns`, or set `unit` if the file is wrong."
            )
        warn(f"{label}: the unit {stated[:40]!r} is unknown, so the values are read as {like}. Set `unit`.")
    return own or unit_in_si(like, like)


def units_like(like: str) -> dict[str, float]:
    """The units of one kind, with their sizes in SI."""
    return {name: size for name, (size, _) in _UNITS[like].items()}
