"""Residual terrain: the field of the relief that is too fine for the reference model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from geoflow.geodesy.area import Area
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.points import MEAN_RADIUS, Points, wrap_longitude
from geoflow.geodesy.quantities import Quantity
from geoflow.terrain.columns import FIRST, SECOND
from geoflow.terrain.continuation import continuation_excess
from geoflow.terrain.ground import Footing, Ground, Presence
from geoflow.terrain.heights import Nest
from geoflow.terrain.layer import CLEARANCE, Masses, MassLayout
from geoflow.terrain.nesting import nest_grids
from geoflow.terrain.shelf import Step
from geoflow.terrain.slabs import Materials
from geoflow.terrain.smoothing import SmoothLayout, SmoothSurfaces
from geoflow.terrain.surface import GRAVITATIONAL_CONSTANT

# In cells: as far beyond a grid's nodes as its masses reach.
_FADED = 7.5


@dataclass(frozen=True)
class ResidualLayout:
    masses: MassLayout
    smooth: SmoothLayout

    @classmethod
    def of(cls, name: str, nest: Nest, degree: int) -> "ResidualLayout | None":
        """Levels too coarse to show anything above the degree are left out. None if all are."""
        for first, level in enumerate(nest.levels):
            if first and degree * min(level.blocks.lattice.cell_sides()) < np.pi:
                area = Area.around(
                    each.nodes.grown(_FADED * each.blocks.lattice.latitude_step)
                    for each in nest.levels[first:]
                )
                return cls(MassLayout.of(name, nest, first), SmoothLayout.over(name, area, degree))
        return None


@dataclass(frozen=True, eq=False)
class ResidualTerrain:
    """The terrain's field less that of a smooth terrain, which holds the degrees of the reference model."""

    ground: Ground
    layout: ResidualLayout | None

    @classmethod
    def build(cls, *grids: RegularGrid, degree: int, density: float | RegularGrid) -> Self:
        """From grids in memory, of heights above sea level. Negative ones are the sea floor."""
        heights = nest_grids(*grids)
        ground = Ground(heights, nest_grids(density) if isinstance(density, RegularGrid) else density)
        terrain = cls(ground, ResidualLayout.of(f"{heights.nest.name}-residual", heights.nest, degree))
        for task, items in terrain.steps():
            for item in items:
                task(item)
        return terrain

    @property
    def masses(self) -> Masses | None:
        if self.layout is None:
            return None
        materials = Materials(self.ground, self.layout.masses.first)
        return Masses(self.layout.masses, materials, SmoothSurfaces(self.layout.smooth, materials))

    def steps(self) -> Iterator[Step]:
        if self.masses:
            yield from self.masses.steps()

    def effects(self, quantities: Sequence[Quantity], points: Points) -> dict[str, Floats]:
        """The effect on each quantity in SI, at the points' ``elevation``."""
        points.check()
        needed = {name for quantity in quantities for name in quantity.derivatives}
        footing = self.ground.footing(points)
        where = wrap_longitude(points.longitude), np.ascontiguousarray(points.latitude)
        found: dict[str, Floats] = {}
        for names in (FIRST, SECOND):
            if needed.intersection(names):
                sums = self._sums(names, footing, *where, points.elevation - footing.relief)
                found.update(zip(names, GRAVITATIONAL_CONSTANT * sums.T, strict=True))
        if "u" in found:
            # A station was moved on to the grid. Move it back, with a plate of rock for what the grid lacks.
            found[""] += footing.relief * found["u"]
            found["u"] -= (
                2 * np.pi * GRAVITATIONAL_CONSTANT * footing.density * footing.relief * footing.present
            )
        radius = MEAN_RADIUS + points.elevation
        return {quantity.name: quantity.apply(found, points, radius) for quantity in quantities}

    def _sums(
        self, names: tuple[str, ...], footing: Footing, longitude: Floats, latitude: Floats, height: Floats
    ) -> Floats:
        """Of the masses, with the harmonic correction."""
        ground, masses, where = self.ground, self.masses, (longitude, latitude)
        sums, first = np.zeros((len(height), len(names))), ground.finest + 1
        if masses and masses.smooth:
            first, step = masses.layout.first, masses.smooth.layout.blocks.lattice.latitude_step
            height = height if names == FIRST else masses.clear(*where, height)
            sums += masses.derivatives(names, *where, height)
            for index, material in enumerate(masses.materials.at(ground.finest, *where)):
                excess = continuation_excess(names, partial(masses.smooth.at, index), step, *where, height)
                sums -= material.density[:, None] * excess
        if first > 1:
            # A grid without residual masses is its own smooth surface. A point well below it is still inside rock.
            share = (footing.present - ground.at([Presence(first)], *where)[0]) * (
                height < footing.surface - CLEARANCE
            )
            step = ground.heights.nest.levels[first - 1].blocks.lattice.latitude_step
            excess = continuation_excess(
                names, lambda *at: ground.at(["surface"], *at)[0], step, *where, height
            )
            sums -= (footing.density * share)[:, None] * excess
        return sums
