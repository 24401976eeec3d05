"""The catalog's entries that name a data file: observations and controls."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationError,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from geoflow.catalog.fields import (
    Angle,
    ColumnRoles,
    CoordinateSystem,
    Count,
    DataPath,
    Density,
    Digest,
    Height,
    HeightType,
    KeyProblem,
    Number,
    QuantityName,
    Scales,
    Section,
    Text,
    TideSystem,
    as_list,
    choose,
    one_of,
)
from geoflow.errors import InputError
from geoflow.geodesy.conventions import IHRS_W0
from geoflow.geodesy.ellipsoid import ELLIPSOIDS
from geoflow.geodesy.quantities import BOUGUER, GRAVITY, HEIGHTS, QUANTITIES
from geoflow.geodesy.units import unit_in_si
from geoflow.store.locations import Location

ANOMALIES = ("gravity_disturbance", "gravity_anomaly", *BOUGUER)
DEFLECTIONS = ("deflection", "deflection_north", "deflection_east")
PARAMETERS = ("bias", "tilt", "drift", "datum_shift", "line_bias", "line_tilt", "line_drift")

# The keys that mean something for some quantities only.
_ONLY_FOR = {
    "atmosphere": GRAVITY,
    "gravity_datum": GRAVITY,
    "normal_gravity": ANOMALIES,
    "free_air_gradient": ANOMALIES,
    "w0": (*HEIGHTS, "gravity_anomaly", *BOUGUER, "geopotential_number"),
    "density": BOUGUER,
    "azimuth": ("deflection",),
    "datum": DEFLECTIONS,
    "vertical_datum": HEIGHTS,
}


def _parameter(entry: Any) -> str:
    if not isinstance(entry, Mapping):
        return choose(entry, PARAMETERS, "parameter")
    keys = {choose(key, ("name", "per"), "key"): value for key, value in entry.items()}
    if choose(keys.get("per", "source"), ("source", "line"), "group") == "source":
        return choose(keys.get("name"), PARAMETERS, "parameter")
    return "line_" + choose(keys.get("name"), PARAMETERS[:3], "parameter of a line")


_PARAMETER_SCHEMA = {
    "anyOf": [
        {"enum": list(PARAMETERS)},
        {
            "type": "object",
            "properties": {"name": {"enum": list(PARAMETERS)}, "per": {"enum": ["source", "line"]}},
            "required": ["name"],
            "additionalProperties": False,
        },
    ]
}
Parameter = Annotated[str, BeforeValidator(_parameter), WithJsonSchema(_PARAMETER_SCHEMA)]
NormalFormula = Annotated[
    str,
    one_of(("1930", "1967", "1980", "1984"), "normal gravity formula"),
    WithJsonSchema({"enum": [1930, 1967, 1980, 1984, "1930", "1967", "1980", "1984"]}),
]
GravityDatum = Annotated[Literal["igsn71", "potsdam"], one_of(("igsn71", "potsdam"), "gravity datum")]


def check_download(path: Any, sha256: str | None, key: str = "path") -> None:
    """A download is kept for ever, so it must be pinned."""
    if isinstance(path, Location) and path.is_download and sha256 is None:
        raise KeyProblem((key,), "a URL needs `sha256:` beside it. `sha256sum FILE` prints the digest")


class DataFile(Section):
    """The keys that say how to read a table or a grid."""

    path: DataPath = Field(description="A file, a glob or a URL.")
    sha256: Digest | None = Field(default=None, description="The file's digest. A download needs it.")
    columns: ColumnRoles | None = Field(
        default=None, description="Roles by position, or roles to header names."
    )
    variable: Text | None = Field(
        default=None, description="The variable to read, in a file that has several."
    )
    unit: Text | None = Field(default=None, description="The unit of the values, and of sigma.")
    no_data: Number | None = Field(default=None, description="A value that marks a missing one.")
    crs: CoordinateSystem | None = Field(
        default=None, description="Of the coordinates, as in EPSG:32632. Default: the file's."
    )
    widths: tuple[Annotated[Count, Field(ge=1, le=10_000)], ...] | None = Field(
        default=None, min_length=2, description="The characters in each column of a fixed-width table."
    )
    scales: Scales = Field(default={}, description="Factors by role, as in {latitude: 1e-5}.")
    trusted: bool = Field(default=False, description="Let a raster name any file or host.")
    undecided: str | None = Field(
        default=None, description="A question that `geoflow init` left open. The catalog is refused with it."
    )

    @field_validator("undecided")
    @classmethod
    def _refuse(cls, question: str | None) -> None:
        if question is not None:
            raise InputError(f"{question[:1000]} Settle that, and then remove this key")

    @model_validator(mode="after")
    def _check_file(self) -> Self:
        if isinstance(self.columns, tuple):
            for role in self.required_roles:
                if role not in self.columns:
                    raise KeyProblem(("columns",), f"no column is the {role}. Add it at its position")
        return self

    @property
    def required_roles(self) -> tuple[str, ...]:
        return "longitude", "latitude", "value"

    def _check_unit(self, like: str) -> None:
        try:
            unit_in_si(self.unit or like, like)
        except InputError as error:
            raise KeyProblem(("unit",), str(error)) from None


class SharedError(Section):
    """An error that neighbouring stations share. It is correlated as exp(-distance / length)."""

    sigma: Annotated[Number, Field(ge=0)] | None = Field(
        default=None, description="In the unit of the values. Default: estimated. 0 turns it off."
    )
    length: Annotated[Number, Field(ge=1, le=2e7)] | None = Field(
        default=None, description="In metres. Default: estimated, or 60,000 beside a given sigma."
    )

    def __bool__(self) -> bool:
        """Whether a user has asked for one."""
        return self.sigma != 0 and (self.sigma, self.length) != (None, None)


def _datum_kind(entry: Any) -> Any:
    if not isinstance(entry, str):
        return entry
    with suppress(ValidationError):
        return TypeAdapter(bool).validate_python(entry)
    return choose(entry, ("true", "false", "levelling", "sea_surface"), "kind of datum")


def _level(entry: Any) -> float | str:
    try:
        potential = float(str(entry))
    except ValueError:
        return choose(entry, ELLIPSOIDS, "ellipsoid")
    if not abs(potential - IHRS_W0) < 1e4:
        raise InputError(f"this is over a kilometre from sea level. It should be near {IHRS_W0}")
    return potential


def _sigma_alone(entry: Any) -> Any:
    return entry if isinstance(entry, Mapping | SharedError) else {"sigma": entry}


class Source(DataFile):
    """Observations of one quantity."""

    quantity: QuantityName
    name: str = Field(default="", max_length=200, description="Its name in results. Default: the file's.")
    height: Height | None = Field(
        default=None, description="Metres, or terrain. It wins over the file's heights."
    )
    height_type: HeightType | None = Field(
        default=None, description="Default: as the file says, else orthometric."
    )
    negative_heights: Literal["as_given", "water_depth"] | None = Field(
        default=None, description="water_depth puts stations with a negative height on the sea surface."
    )
    sigma: Annotated[Number, Field(ge=0)] | None = Field(
        default=None, description="Noise, where no column gives it."
    )
    correlation_length: Number = Field(
        default=0.0, ge=0, description="Metres over which a line's noise is correlated."
    )
    shared_error: Annotated[SharedError, BeforeValidator(_sigma_alone, SharedError | Number)] = Field(
        default=SharedError(), description="Its `sigma` and `length`, or a sigma alone."
    )
    implausible: Literal["refuse", "warn"] = Field(
        default="refuse", description="What to do about values that cannot be this quantity on Earth."
    )
    atmosphere: bool = Field(default=False, description="Add the IAG atmospheric correction.")
    tide_system: TideSystem | None = Field(default=None, description="Default: that of the result.")
    gravity_datum: GravityDatum | None = Field(
        default=None, description="Default: as the file says, else igsn71."
    )
    normal_gravity: NormalFormula | None = Field(
        default=None, description="The formula behind old anomalies."
    )
    free_air_gradient: Annotated[Number, Field(ge=0.29, le=0.32)] | None = Field(
        default=None, description="In mGal/m, if anomalies were made with a constant one, such as 0.3086."
    )
    w0: Annotated[float | Literal["GRS80", "WGS84"], BeforeValidator(_level)] | None = Field(
        default=None, description="Of the values' geoid: in m2 s-2, or an ellipsoid's. Default: the file's."
    )
    density: Density | None = Field(
        default=None, description="In kg/m3, with which Bouguer anomalies were made. Default: the terrain's."
    )
    azimuth: Number | None = Field(
        default=None, description="Of `deflection`, in degrees, where no column gives it."
    )
    block: Angle = Field(default=0.0, description="The side of the blocks that the values are means of.")
    parameters: Annotated[tuple[Parameter, ...], BeforeValidator(as_list)] = Field(
        default=(), description="Systematic effects, estimated with the field."
    )
    datum: Text | None = Field(
        default=None, description="Sources that name the same datum share one datum shift."
    )
    vertical_datum: Annotated[bool | Literal["levelling", "sea_surface"], BeforeValidator(_datum_kind)] = (
        Field(default=False, description="Fit predicted heights to this source, by a surface of its own.")
    )
    planned: bool = Field(
        default=False, description="Positions and a sigma, no values: it only lowers sigmas."
    )

    @property
    def is_difference(self) -> bool:
        """Whether its values are those of two columns of heights."""
        return "ellipsoidal_height" in (self.columns or ())

    @property
    def required_roles(self) -> tuple[str, ...]:
        values = (
            () if self.planned else ("ellipsoidal_height", "height") if self.is_difference else ("value",)
        )
        return "longitude", "latitude", *values

    @field_validator("parameters")
    @classmethod
    def _each_once(cls, parameters: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(parameters))

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_download(self.path, self.sha256)
        self._check_unit(QUANTITIES[self.quantity].unit)
        for key, quantities in _ONLY_FOR.items():
            value = getattr(self, key)
            if value is not None and value is not False and self.quantity not in quantities:
                raise KeyProblem((key,), f"this applies to {', '.join(quantities)}, not to {self.quantity}")
        if "datum_shift" in self.parameters and self.quantity not in DEFLECTIONS:
            raise KeyProblem(("parameters",), "datum_shift applies to deflections only. Use bias and tilt")
        if self.datum is not None and "datum_shift" not in self.parameters:
            raise KeyProblem(("datum",), "a datum is used by `parameters: [datum_shift]`. Add that")
        if self.vertical_datum and not {"bias", "tilt", "line_bias"} & set(self.parameters):
            self.__dict__["parameters"] = ("bias", *self.parameters)
        if self.planned and self.parameters:
            key = "vertical_datum" if self.vertical_datum else "parameters"
            raise KeyProblem((key,), "a planned source has no values to estimate that from. Remove this")
        if self.is_difference:
            self._check_difference()
        if self.height_type == "ellipsoidal" and self.negative_heights == "water_depth":
            raise KeyProblem(
                ("negative_heights",), "water depths are below sea level, not ellipsoidal heights"
            )
        return self

    def _check_difference(self) -> None:
        if self.quantity not in HEIGHTS or "value" in (self.columns or ()):
            raise KeyProblem(
                ("columns",),
                f"ellipsoidal_height less height is the value of {' or '.join(HEIGHTS)}. For any other value, "
                "call that column height, and set `height_type: ellipsoidal`",
            )
        if self.height_type == "ellipsoidal":
            raise KeyProblem(
                ("height_type",), "beside ellipsoidal_height, height is the levelled one. Remove this"
            )


class Limits(Section):
    """Bounds on a control's differences, in its unit. A version beyond one is not made the latest."""

    rms: Annotated[Number, Field(ge=0)] | None = None
    standard_deviation: Annotated[Number, Field(ge=0)] | None = None
    mean: Annotated[Number, Field(ge=0)] | None = None
    maximum: Annotated[Number, Field(ge=0)] | None = None


class Control(Source):
    """Observations that are only compared with the result."""

    limits: Limits = Limits()

    @model_validator(mode="after")
    def _has_values(self) -> Self:
        if self.planned:
            raise KeyProblem(
                ("planned",), "a control needs values. List a planned source under `observations`"
            )
        return self
