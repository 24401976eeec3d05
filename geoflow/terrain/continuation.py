"""The harmonic correction, for points below the smooth surface.

The reference model continues the smooth terrain's outer potential downwards as if there were no rock. The
residual masses must be measured against that continuation, not against the potential inside the smooth
terrain. The difference U has Laplacian 4 pi G rho, and vanishes with its gradient on the smooth surface S.
At a depth d = S - z it is

    U = 4 pi G rho (d^2 / (2 q) - d^3 laplacian(S) / (6 q^2) + ...),    q = 1 + slope^2.

Its first term gives the classical 4 pi G rho d of gravity. All quantities derive from this one U.
"""

from collections.abc import Callable, Sequence

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.terrain.neighbourhood import positions_around

_STENCIL_STEP_IN_NODES = 0.2


def continuation_excess(
    names: Sequence[str],
    smooth: Callable[[Floats, Floats], Floats],
    step: float,
    longitude: Floats,
    latitude: Floats,
    height: Floats,
) -> Floats:
    """Derivatives of U (columns) for unit G rho. They are 0 above the surface, whose nodes are ``step`` apart."""
    below = height < smooth(longitude, latitude)
    longitude, latitude, height = longitude[below], latitude[below], height[below]
    angle = _STENCIL_STEP_IN_NODES * np.radians(step)
    north, east = angle * np.mgrid[-2:3, -2:3].reshape(2, -1)
    stencil = np.stack([east, north, 1 - np.sqrt(1 - east**2 - north**2)])
    around = smooth(*positions_around(longitude, latitude, stencil)).reshape(-1, 5, 5)
    surface = _differences(around, angle * MEAN_RADIUS)
    depth = surface[""] - height[:, None, None]
    square = 4 * np.pi / (1 + surface["e"] ** 2 + surface["n"] ** 2)
    cube = -(square**2) / (4 * np.pi) * (surface["ee"] + surface["nn"])
    excess = _differences(square * depth**2 / 2 + cube * depth**3 / 6, angle * MEAN_RADIUS)
    upward = _differences(-square * depth - cube * depth**2 / 2, angle * MEAN_RADIUS)
    excess |= {"u": upward[""], "eu": upward["e"], "nu": upward["n"], "uu": (square + cube * depth)[:, 1, 1]}
    result = np.zeros((len(below), len(names)))
    result[below] = np.stack([excess[name].ravel() for name in names], axis=1)
    return result


def _differences(values: Floats, step: float) -> dict[str, Floats]:
    """Horizontal derivatives on the inner nodes of stencils, whose axes are point, north and east."""
    middle = values[:, 1:-1, 1:-1]
    west, east, south, north = (
        values[:, 1:-1, :-2],
        values[:, 1:-1, 2:],
        values[:, :-2, 1:-1],
        values[:, 2:, 1:-1],
    )
    twist = values[:, 2:, 2:] - values[:, 2:, :-2] - values[:, :-2, 2:] + values[:, :-2, :-2]
    return {
        "": middle,
        "e": (east - west) / (2 * step),
        "n": (north - south) / (2 * step),
        "ee": (east - 2 * middle + west) / step**2,
        "nn": (north - 2 * middle + south) / step**2,
        "ne": twist / (4 * step**2),
    }
