"""What is removed from observations and restored to predictions: the reference model and the terrain."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from geoflow.covariance.kernel.kernel import Kernel
from geoflow.covariance.models import earth_kernel
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import QUANTITIES, Quantity
from geoflow.geodesy.sites import Sites
from geoflow.reference.field import ReferenceField
from geoflow.terrain.surface import plate_separation, surface_height

if TYPE_CHECKING:
    from geoflow.terrain.residual import ResidualTerrain

_GEOID = QUANTITIES["geoid_height"]
_POINTS_AT_ONCE, _MOST_BLOCK_NODES = 100_000, 48
_ALIKE_UP_TO = 78.0


@dataclass(frozen=True, eq=False)
class Targets:
    """Quantities at points whose heights are as the user gave them, or their means over blocks."""

    points: Points
    quantities: tuple[Quantity, ...]
    height_type: str = "orthometric"
    block: float = 0.0

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Any) -> Self:
        return replace(self, points=self.points[rows])


@dataclass(frozen=True, eq=False)
class KnownField:
    """The part of the field that is known without the observations. Results have a row for each quantity."""

    field: ReferenceField
    heights: RegularGrid | None = None
    density: float = 0.0
    has_effects: bool = False

    @cached_property
    def terrain(self) -> "ResidualTerrain | None":
        if self.heights is None or not self.has_effects:
            return None
        from geoflow.terrain.residual import ResidualTerrain

        return ResidualTerrain.build(self.heights, degree=self.field.degree, density=self.density)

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
                values[0, rows] = plate_separation(points, self.density)
            else:
                points = self.field.locate(targets.points, targets.height_type)
            model = self.field.evaluate(quantities, points)
            values[0, rows] += [model[quantity.name] for quantity in quantities]
            if self.terrain is not None:
                linear = [quantity.for_residuals(targets.height_type) for quantity in quantities]
                effects = self.terrain.effects(list(dict.fromkeys(linear)), points)
                values[1, rows] = [effects[quantity.name] for quantity in linear]
        return values

    def _on_the_ground(self, points: Points) -> Points:
        """The geoid follows from the field at the surface, whatever height a point was given."""
        assert self.heights is not None
        height = surface_height(self.heights, points.longitude, points.latitude)
        return Points(points.longitude, points.latitude, height)

    def to_arrays(self) -> tuple[dict[str, NDArray[Any]], dict[str, Any]]:
        """The arrays and the JSON of a record."""
        parts: dict[str, Any] = {"field": self.field.to_arrays()}
        if self.heights is not None:
            grid = dict(vars(self.heights))
            parts["heights"] = {"values": grid.pop("values")}, grid
        if self.terrain is not None:
            parts["terrain"] = self.terrain.to_arrays()
        arrays = {
            f"{part}/{name}": array for part, (each, _) in parts.items() for name, array in each.items()
        }
        return arrays, {part: meta for part, (_, meta) in parts.items()} | {"density": self.density}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]], meta: Mapping[str, Any]) -> Self:
        def of(part: str) -> dict[str, Any]:
            return {
                name.partition("/")[2]: array for name, array in arrays.items() if name.startswith(f"{part}/")
            }

        heights = RegularGrid(**meta["heights"], **of("heights")) if "heights" in meta else None
        known = cls(
            ReferenceField.from_arrays(of("field"), meta["field"]),
            heights,
            meta["density"],
            "terrain" in meta,
        )
        if known.has_effects:
            from geoflow.terrain.residual import ResidualTerrain

            vars(known)["terrain"] = ResidualTerrain.from_arrays(of("terrain"), meta["terrain"])
        return known
