"""A grid carried on into its holes and beyond its edges, until it has become the coarser terrain there."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.arrays import Booleans, Floats
from geoflow.geodesy.smooth_step import smooth_step
from geoflow.terrain.shelf import Arrays
from geoflow.terrain.surface import membrane

# In nodes: the width over which a grid's difference from the coarser one dies away.
MARGIN = 24
# In nodes: how far a block looks. A membrane that narrow forgets what lies twice its width away.
SURROUNDINGS = 64
_FADE = np.array([1, 4, 6, 4, 1]) / 16


def nest(own: NDArray[np.float32], sea: Booleans, is_dry: bool, coarser: Callable[[], Floats]) -> Arrays:
    """A window's heights without holes, given where the holes are ``sea``, and whether negative heights are dry.

    ``solid`` is the land or the sea floor. ``dry`` marks land below sea level, and ``known`` a height that some
    grid has. ``distance`` counts the nodes to one that this grid has. ``coarser()`` gives the rows of
    ``Heights.sample`` for the terrain beneath.
    """
    from scipy.ndimage import distance_transform_cdt

    def distance_to(nodes: Booleans) -> NDArray[Any]:
        found = distance_transform_cdt(~nodes) if nodes.any() else np.full(nodes.shape, MARGIN)
        return np.minimum(found, MARGIN).astype(np.uint8)

    real = np.isfinite(own)
    if real.all() and own.all():
        return {
            "solid": own,
            "dry": is_dry & (own < 0),
            "known": real,
            "distance": np.zeros(own.shape, np.uint8),
        }
    solid, lowest, known = coarser()
    # Models of the land give the sea as exactly 0, which is no reason to fill it with rock.
    sea = (sea & ~real) | ((own == 0) & (solid < lowest) & (known > 0.5))
    real &= ~sea
    distance = distance_to(real)

    def carried(difference: Floats) -> NDArray[Any]:
        return membrane(np.where(real, difference, np.where(distance < MARGIN, np.nan, 0.0)), False)

    offset = carried(own - solid)
    if known.any() and not (known[real] == 1).all():
        # Where two grids only touch, the coarser is a guess under the finer, and must not be bent to fit it.
        offset += known * (carried(known * (own - solid)) - offset)
    solid = np.where(real, own, np.where(sea, known * np.minimum(solid + offset, 0.0), solid + offset))
    dry = np.where(real, is_dry, ~sea & ((lowest < 0) | (is_dry & (known == 0))))
    return {
        "solid": solid.astype(np.float32),
        "dry": dry & (solid < 0),
        "known": real | sea | (known > 0.5),
        "distance": distance_to(real | sea) if sea.any() else distance,
    }


def presence(distance: NDArray[Any]) -> Floats:
    """Of a grid's masses: 1 on its nodes and in small holes. It fades to 0 within five cells of them."""
    from scipy.ndimage import correlate1d

    near = (distance <= len(_FADE) // 2).astype(np.float64)
    return correlate1d(correlate1d(near, _FADE, axis=0, mode="nearest"), _FADE, axis=1, mode="nearest")


def influence(distance: NDArray[Any]) -> Floats:
    """Of a grid on the terrain's shape: 1 wherever it has masses, and 0 at the end of its margin."""
    return smooth_step(2 - 2 * np.arange(MARGIN + 1) / MARGIN)[distance]
