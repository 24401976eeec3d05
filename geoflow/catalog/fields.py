"""The kinds of value that several sections of the catalog share."""

import difflib
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
)

from geoflow.errors import InputError
from geoflow.geodesy.coordinates import find_horizontal
from geoflow.geodesy.quantities import QUANTITIES, VARIABLES
from geoflow.store.credentials import without_credentials
from geoflow.store.locations import (
    InMemory,
    Location,
    expand_variables,
    is_in_memory,
    resolve_location,
)

ROLES = (
    "id",
    "longitude",
    "latitude",
    "height",
    "ellipsoidal_height",
    "value",
    "sigma",
    "line",
    "time",
    "azimuth",
    "skip",
)
SCALED_ROLES = ("longitude", "latitude", "height", "ellipsoidal_height", "value", "sigma")
_PROJECTED = {"easting": "longitude", "northing": "latitude"}
_ANGLE = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(.*)")
_PER_DEGREE = {
    **dict.fromkeys(("", "deg", "degree", "degrees", "°"), 1),
    **dict.fromkeys(("min", "arcmin", "'", "′"), 60),
    **dict.fromkeys(("sec", "arcsec", '"', "″"), 3600),
}


class Section(BaseModel):
    """A part of the catalog: frozen, and with no keys but its own."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        hide_input_in_errors=True,
        arbitrary_types_allowed=True,
    )


class KeyProblem(InputError):
    """A fault found by comparing keys. ``key`` leads from the section that raises it to the one to change."""

    def __init__(self, key: tuple[str | int, ...], message: str) -> None:
        super().__init__(message)
        self.key = key


def nearest(word: object, known: Iterable[str]) -> str:
    """The known word that is most like the given one."""
    by_lower = {name.lower(): name for name in known}
    return by_lower[difflib.get_close_matches(str(word).lower()[:100], by_lower, n=1, cutoff=0)[0]]


def choose(word: Any, known: Iterable[str], what: str) -> str:
    """The known word that was meant, whatever its letter case, spaces or hyphens."""
    names = list(known)
    plain = re.sub(r"[ -]", "_", str(word).strip().lower())
    for name in names:
        if plain == name.lower():
            return name
    raise InputError(
        f"unknown {what} {str(word)[:60]!r}. Did you mean {nearest(word, names)!r}? "
        f"Choose from {', '.join(names)}"
    )


def one_of(known: Iterable[str], what: str) -> BeforeValidator:
    """A validator that applies ``choose``."""
    return BeforeValidator(lambda word: choose(word, known, what))


def as_list(value: Any) -> Any:
    """Let a single entry stand for a list of one, and an empty key for an empty list."""
    return () if value is None else value if isinstance(value, list | tuple) else [value]


def catalog_folder(info: ValidationInfo) -> Path:
    """Where relative paths start."""
    return (info.context or {}).get("folder") or Path.cwd()


def locate(value: Any, info: ValidationInfo) -> Location:
    """Validate a path or URL."""
    if isinstance(value, Location):
        return value
    if not isinstance(value, str | os.PathLike):
        raise InputError("this must be one path or URL")
    return resolve_location(os.fsdecode(value), catalog_folder(info))


def _locate_data(value: Any, info: ValidationInfo) -> Location | InMemory:
    if isinstance(value, InMemory):
        return value
    return InMemory(value) if is_in_memory(value) else locate(value, info)


def _display(value: Any) -> str:
    return getattr(value, "display", None) or without_credentials(str(value))


def _not_a_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError("this must be a number, not true or false")
    if isinstance(value, str) and re.fullmatch(r"[-+]?\d+,\d+", value):
        raise InputError(f"{value!r} holds a comma. Write a decimal point, and no thousands separator")
    return value


def _degrees(value: Any) -> Any:
    if not isinstance(_not_a_truth_value(value), str):
        return value
    match = _ANGLE.fullmatch(value.strip().lower())
    if not match or match[2] not in _PER_DEGREE:
        raise InputError(f"{value[:60]!r} is not an angle. Write degrees (0.25), or 10min, or 30sec")
    return float(match[1]) / _PER_DEGREE[match[2]]


def _height(value: Any) -> float | str:
    if str(value).strip().lower() == "terrain":
        return "terrain"
    try:
        metres = float(str(value))
    except ValueError:
        raise InputError(f"{str(value)[:60]!r} is neither a number of metres nor `terrain`") from None
    if not LOWEST_HEIGHT <= metres <= HIGHEST_HEIGHT:
        raise InputError(f"a height must lie between {LOWEST_HEIGHT:,.0f} and {HIGHEST_HEIGHT:,.0f} m")
    return metres


def _density(value: float) -> float:
    if not LIGHTEST <= value <= HEAVIEST:
        raise InputError(f"{value:g} is no density in kg/m3. Rock has about 2670")
    return value


def _composed(text: str) -> str:
    """With each accented letter as one character, however the editor saved it."""
    return unicodedata.normalize("NFC", text)


def _digest(value: str) -> str:
    digest = value.strip().lower().removeprefix("sha256:")
    if not re.fullmatch(r"[0-9a-f]{64}", digest):
        raise InputError("a SHA-256 digest is 64 hexadecimal digits. `sha256sum FILE` prints it")
    return digest


def _columns(value: Any) -> tuple[str, ...] | dict[str, str]:
    if isinstance(value, Mapping):
        if not all(isinstance(name, str | int) for name in value.values()):
            raise InputError("each role takes the name of one column, as in {value: gravity_mgal}")
        return {_role(role, ROLES[:-1]): str(name) for role, name in value.items()}
    if not isinstance(value, list | tuple):
        raise InputError(
            "write a list of roles, as in [latitude, longitude, value], or a mapping to header names"
        )
    roles = tuple(_role(role, ROLES) for role in value)
    for role in ROLES[:-1]:
        if roles.count(role) > 1:
            raise InputError(f"{role} is listed twice. Write skip for a column that is not used")
    return roles


def _coordinate_system(crs: Any) -> Any:
    text = f"EPSG:{crs}" if str(crs).isdecimal() else crs.to_wkt() if hasattr(crs, "to_wkt") else crs
    if isinstance(text, str):
        find_horizontal(text)
    return text


def _scales(value: Any) -> Any:
    if not isinstance(value, Mapping):
        raise InputError("write a factor for each role that needs one, as in {latitude: 1e-5}")
    if 0 in value.values():
        raise InputError("a factor cannot be 0")
    return {_role(role, SCALED_ROLES): factor for role, factor in value.items()}


def _role(word: Any, known: Iterable[str]) -> str:
    return _PROJECTED.get(str(word).strip().lower()) or choose(word, known, "role")


def _expanded(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _expanded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_expanded(item) for item in value]
    return expand_variables(value) if isinstance(value, str) else value


def _expand_options(value: Any) -> Any:
    return {} if value is None else _expanded(value)


# From below the deepest trench to beyond geostationary orbit.
LOWEST_HEIGHT, HIGHEST_HEIGHT = -12_000.0, 50_000_000.0
# In kg/m3: from snow to ore.
LIGHTEST, ROCK_DENSITY, HEAVIEST = 100.0, 2670.0, 10_000.0

_TEXT = WithJsonSchema({"type": "string"})
SHOWN = PlainSerializer(_display, return_type=str, when_used="json")
_COLUMNS_SCHEMA = {
    "anyOf": [
        {"type": "array", "items": {"enum": [*ROLES, *_PROJECTED]}},
        {
            "type": "object",
            "properties": {role: {"type": "string"} for role in (*ROLES[:-1], *_PROJECTED)},
            "additionalProperties": False,
        },
    ]
}
_ANGLE_SCHEMA = {"anyOf": [{"type": "number", "minimum": 0}, {"type": "string", "pattern": r"^[0-9.]"}]}

Number = Annotated[float, BeforeValidator(_not_a_truth_value)]
Density = Annotated[Number, AfterValidator(_density)]
Count = Annotated[int, BeforeValidator(_not_a_truth_value)]
Angle = Annotated[float, Field(ge=0, le=180), BeforeValidator(_degrees), WithJsonSchema(_ANGLE_SCHEMA)]
Height = Annotated[float | Literal["terrain"], BeforeValidator(_height)]
Text = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_composed)]
Digest = Annotated[str, AfterValidator(_digest)]
PathOrUrl = Annotated[Location, PlainValidator(locate), SHOWN, _TEXT]
DataPath = Annotated[Any, PlainValidator(_locate_data), SHOWN, _TEXT]
ColumnRoles = Annotated[
    tuple[str, ...] | dict[str, str], BeforeValidator(_columns), WithJsonSchema(_COLUMNS_SCHEMA)
]
CoordinateSystem = Annotated[
    str,
    Field(min_length=1, max_length=10_000),
    BeforeValidator(_coordinate_system),
    WithJsonSchema({"type": ["string", "integer"]}),
]
Scales = Annotated[dict[str, Number], BeforeValidator(_scales)]
Options = Annotated[dict[str, Any], BeforeValidator(_expand_options)]
QuantityName = Annotated[str, one_of(QUANTITIES, "quantity"), WithJsonSchema({"enum": list(QUANTITIES)})]
VariableName = Annotated[str, one_of(VARIABLES, "quantity"), WithJsonSchema({"enum": list(VARIABLES)})]
HeightType = Annotated[
    Literal["orthometric", "ellipsoidal"], one_of(("orthometric", "ellipsoidal"), "height type")
]
TideSystem = Annotated[
    Literal["tide_free", "zero_tide", "mean_tide"],
    one_of(("tide_free", "zero_tide", "mean_tide"), "tide system"),
]
