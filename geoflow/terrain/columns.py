"""Newton's integral over vertical columns for a unit gravitational constant.

Smooth windows of distance, which sum to 1, share the masses between the near zone and the levels of the
pyramid. No mass ever jumps from one to the next, so the result has no steps as the point moves.

A sum holds either the potential and its gradient (FIRST), or the second derivatives (SECOND).
"""

import math

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.linalg.compiling import compiled_fast

FIRST = ("", "e", "n", "u")
SECOND = ("ee", "ne", "eu", "nn", "nu", "uu")

# A level takes over from the finer one within this many of its own spacings.
REACH = 4.5
_FADE_START = 0.2

# Rows of the table of columns that one point sees.
_EAST, _NORTH, _SAG, _AREA, _BOTTOM, _TOP, _MASS, _DIPOLE = range(8)
_BUFFER = 2000
# A chord that holds the whole sphere.
EVERYWHERE = 100.0
# A sum that is cut off fades out between these shares of its farthest chord, so it ends on average half way.
CUT_START = 0.6
# Below this share of length over distance, five terms give a column's logarithm to a part in 10^11.
_SHORT_COLUMN = 0.1
_Vector = tuple[float, ...]


@compiled_fast
def window(share_of_reach: float) -> float:
    """1 at the point, falling smoothly to 0 at the reach."""
    t = min(max((1.0 - share_of_reach) / (1.0 - _FADE_START), 0.0), 1.0)
    return t * t * t * (10 + t * (6 * t - 15))


@compiled_fast
def sum_near(
    pattern: Floats, density: Floats, bottom: Floats, top: Floats, height: Floats, sums: Floats
) -> None:
    """Add the prisms around each point. ``pattern`` holds their east, north, sag and solid angle."""
    count = pattern.shape[1]
    table = np.zeros((8, count))
    for point in range(len(height)):
        for i in range(count):
            table[_EAST, i], table[_NORTH, i], table[_SAG, i] = pattern[0, i], pattern[1, i], pattern[2, i]
            table[_BOTTOM, i], table[_TOP, i] = bottom[point, i], top[point, i]
            radius = MEAN_RADIUS + (bottom[point, i] + top[point, i]) / 2
            table[_AREA, i] = pattern[3, i] * density[point, i] * radius * radius
        _add_columns(table, count, height[point], sums[point])


@compiled_fast
def cut_off(share_of_farthest: float) -> float:
    return window(1 - (1 - _FADE_START) * (1 - share_of_farthest) / (1 - CUT_START))


@compiled_fast
def sum_far(
    rows: Floats,
    slabs: NDArray[np.float32],
    spacing: float,
    outer: float,
    farthest: float,
    longitude: Floats,
    latitude: Floats,
    height: Floats,
    sums: Floats,
) -> None:
    """Add a block of the pyramid, which hands over to the next level by the chord ``outer``. Angles are in radians.

    ``slabs`` has the nodes of each slab in turn.
    """
    table, inner = np.empty((8, _BUFFER)), REACH * spacing
    nodes, weights = np.empty(_BUFFER, np.uint64), np.empty(_BUFFER)
    for point in range(len(height)):
        count = _gather(rows, spacing, longitude[point], latitude[point], min(outer, farthest), table, nodes)
        for i in range(count):
            chord = math.sqrt(2 * table[_SAG, i])
            weights[i] = (window(chord / outer) - window(chord / inner)) * cut_off(chord / farthest)
            # Keep a node without weight away from the point, where it would give 0 times infinity.
            table[_EAST, i] = table[_EAST, i] if chord > _FADE_START * inner else 1.0
        for slab in slabs:
            for i in range(count):
                node, weight = nodes[i], weights[i]
                table[_BOTTOM, i], table[_TOP, i] = slab[node, 1], slab[node, 2]
                table[_AREA, i] = weight * slab[node, 0]
                table[_MASS, i], table[_DIPOLE, i] = weight * slab[node, 3], weight * slab[node, 4]
            _add_columns(table, count, height[point], sums[point])


@compiled_fast
def _gather(
    rows: Floats,
    spacing: float,
    longitude: float,
    latitude: float,
    chord: float,
    table: Floats,
    nodes: NDArray[np.uint64],
) -> int:
    """List one level's ``nodes`` within a chord of the point, put their directions in the table, and count them."""
    sine, cosine = math.sin(latitude), math.cos(latitude)
    y, span = (latitude - rows[0, 0]) / spacing, 2 * math.asin(min(chord / 2, 1.0)) / spacing
    count = 0
    for row in range(max(math.ceil(y - span), 0), min(math.floor(y + span) + 1, len(rows))):
        around, first_node, stored = int(rows[row, 2]), int(rows[row, 3]), int(rows[row, 4])
        half_rise = math.sin((rows[row, 0] - latitude) / 2)
        row_sag, rise = 2 * half_rise**2, 2 * half_rise * math.sqrt(1 - half_rise**2)
        row_cosine = cosine * (1 - row_sag) - sine * rise
        half_step = np.pi / around
        room = max(chord**2 / 2 - row_sag, 0.0) / max(2 * cosine * row_cosine, 1e-30)
        half_width = math.asin(math.sqrt(min(room, 1.0))) / half_step
        turns = (longitude - rows[row, 1]) / (2 * np.pi)
        x = (turns - np.floor(turns)) * around
        start, stop = math.ceil(x - half_width), math.floor(x + half_width) + 1
        if stop - start >= stored:
            start, stop = 0, stored
        # Half the difference in longitude, advanced from node to node by rotation.
        half_sine, half_cosine = math.sin((start - x) * half_step), math.cos((start - x) * half_step)
        turn_sine = math.sin(half_step)
        turn_cosine = math.sqrt(1 - turn_sine**2)
        for i in range(start, stop):
            column = i + around if i < 0 else i - around if i >= around else i
            if column < stored:
                slot, bulge = np.uint64(count), 2 * row_cosine * half_sine**2
                nodes[slot] = first_node + column
                table[_EAST, slot] = 2 * row_cosine * half_sine * half_cosine
                table[_NORTH, slot], table[_SAG, slot] = rise + sine * bulge, row_sag + cosine * bulge
                count += 1
            half_sine, half_cosine = (
                half_sine * turn_cosine + half_cosine * turn_sine,
                half_cosine * turn_cosine - half_sine * turn_sine,
            )
    return count


@compiled_fast
def _add_columns(table: Floats, count: int, height: float, sums: Floats) -> None:
    """Add columns along the directions (east, north, 1 - sag) of the point's own frame.

    A line of length L, whose ends are at distances that add up to s, has the potential ln((s + L) / (s - L)).
    """
    if len(sums) == len(FIRST):
        _add_first(table, count, height, sums)
    else:
        _add_second(table, count, height, sums)


@compiled_fast
def _towards(table: Floats, i: int, end: float, height: float) -> tuple[float, float, float, float]:
    """The unit vector from the point to one end of a column, and the distance."""
    radius = MEAN_RADIUS + end
    east, north, up = (
        radius * table[_EAST, i],
        radius * table[_NORTH, i],
        end - height - radius * table[_SAG, i],
    )
    distance = math.sqrt(east * east + north * north + up * up)
    return east / distance, north / distance, up / distance, distance


@compiled_fast
def _add_first(table: Floats, count: int, height: float, sums: Floats) -> None:
    potential = east = north = up = 0.0
    shares = np.empty(count)
    for i in range(count):
        be, bn, bu, to_bottom = _towards(table, i, table[_BOTTOM, i], height)
        te, tn, tu, to_top = _towards(table, i, table[_TOP, i], height)
        length, both = table[_TOP, i] - table[_BOTTOM, i], to_bottom + to_top
        line = 2 * table[_AREA, i] * length / ((both + length) * (both - length))
        shares[i] = share = length / both
        square = share * share
        series = 2 * share * (1 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7 + square / 9))))
        potential += table[_AREA, i] * series * (abs(share) < _SHORT_COLUMN)
        slant = te * table[_EAST, i] + tn * table[_NORTH, i] + tu * (1 - table[_SAG, i])
        mass, dipole = table[_MASS, i] / to_top**2, table[_DIPOLE, i] / to_top**3
        potential += (mass - dipole * slant) * to_top
        pull = line + mass - 3 * dipole * slant
        east += line * be + pull * te + dipole * table[_EAST, i]
        north += line * bn + pull * tn + dipole * table[_NORTH, i]
        up += line * bu + pull * tu + dipole * (1 - table[_SAG, i])
    # Apart, so that the loop above runs in vector registers.
    for i in range(count):
        if abs(shares[i]) >= _SHORT_COLUMN:
            potential += table[_AREA, i] * math.log((1 + shares[i]) / (1 - shares[i]))
    for k, value in enumerate((potential, east, north, up)):
        sums[k] += value


@compiled_fast
def _add_second(table: Floats, count: int, height: float, sums: Floats) -> None:
    # Separate totals, so that the loop runs in vector registers.
    ee = ne = eu = nn = nu = uu = 0.0
    for i in range(count):
        b, t = _towards(table, i, table[_BOTTOM, i], height), _towards(table, i, table[_TOP, i], height)
        axis = (table[_EAST, i], table[_NORTH, i], 1 - table[_SAG, i])
        length, both = table[_TOP, i] - table[_BOTTOM, i], b[3] + t[3]
        line = 2 * table[_AREA, i] * length / ((both + length) * (both - length))
        bend = 2 * line * both / ((both + length) * (both - length))
        slant = t[0] * axis[0] + t[1] * axis[1] + t[2] * axis[2]
        mass, dipole = table[_MASS, i] / t[3] ** 3, 3 * table[_DIPOLE, i] / t[3] ** 4
        along_top = line / t[3] + 3 * mass - 5 * dipole * slant
        diagonal = line / b[3] + line / t[3] + mass - dipole * slant
        factors = bend, line / b[3], along_top, dipole
        ee += _element(0, 0, b, t, axis, factors) - diagonal
        ne += _element(0, 1, b, t, axis, factors)
        eu += _element(0, 2, b, t, axis, factors)
        nn += _element(1, 1, b, t, axis, factors) - diagonal
        nu += _element(1, 2, b, t, axis, factors)
        uu += _element(2, 2, b, t, axis, factors) - diagonal
    for k, value in enumerate((ee, ne, eu, nn, nu, uu)):
        sums[k] += value


@compiled_fast
def _element(p: int, q: int, b: _Vector, t: _Vector, axis: _Vector, factors: _Vector) -> float:
    """One element of a column's tensor, from the directions to its bottom and top, and its own."""
    both, bottom, top, dipole = factors
    return (
        both * (b[p] + t[p]) * (b[q] + t[q])
        + bottom * b[p] * b[q]
        + top * t[p] * t[q]
        + dipole * (axis[p] * t[q] + axis[q] * t[p])
    )
