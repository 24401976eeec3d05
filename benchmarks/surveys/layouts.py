"""Where a survey's stations lie, as rows and columns of its landscape."""

from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from benchmarks.surveys.landscape import SIDE, Landscape

ON_LAND, ON_TRACKS = ("scattered", "roads", "valleys"), ("ship", "aircraft")


def land_nodes(land: Landscape, width: float) -> Any:
    """The dry nodes within the survey's square."""
    inside = np.abs(np.arange(SIDE) - (SIDE - 1) / 2) * land.cell <= width / 2
    return np.argwhere(np.outer(inside, inside) & (land.height > 0))


def on_land(generator: np.random.Generator, layout: str, land: Landscape, width: float, count: int) -> Any:
    nodes = land_nodes(land, width)
    relief = land.height - gaussian_filter(land.height, max(min(width / 10, 6000) / land.cell, 1.5))
    if layout == "roads":
        nodes = nodes[_roads(generator, relief, nodes)[tuple(nodes.T)]]
    elif layout == "valleys":
        below = relief[tuple(nodes.T)]
        nodes = nodes[below <= np.quantile(below, generator.uniform(0.2, 0.5))]
    return generator.permutation(nodes)[:count]


def _roads(generator: np.random.Generator, relief: Any, nodes: Any) -> Any:
    """Roads that start at random nodes, and bend towards the lower ground."""
    paved = np.zeros((SIDE, SIDE), bool)
    for place in generator.choice(nodes, generator.integers(4, 16)) * 1.0:
        heading = generator.uniform(0, 2 * np.pi)
        for _ in range(np.ptp(nodes[:, 0]) + 1):
            paved[tuple(np.rint(place).astype(int))] = True
            headings = heading + generator.normal(0, 0.5, 3)
            ahead = np.clip(place + np.column_stack([np.cos(headings), np.sin(headings)]), 0, SIDE - 1)
            best = np.argmin(relief[tuple(np.rint(ahead).astype(int).T)])
            place, heading = ahead[best], 0.85 * heading + 0.15 * headings[best]
    return paved


def on_tracks(generator: np.random.Generator, land: Landscape, width: float, count: int) -> tuple[Any, Any]:
    """Parallel lines and two ties, in the order in which they are run, and each station's line."""
    lines, half = int(np.clip(np.sqrt(count / 12), 3, 12)), width / land.cell / 2
    along = np.linspace(-half, half, count // (lines + 2))
    tracks = [
        (np.full(len(along), at), along[:: (-1) ** line])
        for line, at in enumerate(np.linspace(-half, half, lines))
    ]
    tracks += [(along, np.full(len(along), at * half)) for at in (-0.6, 0.5)]
    turn = generator.uniform(-0.1, 0.1)
    places = np.hstack(tracks).T @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    return places + (SIDE - 1) / 2, np.repeat(np.arange(len(tracks)), len(along))
