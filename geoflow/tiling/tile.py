"""The shape of a tile, and its weight in the blend."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import longitude_latitude
from geoflow.geodesy.smooth_step import smooth_step
from geoflow.tiling.cells import AXES, LEVELS, cell_size, cell_span, on_face

# A tile's weight falls from 1 to 0 within this share of its size, to either side of its edge.
_BLEND_SHARE = 0.05


class Box(NamedTuple):
    """Limits in degrees. ``east`` lies within 360 above ``west``."""

    west: float
    east: float
    south: float
    north: float


@dataclass(frozen=True)
class Tile:
    """The cell of that ``level`` whose first code is ``code``. ``widest_blend`` is in radians."""

    code: int
    level: int
    widest_blend: float = 0.0

    @property
    def face(self) -> int:
        return self.code >> LEVELS

    @property
    def name(self) -> str:
        return f"{self.face}-{self.level}-{(self.code % (1 << LEVELS)) >> (LEVELS - self.level):x}"

    @property
    def end(self) -> int:
        """The first code beyond the tile."""
        return self.code + cell_span(self.level)

    @property
    def size(self) -> float:
        return cell_size(self.level)

    @property
    def blend(self) -> float:
        return min(_BLEND_SHARE * self.size, self.widest_blend)

    def halves(self) -> tuple["Tile", "Tile"]:
        first = Tile(self.code, self.level + 1, self.widest_blend)
        return first, Tile(first.end, first.level, self.widest_blend)

    @cached_property
    def _angles(self) -> Floats:
        """The lower and upper limit along each axis of the face."""
        bits = format(self.code % (1 << LEVELS), f"0{LEVELS}b")[: self.level]
        limits = [(int(each or "0", 2) + np.arange(2)) / 2 ** len(each) for each in (bits[::2], bits[1::2])]
        return (np.array(limits) - 0.5) * np.pi / 2

    @cached_property
    def geometry(self) -> Floats:
        """Six rows: the outward normals of the four edges, the centre, and the angle out to the corners."""
        middle, *axes = AXES[self.face]
        normals = [
            sign * (np.cos(angle) * axis - np.sin(angle) * middle)
            for axis, limits in zip(axes, self._angles, strict=True)
            for sign, angle in zip((-1, 1), limits, strict=True)
        ]
        return np.array(
            [*normals, on_face(self.face, *self._angles.mean(axis=1)), np.full(3, 0.85 * self.size)]
        )

    @property
    def centre(self) -> Floats:
        return self.geometry[4]

    def weights(self, up: Floats) -> Floats:
        """The weight at each unit vector, before all tiles' weights are made to sum to 1. It is smooth."""
        return smooth_step(0.5 - up @ self.geometry[:4].T / (2 * self.blend)).prod(axis=-1)

    def outline(self, beyond: float = 0.0, steps: int = 0) -> Floats:
        """Unit vectors round the edge, or round the tile widened by an angle."""
        (left, right), (bottom, top) = self._angles + [-beyond, beyond]
        corners = np.array([[left, right, right, left, left], [bottom, bottom, top, top, bottom]])
        place = np.linspace(0, 4, 4 * (steps or int(self.size / 0.04) + 1) + 1)
        return on_face(self.face, *(np.interp(place, np.arange(5), each) for each in corners))

    @cached_property
    def box(self) -> Box:
        """A box that holds every place where the weight is not 0."""
        # Along a face's axis, an angle can be 1.42 times the distance that it spans.
        longitude, latitude = longitude_latitude(self.outline(1.5 * self.blend, 16))
        pad = np.degrees(self.size) / 100
        south, north = latitude.min() - pad, latitude.max() + pad
        longitude = np.unwrap(longitude, period=360)
        if abs(longitude[-1] - longitude[0]) > 180 or max(north, -south) > 90 - 4 * pad:
            return Box(-180, 180, *((south, 90) if self.centre[2] > 0 else (-90, north)))
        pad /= np.cos(np.radians(max(north, -south)))
        return Box(longitude.min() - pad, longitude.max() + pad, south, north)


FACES = tuple(Tile(face << LEVELS, 0) for face in range(len(AXES)))


@dataclass(frozen=True)
class WholeSphere(Tile):
    """The one tile of an untiled solution."""

    code: int = 0
    level: int = 0

    @property
    def name(self) -> str:
        return "all"

    @property
    def end(self) -> int:
        return len(AXES) << LEVELS

    @cached_property
    def geometry(self) -> Floats:
        return np.vstack([np.zeros((4, 3)), [1.0, 0.0, 0.0], np.full(3, np.pi)])

    def weights(self, up: Floats) -> Floats:
        return np.ones(up.shape[:-1])

    def outline(self, beyond: float = 0.0, steps: int = 0) -> Floats:
        return np.zeros((0, 3))

    @cached_property
    def box(self) -> Box:
        return Box(-180, 180, -90, 90)
