"""The catalog's ``grid``: a region and a spacing, and the nodes that follow from them."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from geoflow.catalog.fields import Angle, Height, HeightType, KeyProblem, Number, Section
from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats

# Ten times a global grid of 30 arcseconds.
MAX_NODES = 10**10
# A limit that falls short of a node by this share of a step was meant to be on it.
_SLACK = 1e-3


def _region(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() == "global":
        return "global"
    try:
        west, east, south, north = (float(limit) for limit in (() if isinstance(value, str) else value))
    except (TypeError, ValueError, OverflowError):
        raise InputError("write four numbers, [west, east, south, north], or `global`") from None
    if not (abs(south) <= 90 and abs(north) <= 90):
        raise InputError("a latitude is beyond 90 degrees. The order is [west, east, south, north]")
    if not south < north:
        raise InputError("south must be less than north. The order is [west, east, south, north]")
    if not (abs(west) <= 360 and -360 <= east <= 720):
        raise InputError("west and east must be longitudes in degrees")
    if east < 0 < west <= 180:
        east += 360
    elif west > 180 > east:
        west -= 360
    if not west < east:
        raise InputError(
            "west must be less than east. The order is [west, east, south, north], "
            "and a region across 180 degrees is written [172, 190, ...] or [172, -170, ...]"
        )
    if east - west > 360 + 1e-9:
        raise InputError("the region is more than 360 degrees wide")
    return west, east, south, north


class Grid(Section):
    """The nodes to compute."""

    region: Annotated[tuple[float, float, float, float] | Literal["global"], BeforeValidator(_region)] = (
        Field(description="[west, east, south, north] in degrees, or global.")
    )
    spacing: Angle = Field(description="Degrees, or as 10min or 30sec.")
    height: Height | None = Field(
        default=None, description="Metres, or terrain. Default: terrain where given, else 0."
    )
    height_type: HeightType = "orthometric"
    block_means: bool = Field(
        default=False, description="Give the mean over each cell, not the value at its node."
    )
    azimuth: Number | None = Field(
        default=None, description="Degrees clockwise from north, for `deflection`."
    )

    @field_validator("spacing")
    @classmethod
    def _whole_seconds(cls, spacing: float) -> float:
        """Take 0.016667 for the one minute that it stands for."""
        seconds = round(spacing * 3600)
        return seconds / 3600 if abs(spacing * 3600 - seconds) < 5e-5 * seconds else spacing

    @model_validator(mode="after")
    def _check(self) -> Self:
        west, east, south, north = self._limits
        if self.spacing < 1e-9 or math.prod(self.shape) > MAX_NODES:
            raise KeyProblem(
                ("spacing",),
                f"this gives more than {MAX_NODES:,} nodes. Use a wider spacing or a smaller region",
            )
        if self.region == "global" and not self._divides(180):
            raise KeyProblem(
                ("spacing",), "a global grid has both poles, so its spacing must divide 180 degrees"
            )
        if min(self.shape) < 2:
            raise KeyProblem(
                ("spacing",),
                f"{self.spacing:g} degrees is wider than the region ({east - west:g} by {north - south:g}). "
                "A bare number is in degrees: write minutes as 10min",
            )
        return self

    @property
    def is_global(self) -> bool:
        """Whether the nodes are those of ``region: global``, however the region was written."""
        if isinstance(self.region, str):
            return True
        west, east, south, north = self.region
        return (east - west, north - south) == (360, 180) and self._divides(180) and self._divides(west)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of latitudes and of longitudes. The last is the last inside the region."""
        west, east, south, north = self._limits
        rows = math.floor((north - south) / self.spacing + _SLACK) + 1
        columns = math.floor((east - west) / self.spacing + _SLACK) + 1
        return rows, min(columns, math.ceil(360 / self.spacing - _SLACK))

    @property
    def longitude(self) -> Floats:
        """Ascending, with each meridian once."""
        return self._nodes(-180.0 if self.is_global else self._limits[0], self.shape[1])

    @property
    def latitude(self) -> Floats:
        return np.minimum(self._nodes(self._limits[2], self.shape[0]), 90.0)

    @property
    def _limits(self) -> tuple[float, float, float, float]:
        return (-180.0, 180.0, -90.0, 90.0) if isinstance(self.region, str) else self.region

    def _divides(self, angle: float) -> bool:
        return abs(math.remainder(angle, self.spacing)) < 1e-9

    def _nodes(self, first: float, count: int) -> Floats:
        # Rounded, so that a user can select the node 45.06 by that number. Adding zero removes -0.
        return np.round(first + self.spacing * np.arange(count, dtype=np.float64), 12) + 0.0
