"""Means of a field over rings around any point, at a cost that grows only with the log of the field's size."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import Points
from geoflow.linalg.compiling import compiled, compiled_fast
from geoflow.tiling.cells import area_on_face, on_face

WIDEST_CELL = 0.15
# The ring number is this times the log of the radius, plus that times the share of the last radius.
_RINGS_PER_LOG, _RINGS_PER_REACH = 4.0, 14.0


class Rings(NamedTuple):
    """Chords of the unit sphere, and the solid angle for which each ring stands."""

    radius: Floats
    area: Floats

    @classmethod
    def between(cls, innermost: float, reach: float) -> "Rings":
        """Rings that widen in proportion near the centre, and evenly towards ``reach``."""
        from scipy.special import lambertw

        ratio = _RINGS_PER_REACH / _RINGS_PER_LOG
        below = np.arange(-np.ceil(_RINGS_PER_LOG * np.log(reach / innermost) + _RINGS_PER_REACH), 1)
        radius = reach * lambertw(ratio * np.exp(ratio + below / _RINGS_PER_LOG)).real / ratio
        area = 2 * np.pi * radius / (_RINGS_PER_LOG / radius + _RINGS_PER_REACH / reach)
        area[[0, -1]] /= 2
        return cls(radius, area)


class Tilt(NamedTuple):
    """For each point, a field's slopes to the north and east, and the chord within which they are of use."""

    north: Floats
    east: Floats
    zone: Floats


class Quadtree:
    """Cells of the cubed sphere, split until none is wider than ``widest`` allows at its centre."""

    def __init__(self, widest: Callable[[Floats], Floats]) -> None:
        face, centre, half = np.arange(6), np.zeros((6, 2)), np.pi / 4
        corners = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
        cells, splits = [], []
        while len(face):
            up, area = on_face(face, *centre.T), (2 * half) ** 2 * area_on_face(*centre.T)
            split = np.sqrt(area) > np.minimum(widest(up), WIDEST_CELL)
            cells.append(np.column_stack([up, area]))
            splits.append(split)
            half /= 2
            face, centre = np.repeat(face[split], 4), (centre[split, None] + half * corners).reshape(-1, 2)
        self._cells, split = np.concatenate(cells), np.concatenate(splits)
        self._first_child = np.where(split, 2 + 4 * np.cumsum(split), 0)
        self._cells[:, 3] = self._sums(np.ones(np.count_nonzero(~split)))

    @property
    def leaves(self) -> Floats:
        """The centres of the smallest cells, at which a field is to be given."""
        return self._cells[self._first_child == 0, :3]

    def cell_means(self, values: Floats) -> Floats:
        """The mean over every cell of a field that is given at the leaves."""
        return self._sums(values) / self._cells[:, 3]

    def ring_means(
        self,
        means: Floats,
        points: Points,
        own: Floats,
        rings: Rings,
        *,
        tilt: Tilt | None = None,
        sharpness: float = 2.0,
    ) -> Floats:
        """For each point and ring: the field's mean, and the means of it times the north and east parts of the
        direction outwards. The shape is (3, points, rings).

        ``own`` is the field at the points. Only departures from it and from its ``tilt`` are summed, so the
        innermost rings, which hold no cell's centre, follow that plane: this integrates the inner zone.
        A cell counts as a whole from ``sharpness`` times its width away.
        """
        axes = np.stack([points.up(), points.north(), points.east()], axis=1)
        sums = np.zeros((len(points), len(rings.radius) + 1, 3))
        local = np.column_stack([own, *(tilt or (0 * own, 0 * own, np.full(len(own), 1e6)))])
        _add_cells(sums, self._cells, self._first_child, means, axes, local, rings.radius[-1], sharpness)
        result = np.moveaxis(sums[:, :-1], 2, 0) * (rings.radius**2 / rings.area)
        inner = np.maximum(1 - (rings.radius / local[:, 3:]) ** 2, 0) ** 2
        result[0] += own[:, None] * inner
        result[1:] += local.T[1:3, :, None] * rings.radius / 2 * inner
        return result

    def _sums(self, values: Floats) -> Floats:
        sums = self._cells[:, 3].copy()
        sums[self._first_child == 0] *= values
        _add_children(sums, self._first_child)
        return sums


@compiled()
def _add_children(sums: Floats, first_child: Integers) -> None:
    for cell in range(len(sums) - 1, -1, -1):
        child = first_child[cell]
        if child:
            sums[cell] = sums[child] + sums[child + 1] + sums[child + 2] + sums[child + 3]


@compiled_fast
def _add_cells(
    sums: Floats,
    cells: Floats,
    first_child: Integers,
    means: Floats,
    axes: Floats,
    local: Floats,
    reach: float,
    sharpness: float,
) -> None:
    waiting, shares = np.empty(256, np.int64), np.empty(256)
    last = sums.shape[1] - 2
    for i in range(len(local)):
        own, tilt_north, tilt_east, zone = local[i]
        for face in range(6):
            waiting[face], shares[face] = face, 1.0
        count = 6
        while count:
            count -= 1
            cell, share = waiting[count], shares[count]
            x, y, z = (
                cells[cell, 0] - axes[i, 0, 0],
                cells[cell, 1] - axes[i, 0, 1],
                cells[cell, 2] - axes[i, 0, 2],
            )
            area = cells[cell, 3]
            chord, width = np.sqrt(x * x + y * y + z * z + 1e-30), np.sqrt(area)
            if chord - width > reach:
                continue
            if first_child[cell]:
                # A cell hands over to its children by degrees, so that the means have no steps.
                opened = min(max(sharpness + 1 - min(chord, reach / 3) / width, 0.0), 1.0)
                if opened > 0:
                    for child in range(4):
                        waiting[count], shares[count] = first_child[cell] + child, share * opened
                        count += 1
                    share *= 1 - opened
            if share == 0 or chord > reach:
                continue
            place = last + _RINGS_PER_LOG * np.log(chord / reach) + _RINGS_PER_REACH * (chord / reach - 1)
            if place < 0:
                continue
            ring = int(place)
            north = (x * axes[i, 1, 0] + y * axes[i, 1, 1] + z * axes[i, 1, 2]) / chord
            east = (x * axes[i, 2, 0] + y * axes[i, 2, 1] + z * axes[i, 2, 2]) / chord
            plane = own + (tilt_north * north + tilt_east * east) * chord
            plane *= max(1 - (chord / zone) ** 2, 0.0) ** 2
            weight = share * (means[cell] - plane) * area / max(chord * chord, area / 4)
            for step in range(2):
                part = weight * (place - ring if step else ring + 1 - place)
                sums[i, ring + step, 0] += part
                sums[i, ring + step, 1] += part * north
                sums[i, ring + step, 2] += part * east
