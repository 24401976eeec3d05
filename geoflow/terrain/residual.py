"""Residual terrain: the field of the relief that is too fine for the reference model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.points import MEAN_RADIUS, Points, wrap_longitude
from geoflow.geodesy.quantities import Quantity
from geoflow.terrain.columns import FIRST, SECOND
from geoflow.terrain.continuation import continuation_excess
from geoflow.terrain.ground import ground_tolerance, unresolved_relief
from geoflow.terrain.layer import CLEARANCE, Layer, cell_sides
from geoflow.terrain.margin import complete
from geoflow.terrain.pyramid import Pyramid
from geoflow.terrain.spline import Spline
from geoflow.terrain.surface import GRAVITATIONAL_CONSTANT

WATER_DENSITY = 1030.0
_POINTS_AT_ONCE = 512


@dataclass(frozen=True, eq=False)
class ResidualTerrain:
    """The terrain's field less that of a smooth terrain, which holds the degrees of the reference model.

    With bathymetry there are two layers: water's density up to the land or sea surface, and what rock has
    more than water up to the land surface or sea floor. A grid too coarse to add anything has no layers.
    """

    density: float
    surface: Spline
    presence: Spline
    tolerance: Spline
    layers: tuple[tuple[float, Layer], ...]

    @classmethod
    def build(cls, grid: RegularGrid, *, degree: int, density: float) -> Self:
        """From heights above sea level, of which negative ones are the sea floor."""
        solid, presence = complete(grid)
        surface = replace(solid, values=np.maximum(solid.values, 0.0))
        if degree * min(cell_sides(grid)) >= np.pi:
            parts = []
        elif (solid.values < 0).any():
            parts = [(WATER_DENSITY, surface), (density - WATER_DENSITY, solid)]
        else:
            parts = [(density, solid)]
        return cls(
            density,
            Spline.through(surface),
            Spline.through(replace(solid, values=presence)),
            ground_tolerance(surface),
            tuple((contrast, Layer.build(top, presence, degree)) for contrast, top in parts),
        )

    def effects(self, quantities: Sequence[Quantity], points: Points) -> dict[str, Floats]:
        """The effect on each quantity in SI, at the points' ``elevation``."""
        points.check()
        needed = {name for quantity in quantities for name in quantity.derivatives}
        derivatives = {name: np.zeros(len(points)) for name in (*FIRST, *SECOND)}
        for start in range(0, len(points), _POINTS_AT_ONCE):
            rows = slice(start, start + _POINTS_AT_ONCE)
            for name, values in self._derivatives(points[rows], needed).items():
                derivatives[name][rows] = values
        radius = MEAN_RADIUS + points.elevation
        return {quantity.name: quantity.apply(derivatives, points, radius) for quantity in quantities}

    def _derivatives(self, points: Points, needed: set[str]) -> dict[str, Floats]:
        longitude, latitude = wrap_longitude(points.longitude), np.ascontiguousarray(points.latitude)
        tops = [self.surface, *(layer.top for _, layer in self.layers[1:])]
        ground = np.max([top.at(longitude, latitude) for top in tops], axis=0)
        tolerance = self.tolerance.at(longitude, latitude)
        relief = unresolved_relief(points.elevation - ground, tolerance, self.tolerance.latitude_step)
        height, present = points.elevation - relief, self.presence.at(longitude, latitude)
        result: dict[str, Floats] = {}
        near = self.layers[0][1].near_zone(self.presence, longitude, latitude) if self.layers else None
        for names in (FIRST, SECOND):
            if needed.isdisjoint(names):
                continue
            sums = np.zeros((len(points), len(names)))
            if near is not None:
                for contrast, layer in self.layers:
                    sums += contrast * layer.derivatives(names, near, present, longitude, latitude, height)
            else:
                # The terrain is its own smooth surface, and a point well below it is still inside rock.
                inside = self.density * present * (height < ground - CLEARANCE)
                sums -= inside[:, None] * continuation_excess(
                    names, self.surface, longitude, latitude, height
                )
            result.update(zip(names, GRAVITATIONAL_CONSTANT * sums.T, strict=True))
        if "u" in result:
            # A station was moved on to the grid. Move it back, with a plate of rock for what the grid lacks.
            result[""] += relief * result["u"]
            result["u"] -= 2 * np.pi * GRAVITATIONAL_CONSTANT * self.density * relief * present
        return result

    def to_arrays(self) -> tuple[dict[str, NDArray[Any]], dict[str, Any]]:
        """Arrays and JSON values from which ``from_arrays`` gives the same terrain."""
        parts: dict[str, Any] = {
            "surface": self.surface,
            "presence": self.presence,
            "tolerance": self.tolerance,
        }
        for index, (_, layer) in enumerate(self.layers):
            parts |= {f"{name}{index}": part for name, part in layer._asdict().items()}
        arrays = {
            f"{name}_{key}": array for name, part in parts.items() for key, array in part._asdict().items()
        }
        return arrays, {"density": self.density, "contrasts": [contrast for contrast, _ in self.layers]}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]], meta: Mapping[str, Any]) -> Self:
        def part(kind: Any, name: str) -> Any:
            # Read-only arrays are another type to numba, which would compile everything again.
            return kind(
                *(np.require(arrays[f"{name}_{key}"], requirements=["C", "A", "W"]) for key in kind._fields)
            )

        layers = tuple(
            (
                contrast,
                Layer(part(Spline, f"top{i}"), part(Spline, f"smooth{i}"), part(Pyramid, f"pyramid{i}")),
            )
            for i, contrast in enumerate(meta["contrasts"])
        )
        surface, presence, tolerance = (part(Spline, name) for name in ("surface", "presence", "tolerance"))
        return cls(meta["density"], surface, presence, tolerance, layers)
