"""The sections that say what results refer to: ``conventions`` and ``reference``."""

import datetime
import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from geoflow.catalog.fields import (
    SHOWN,
    Count,
    Digest,
    Number,
    Section,
    TideSystem,
    locate,
    one_of,
)
from geoflow.catalog.sources import check_download
from geoflow.errors import InputError
from geoflow.geodesy.conventions import IHRS_W0
from geoflow.store.locations import expand_variables

BUILT_IN_MODELS = ("egm2008", "egm96")


def _w0(value: Any) -> float | str:
    if str(value).strip().lower() == "ellipsoid":
        return "ellipsoid"
    if not re.fullmatch(r"[\d.eE+]+", str(value)) or abs(float(value) - IHRS_W0) > 1000:
        raise InputError(f"write a potential in m2 s-2 within 1000 of {IHRS_W0}, or `ellipsoid`")
    return float(value)


def _model(value: Any, info: ValidationInfo) -> str:
    name = expand_variables(value).lower() if type(value) is str else None
    return name if name in BUILT_IN_MODELS else locate(value, info)


def _epoch(value: Any) -> float:
    """A decimal year, from one or from a date."""
    from geoflow.formats.base.dates import TimeReader

    if re.fullmatch(r"[12]\d{3}(\.\d*)?", str(value)):
        return float(value)
    try:
        seconds = TimeReader(holds_dates=True).read([str(value)])[0]
        moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=seconds)
        start, end = (datetime.datetime(moment.year + step, 1, 1) for step in (0, 1))
    except (ValueError, OverflowError):
        raise InputError("write a date as 2020-06-30, or a year as 2020.5") from None
    return moment.year + (moment - start) / (end - start)


class Conventions(Section):
    """What the results refer to."""

    w0: Annotated[float | Literal["ellipsoid"], BeforeValidator(_w0)] = Field(
        default=IHRS_W0, description="The geoid's potential in m2 s-2, or ellipsoid for W0 = U0."
    )
    tide_system: TideSystem | None = Field(default=None, description="Default: the reference model's own.")
    orthometric: Annotated[
        Literal["helmert", "rigorous"], one_of(("helmert", "rigorous"), "kind of height")
    ] = Field(default="helmert", description="The orthometric heights that geoid_height belongs to.")
    crust: (
        Annotated[Literal["tide_free", "mean_tide"], one_of(("tide_free", "mean_tide"), "crust")] | None
    ) = Field(default=None, description="The tide system of ellipsoidal heights. ITRF's is tide_free.")


class Reference(Section):
    """The global model that is removed and restored."""

    model: Annotated[str, PlainValidator(_model), SHOWN, WithJsonSchema({"type": "string"})] = Field(
        description="egm2008, egm96, a path or a URL."
    )
    sha256: Digest | None = Field(default=None, description="The file's digest. A download needs it.")
    max_degree: Annotated[Count, Field(ge=2)] | None = Field(
        default=None, description="Default: the model's own."
    )
    gm: Annotated[Number, Field(gt=3.98e14, lt=3.99e14)] | None = Field(
        default=None, description="In m3 s-2."
    )
    radius: Annotated[Number, Field(gt=6.3e6, lt=6.4e6)] | None = Field(
        default=None, description="In metres."
    )
    tide_system: TideSystem | None = Field(
        default=None, description="The model's, where its file does not say."
    )
    epoch: (
        Annotated[float, BeforeValidator(_epoch), WithJsonSchema({"type": ["number", "string"]})] | None
    ) = Field(default=None, description="A date or a decimal year, for a time-variable model.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_download(self.model, self.sha256, "model")
        return self
