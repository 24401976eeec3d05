"""All that a catalog wants of its terrain, and the steps that prepare it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import Points
from geoflow.terrain.ground import Ground
from geoflow.terrain.heights import Heights, Nest
from geoflow.terrain.layer import MassLayout
from geoflow.terrain.residual import ResidualLayout, ResidualTerrain
from geoflow.terrain.shelf import Shelf, Step
from geoflow.terrain.topography import Topography, plate_attraction, topography_layout


@dataclass(frozen=True)
class TerrainLayout:
    """The names and places of all blocks. It is small, and holds no height.

    ``topographies`` are by the density of their rock, where None stands for the terrain's own.
    """

    heights: Nest
    density: float | Nest
    has_effects: bool
    residual: ResidualLayout | None
    topographies: tuple[tuple[float | None, MassLayout], ...]

    @classmethod
    def of(cls, ground: Ground, degree: int | None, densities: set[float | None]) -> Self:
        """With the residual masses above a ``degree``, and all topography for each of the ``densities``."""
        nest = ground.heights.nest
        density = ground.density.nest if isinstance(ground.density, Heights) else ground.density
        own = _name_of(density)
        residual = None if degree is None else ResidualLayout.of(f"{nest.name}-{own}-{degree}", nest, degree)
        topographies = tuple(
            (each, topography_layout(f"{nest.name}-{each or own}-all", nest))
            for each in sorted(densities, key=lambda each: each or 0.0)
        )
        return cls(nest, density, degree is not None, residual, topographies)

    @property
    def density_name(self) -> str:
        return _name_of(self.density)

    @property
    def folders(self) -> frozenset[str]:
        """Those that hold the blocks."""
        parts: list[Nest | MassLayout] = [self.heights, *(layout for _, layout in self.topographies)]
        parts += [self.density] if isinstance(self.density, Nest) else []
        parts += [self.residual.masses] if self.residual else []
        return frozenset(f"{part.name}/" for part in parts)


def _name_of(density: float | Nest) -> str:
    return density.name.rpartition("/")[2] if isinstance(density, Nest) else str(density)


@dataclass(frozen=True, eq=False)
class TerrainModel:
    layout: TerrainLayout
    ground: Ground

    @classmethod
    def on(cls, layout: TerrainLayout, shelf: Shelf) -> Self:
        """The terrain whose blocks have been prepared there."""
        density = Heights(layout.density, shelf) if isinstance(layout.density, Nest) else layout.density
        return cls(layout, Ground(Heights(layout.heights, shelf), density))

    @property
    def residual(self) -> ResidualTerrain:
        return ResidualTerrain(self.ground, self.layout.residual)

    def topography(self, density: float | None = None) -> Topography:
        return Topography(self._with(density), dict(self.layout.topographies)[density])

    def bouguer_reduction(self, points: Points, density: float | None, *, complete: bool) -> Floats:
        """What is subtracted from the free-air anomaly."""
        if complete:
            return self.topography(density).attraction(points, in_rock=self.layout.has_effects)
        return plate_attraction(points, self._with(density).footing(points), in_rock=self.layout.has_effects)

    def steps(self) -> Iterator[Step]:
        """Only the first ones read the files."""
        for heights in (self.ground.heights, self.ground.density):
            if isinstance(heights, Heights):
                yield from heights.steps()
        shelved = self.on(self.layout, self.ground.heights.shelf)
        yield from shelved.residual.steps()
        for density, _ in self.layout.topographies:
            yield from shelved.topography(density).masses.steps()

    def _with(self, density: float | None) -> Ground:
        return self.ground if density is None else replace(self.ground, density=density)
