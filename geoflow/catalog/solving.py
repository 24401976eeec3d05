"""The sections that steer any method: ``tiles`` and ``blunders``."""

from typing import Annotated, Literal

from pydantic import Field

from geoflow.catalog.fields import Angle, Count, Number, Section


class Tiles(Section):
    """How the work is divided. What is not set is chosen from the data."""

    points: Annotated[Count, Field(ge=10)] | None = Field(default=None, description="The budget of one tile.")
    halo: Angle | None = Field(default=None, description="How far beyond a tile data are used.")
    size: Annotated[Angle, Field(gt=0)] | None = Field(
        default=None, description="The largest side of a tile."
    )
    single: bool = Field(default=False, description="Solve all data in one system.")


class Blunders(Section):
    """Observations that their neighbours contradict."""

    action: Literal["downweight", "report", "remove"] = "downweight"
    threshold: Number = Field(default=5.0, gt=0, description="In sigmas of the leave-one-out residual.")
