"""What is removed from observations and restored to predictions: the reference model and the terrain."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from geoflow.covariance.kernel.kernel import Kernel
from geoflow.covariance.models import earth_kernel
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import BOUGUER, QUANTITIES, Quantity
from geoflow.geodesy.sites import Sites
from geoflow.reference.field import ReferenceField
from geoflow.terrain.heights import Heights
from geoflow.terrain.model import TerrainLayout, TerrainModel
from geoflow.terrain.shelf import MemoryShelf, Shelf
from geoflow.terrain.surface import ROCK_DENSITY, plate_separation
from geoflow.terrain.topography import level_footing, plate_attraction

_GEOID = QUANTITIES["geoid_height"]
_POINTS_AT_ONCE, _MOST_BLOCK_NODES = 100_000, 48
_ALIKE_UP_TO = 78.0


@dataclass(frozen=True, eq=False)
class Targets:
    """Quantities at points whose heights are as the user gave them, or their means over blocks.

    ``density`` is that of Bouguer anomalies, if it is not the terrain's. The errors of ``correlated`` targets are
    wanted as a matrix. Planned stations lower the sigmas only ``with_planned``.
    """

    points: Points
    quantities: tuple[Quantity, ...]
    height_type: str = "orthometric"
    block: float = 0.0
    density: float | None = None
    correlated: bool = False
    with_planned: bool = False

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Any) -> Self:
        return replace(self, points=self.points[rows])


@dataclass(frozen=True, eq=False)
class KnownField:
    """The part of the field that is known without the observations. Results have a row for each quantity."""

    field: ReferenceField
    terrain: TerrainModel | None = None
    is_rigorous: bool = False

    @property
    def heights(self) -> Heights | None:
        return self.terrain.ground.heights if self.terrain else None

    @property
    def has_effects(self) -> bool:
        return self.terrain is not None and self.terrain.layout.has_effects

    def on(self, shelf: Shelf) -> Self:
        """With the terrain's blocks from there."""
        return replace(self, terrain=self.terrain and TerrainModel.on(self.terrain.layout, shelf))

    def parts(self, targets: Targets) -> tuple[Floats, Floats]:
        """The model's values, and the terrain's effects."""
        parts = np.zeros((2, len(targets.quantities), len(targets)))
        # A block's nodes must follow the model's shortest wave.
        side = min(int(targets.block * self.field.degree / 90) + 3, _MOST_BLOCK_NODES) if targets.block else 1
        step = _POINTS_AT_ONCE // side**2
        for start in range(0, len(targets), step):
            sites = Sites.of(_GEOID, targets.points[start : start + step], block=targets.block)
            nodes, row, weight = sites.quadrature(side)
            values = self._at_points(replace(targets, points=nodes.points))
            for index in np.ndindex(values.shape[:2]):
                parts[index][start : start + step] = np.bincount(row, weight * values[index])
        return parts[0], parts[1]

    def values(self, targets: Targets) -> Floats:
        """Both together, as they are restored."""
        return np.add(*self.parts(targets))

    def sites(self, targets: Targets) -> list[Sites]:
        """For each quantity, the functionals of the residual field. A solver's heights are above sea level."""
        points = replace(targets.points, elevation=targets.points.height)
        if targets.height_type == "ellipsoidal":
            points = self.field.locate(points, targets.height_type)
            points = replace(points, height=points.elevation)
        return [
            Sites.of(
                quantity.for_residuals(targets.height_type),
                self._on_the_ground(points) if quantity is _GEOID else points,
                block=targets.block,
            )
            for quantity in targets.quantities
        ]

    def prior_kernel(self, latitude: float) -> Kernel:
        """The error covariance of the known field alone: the model's, and all that lies above its degree."""
        return earth_kernel(self.field.degree, self.field.error_variances_at(latitude))

    def prior_sigma(self, sites: Sites) -> Floats:
        variance = np.zeros(len(sites))
        # The errors change with place only around the poles.
        latitudes = np.maximum(np.round(np.abs(sites.points.latitude)), _ALIKE_UP_TO)
        for latitude in np.unique(latitudes):
            kernel, rows = self.prior_kernel(latitude), latitudes == latitude
            variance[rows] = kernel.variances(kernel.operators(sites[rows]))
        return np.sqrt(np.maximum(variance, 0.0))

    def _at_points(self, targets: Targets) -> Floats:
        values = np.zeros((2, len(targets.quantities), len(targets)))
        for on_ground in {quantity is _GEOID for quantity in targets.quantities}:
            rows = [row for row, each in enumerate(targets.quantities) if (each is _GEOID) == on_ground]
            quantities = [targets.quantities[row] for row in rows]
            if on_ground:
                points = self.field.locate(self._on_the_ground(targets.points), "orthometric")
            else:
                points = self.field.locate(targets.points, targets.height_type)
            model = self.field.evaluate(quantities, points)
            values[0, rows] = [
                model[each.name] + self._topography(each, points, targets.density) for each in quantities
            ]
            if self.terrain and self.has_effects:
                linear = [quantity.for_residuals(targets.height_type) for quantity in quantities]
                effects = self.terrain.residual.effects(list(dict.fromkeys(linear)), points)
                values[1, rows] = [
                    effects[each.name] * (not each.follows_from_height(targets.height_type))
                    for each in linear
                ]
        return values

    def _topography(self, quantity: Quantity, points: Points, density: float | None) -> Floats | float:
        """What the masses above sea level add to a quantity by its definition."""
        terrain = self.terrain
        if quantity.name in BOUGUER:
            if terrain is None:
                return -plate_attraction(
                    points, level_footing(points, density or ROCK_DENSITY), in_rock=False
                )
            return -terrain.bouguer_reduction(points, density, complete=quantity.name != "bouguer_anomaly")
        if quantity is not _GEOID or terrain is None:
            return 0.0
        if self.is_rigorous:
            return terrain.topography().separation(points)
        # Helmert's heights are defined with one density.
        constant = terrain.layout.density
        return plate_separation(points, constant if isinstance(constant, float) else ROCK_DENSITY)

    def _on_the_ground(self, points: Points) -> Points:
        """The geoid follows from the field at the surface, whatever height a point was given."""
        assert self.heights is not None
        return Points(
            points.longitude, points.latitude, self.heights.surface(points.longitude, points.latitude)
        )

    def to_arrays(self) -> tuple[dict[str, NDArray[Any]], dict[str, Any]]:
        """The arrays and the JSON of a record. The terrain's blocks are records of their own."""
        arrays, field = self.field.to_arrays()
        layout = self.terrain and TypeAdapter(TerrainLayout).dump_python(self.terrain.layout, mode="json")
        return arrays, {"field": field, "terrain": layout, "is_rigorous": self.is_rigorous}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]], meta: Mapping[str, Any]) -> Self:
        """It has yet to be put ``on`` the shelf that holds its terrain."""
        layout = meta["terrain"] and TypeAdapter(TerrainLayout).validate_python(meta["terrain"])
        terrain = TerrainModel.on(layout, MemoryShelf()) if layout else None
        return cls(ReferenceField.from_arrays(arrays, meta["field"]), terrain, meta["is_rigorous"])
