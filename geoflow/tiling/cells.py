"""Cells of an equiangular cubed sphere, in which a pole and the dateline are ordinary places.

A face is halved again and again, across its two axes in turn. A position's code is its face and the half
that it falls in at each level. So the stations of any cell are one range of a list sorted by code.
"""

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers

LEVELS = 52
# For each face: its centre, and its two axes.
AXES = np.array(
    [sign * np.roll(np.eye(3), axis, axis=1) for axis in range(3) for sign in (1.0, -1.0)], dtype=np.float64
)


def cell_codes(up: Floats) -> Integers:
    """The codes of the finest cells, 15 cm wide, that hold the unit vectors."""
    axis = np.abs(up).argmax(axis=1)
    x, y, z = (np.take_along_axis(up, (axis[:, None] + step) % 3, axis=1)[:, 0] for step in range(3))
    side = 1 << (LEVELS // 2)
    first, second = (
        np.clip(((np.arctan(each / x) * 2 / np.pi + 0.5) * side).astype(np.int64), 0, side - 1)
        for each in (y, z)
    )
    return ((2 * axis + (x < 0)) << LEVELS) | (_every_other_bit(first) << 1) | _every_other_bit(second)


def on_face(face: Integers | int, first: Floats, second: Floats) -> Floats:
    """Unit vectors for angles in radians from a face's centre, along each of its two axes."""
    plane = np.stack([np.ones_like(first), np.tan(first), np.tan(second)], -1)
    vectors = np.einsum("...i,...ij->...j", plane, AXES[face])
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def area_on_face(first: Floats, second: Floats) -> Floats:
    """The solid angle that a square radian of those two angles covers there."""
    across, along = np.tan(first) ** 2, np.tan(second) ** 2
    return (1 + across) * (1 + along) / (1 + across + along) ** 1.5


def _every_other_bit(value: Integers) -> Integers:
    for shift in (16, 8, 4, 2, 1):
        value = (value | (value << shift)) & ((1 << 64) // ((1 << shift) + 1))
    return value


def cell_span(level: int) -> int:
    """How many codes a cell of that level holds."""
    return 1 << (LEVELS - level)


def cell_size(level: int) -> float:
    """The root of a cell's area, roughly, in radians."""
    return np.pi / 2 * 2 ** (-level / 2)
