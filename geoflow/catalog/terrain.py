"""The catalog's ``terrain``: one grid of heights, or a list of nested ones."""

import os
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from geoflow.catalog.fields import ROCK_DENSITY, Density, HeightType, KeyProblem, Section, one_of
from geoflow.catalog.sources import DataFile
from geoflow.store.locations import Location, is_in_memory

COPERNICUS = "copernicus90"
# These describe all the terrain, whichever grid of a list has them.
_SHARED_KEYS = ("density", "effects")


def _as_section(value: Any) -> Any:
    """Let a path, or data in memory, stand for the section that has it."""
    is_data = is_in_memory(value) and (hasattr(value, "dims") or not isinstance(value, Mapping))
    return {"path": value} if is_data or isinstance(value, str | os.PathLike) else value


def _kind_of_density(value: Any) -> str:
    if isinstance(value, str):
        return "number" if re.fullmatch(r"[-+\d.,eE\s]*", value) else "grid"
    return "grid" if isinstance(value, Section | os.PathLike) or is_in_memory(value) else "number"


class DensityGrid(DataFile):
    """Densities of the rock, in kg/m3 or g/cm3."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.unit is not None:
            raise KeyProblem(("unit",), "kg/m3 and g/cm3 are told apart by their size. Remove this")
        return self


class Terrain(DataFile):
    """Heights, as a grid or a table of its nodes. The path copernicus90 names that public model."""

    density: Annotated[
        Annotated[Density, Tag("number")] | Annotated[DensityGrid, BeforeValidator(_as_section), Tag("grid")],
        Discriminator(_kind_of_density),
    ] = Field(default=ROCK_DENSITY, description="Of the rock, in kg/m3, or a grid of densities.")
    effects: Annotated[Literal["residual", "none"], one_of(("residual", "none"), "choice")] = Field(
        default="residual", description="none uses the terrain for heights only."
    )
    height_type: HeightType | None = Field(
        default=None, description="Default: as the file says, else orthometric."
    )
    holes: Annotated[Literal["unknown", "sea"], one_of(("unknown", "sea"), "choice")] | None = Field(
        default=None, description="What a node without a height is. Default: unknown, with a warning."
    )
    below_sea_level: (
        Annotated[Literal["sea_floor", "land"], one_of(("sea_floor", "land"), "choice")] | None
    ) = Field(default=None, description="What a negative height is. Default: sea_floor.")

    @model_validator(mode="before")
    @classmethod
    def _public_model(cls, keys: Any) -> Any:
        if isinstance(keys, Mapping) and type(keys.get("path")) is str and keys["path"].lower() == COPERNICUS:
            return {**keys, "path": Location(COPERNICUS)}
        return keys

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_unit("m")
        return self


def _one_or_more(value: Any) -> Any:
    """A list of paths under ``path`` is a list of grids with the same keys."""
    if (
        isinstance(value, Mapping)
        and not hasattr(value, "dims")
        and isinstance(value.get("path"), list | tuple)
    ):
        return [{**value, "path": path} for path in value["path"]]
    return value or None if isinstance(value, list | tuple) else value


def _with_shared_keys(grids: tuple[Terrain, ...]) -> tuple[Terrain, ...]:
    shared = {}
    for key in _SHARED_KEYS:
        given = [(index, grid) for index, grid in enumerate(grids) if key in grid.model_fields_set]
        for index, grid in given:
            if grid.model_dump(mode="json", include={key}) != given[0][1].model_dump(
                mode="json", include={key}
            ):
                raise KeyProblem((index, key), "this holds for all grids of the terrain. Give it once")
            shared[key] = getattr(grid, key)
    return tuple(grid.model_copy(update=shared) for grid in grids)


_Grid = Annotated[Terrain, BeforeValidator(_as_section)]
TerrainGrids = Annotated[
    Annotated[
        Annotated[_Grid, Tag("one")]
        | Annotated[tuple[_Grid, ...], AfterValidator(_with_shared_keys), Tag("list")],
        Discriminator(lambda value: "list" if isinstance(value, list | tuple) else "one"),
    ]
    | None,
    BeforeValidator(_one_or_more),
]
