"""The catalog: one product's description. ``load_catalog`` makes one from YAML."""

import os
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from geoflow.catalog.fields import (
    KeyProblem,
    Options,
    PathOrUrl,
    QuantityName,
    Section,
    Text,
    as_list,
    catalog_folder,
    one_of,
)
from geoflow.catalog.grid import Grid
from geoflow.catalog.methods import Methods
from geoflow.catalog.operations import Cluster, Export, Keep, Schedule
from geoflow.catalog.reference import BUILT_IN_MODELS, Conventions, Reference
from geoflow.catalog.solving import Blunders, Tiles
from geoflow.catalog.sources import Control, Source
from geoflow.catalog.terrain import DensityGrid, Terrain, TerrainGrids
from geoflow.errors import InputError
from geoflow.geodesy.frames import find_frame, find_height_system, frame_code
from geoflow.geodesy.quantities import BOUGUER, QUANTITIES, Quantity, with_datum_variables
from geoflow.solvers.protocol import Method
from geoflow.store.locations import Location, file_stem

__all__ = [
    "BUILT_IN_MODELS",
    "Blunders",
    "Catalog",
    "Cluster",
    "Conventions",
    "Export",
    "Keep",
    "Reference",
    "Tiles",
]

# The quantities that need a terrain, and the nearest that does not.
_WITHOUT_TERRAIN = {"geoid_height": "height_anomaly", **dict.fromkeys(BOUGUER, "gravity_anomaly")}


def _short_for(key: str) -> BeforeValidator:
    """Let a bare word or path stand for the section that has it under ``key``."""
    return BeforeValidator(lambda value: {key: value} if isinstance(value, str | os.PathLike) else value)


def _declared(find: Callable[[Any], Any]) -> BeforeValidator:
    """Keep a system as its code, or else as WKT."""

    def written(value: Any) -> str:
        code = frame_code(found := find(value))
        return f"EPSG:{code}" if code else found.to_wkt()

    return BeforeValidator(written)


_CRS_SCHEMA = WithJsonSchema({"type": ["string", "integer"]})


class Catalog(Section):
    """One product: its data, conventions, method, grid and output.

    Notes
    -----
    ``load_catalog`` makes one, and it cannot be changed. Its attributes are the keys of the YAML file, in the
    units of docs/catalog.md. A path among them may hold credentials: show its ``display``, or ``public()``.

    Examples
    --------
    >>> import geoflow
    >>> catalog = geoflow.load_catalog("catalog.yaml")
    >>> catalog.name, catalog.grid.shape
    ('survey', (13, 13))
    """

    # Editors show this beside a YAML file, where the docstring's example would be of no use.
    model_config = ConfigDict(
        json_schema_extra={"description": "One product: its data, conventions, method, grid and output."}
    )

    name: Text
    ellipsoid: Annotated[Literal["GRS80", "WGS84"], one_of(("GRS80", "WGS84"), "ellipsoid")] = "GRS80"
    crs: Annotated[str, _declared(find_frame), _CRS_SCHEMA] | None = Field(
        default=None, description="The frame of the coordinates, as in EPSG:4258."
    )
    vertical_crs: Annotated[str, _declared(find_height_system), _CRS_SCHEMA] | None = Field(
        default=None, description="The height system that the result leads to, as in EPSG:5720."
    )
    conventions: Conventions = Conventions()
    reference: Annotated[Reference, _short_for("model")]
    observations: Annotated[tuple[Source, ...], BeforeValidator(as_list)] = ()
    terrain: TerrainGrids = None
    method: Methods = Field(default=None, validate_default=True)
    quantities: Annotated[tuple[QuantityName, ...], Field(min_length=1), BeforeValidator(as_list)]
    grid: Grid | None = None
    tiles: Tiles = Tiles()
    blunders: Annotated[Blunders, _short_for("action")] = Blunders()
    controls: Annotated[tuple[Control, ...], BeforeValidator(as_list)] = ()
    output: PathOrUrl = Field(default=None, description="A folder or an fsspec URL. Default: out/<name>.")  # type: ignore[assignment]
    exports: Annotated[tuple[Annotated[Export, _short_for("path")], ...], BeforeValidator(as_list)] = ()
    keep: Keep | None = Field(default=None, description="Prune the store after each run.")
    schedule: Schedule | None = Field(default=None, description="A cron string.")
    cluster: Cluster | None = None
    storage_options: Options = Field(
        default={}, repr=False, description="Passed to fsspec, and never stored."
    )

    @property
    def methods(self) -> tuple[Method, ...]:
        """Each runs on the residuals of the one before."""
        return self.method

    @property
    def datum_source(self) -> Source | None:
        return next((source for source in self.observations if source.vertical_datum), None)

    @property
    def variables(self) -> tuple[Quantity, ...]:
        """What a result holds: the quantities, and what a vertical datum adds to those."""
        quantities = tuple(QUANTITIES[name] for name in self.quantities)
        return with_datum_variables(quantities) if self.datum_source else quantities

    @property
    def solved_quantities(self) -> set[str]:
        """Those that the method must take. A vertical datum's surface is fitted after it."""
        return {
            source.quantity for source in self.observations if source.vertical_datum in (False, "sea_surface")
        }

    @property
    def predicted_quantities(self) -> set[str]:
        """Those that it must give."""
        compared = (*self.controls, *filter(None, [self.datum_source]))
        return {*self.quantities, *(source.quantity for source in compared)}

    @property
    def terrain_grids(self) -> tuple[Terrain, ...]:
        """All have the same ``density`` and ``effects``."""
        return (self.terrain,) if isinstance(self.terrain, Terrain) else self.terrain or ()

    @property
    def has_terrain_effects(self) -> bool:
        return any(grid.effects == "residual" for grid in self.terrain_grids)

    @property
    def topography_densities(self) -> set[float | None]:
        """Those with which all topography is summed. None stands for the terrain's own."""
        wanted: list[tuple[str, float | None]] = [(name, None) for name in self.quantities]
        wanted += [(source.quantity, source.density) for _, source in self._entries()]
        rigorous = self.conventions.orthometric == "rigorous"
        return {
            density
            for name, density in wanted
            if name == "complete_bouguer_anomaly" or (name == "geoid_height" and rigorous)
        }

    def public(self) -> dict[str, Any]:
        """The catalog as JSON values, without anything that can hold a credential."""
        secret: dict[str, Any] = {"storage_options": True, "cluster": {"address", "options"}}
        return self.model_dump(mode="json", by_alias=True, exclude=secret, exclude_none=True)

    @model_validator(mode="before")
    @classmethod
    def _empty_is_default(cls, keys: Any) -> Any:
        """A section whose lines are all commented out is as good as absent."""
        if not isinstance(keys, Mapping):
            return keys
        return {key: value for key, value in keys.items() if value is not None or key not in cls.model_fields}

    @field_validator("quantities")
    @classmethod
    def _each_once(cls, quantities: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(quantities))

    @model_validator(mode="after")
    def _complete(self, info: ValidationInfo) -> Self:
        """Fill in the defaults that depend on other keys, and compare the sections."""
        if self.output is None:
            folder = re.sub(r"[/\\\0]|^\.+$", "_", self.name)
            self.__dict__["output"] = Location(str(catalog_folder(info) / "out" / folder))
        if self.grid is not None and self.grid.height is None:
            self.__dict__["grid"] = self.grid.model_copy(
                update={"height": "terrain" if self.terrain else 0.0}
            )
        self._name_sources()
        self._check_terrain()
        self._check_outputs()
        for index, method in enumerate(self.methods):
            try:
                method.check(self.solved_quantities, self.predicted_quantities)
            except InputError as error:
                raise KeyProblem(("method", index), str(error).removeprefix("method: ")) from None
        return self

    def _entries(self) -> list[tuple[tuple[str, int], Source]]:
        sections = {"observations": self.observations, "controls": self.controls}
        return [((key, index), source) for key, rows in sections.items() for index, source in enumerate(rows)]

    def _name_sources(self) -> None:
        taken: set[str] = set()
        for key, source in self._entries():
            if source.name and source.name in taken:
                raise KeyProblem((*key, "name"), f"another source is called {source.name!r}. Rename one")
            taken.add(source.name)

        def named(source: Source) -> Source:
            if source.name:
                return source
            stem = file_stem(source.path.display)[:150]
            choices = (stem, f"{stem}-{source.quantity}", *(f"{stem}-{n + 2}" for n in range(len(taken))))
            name = next(name for name in choices if name not in taken)
            taken.add(name)
            return source.model_copy(update={"name": name})

        for section in ("observations", "controls"):
            self.__dict__[section] = tuple(map(named, getattr(self, section)))

    def _check_terrain(self) -> None:
        placed: list[tuple[tuple[str | int, ...], Source | Grid | None]] = [
            *self._entries(),
            (("grid",), self.grid),
        ]
        for key, entry in placed:
            if entry is not None and entry.height == "terrain" and self.terrain is None:
                raise KeyProblem((*key, "height"), "there is no `terrain` section. Add one, or give metres")
            if entry is not None and entry.height == "terrain" and entry.height_type == "ellipsoidal":
                raise KeyProblem(
                    (*key, "height_type"),
                    "terrain heights are above sea level. Remove this, or give `height` in metres",
                )
        needing: list[tuple[tuple[str | int, ...], str]] = [
            (("quantities",), name) for name in self.quantities
        ]
        needing += [
            ((*key, "quantity"), each.quantity)
            for key, each in self._entries()
            if each.quantity != BOUGUER[0]
        ]
        for key, name in needing if self.terrain is None else ():
            if instead := _WITHOUT_TERRAIN.get(name):
                raise KeyProblem(key, f"{name} needs a `terrain` section. Add one, or use {instead}")
        if any(isinstance(grid.density, DensityGrid) for grid in self.terrain_grids):
            for key, source in self._entries():
                if source.quantity in BOUGUER and source.density is None:
                    raise KeyProblem(
                        (*key, "quantity"),
                        "the terrain's density varies. Give the `density` that these were made with",
                    )

    def _check_outputs(self) -> None:
        if "deflection" in self.quantities and self.grid is not None and self.grid.azimuth is None:
            raise KeyProblem(("grid",), "`deflection` needs `azimuth` here, in degrees clockwise from north")
        for index, export in enumerate(self.exports):
            if export.quantity is not None and export.quantity not in [each.name for each in self.variables]:
                advice = f"add {export.quantity} to `quantities` to export it"
                if export.quantity not in QUANTITIES:
                    advice = (
                        "this needs a source with `vertical_datum`, and that height among the `quantities`"
                    )
                raise KeyProblem(("exports", index, "quantity"), advice)
        datums = [key for key, source in self._entries() if source.vertical_datum]
        if len(datums) > 1 or (datums and datums[0][0] == "controls"):
            raise KeyProblem(
                (*datums[-1], "vertical_datum"), "only one source, an observation, can set the datum"
            )
        if datums and (planned := [key for key, source in self._entries() if source.planned]):
            raise KeyProblem(
                (*planned[0], "planned"),
                "this shows what the gravimetric result would gain. Remove the source with `vertical_datum` meanwhile",
            )
