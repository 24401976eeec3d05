"""Random terrain, and the field of its masses by prisms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from choclo.prism import gravity_pot, gravity_u
from numba import njit
from scipy.fft import dctn, idctn

LANDSCAPES = ("plains", "hills", "island", "coast")
SIDE = 384
_RADIUS, _G, _ROCK, _WATER = 6_371_000.0, 6.6743e-11, 2670.0, 1030.0
# Within this many cells of a point the masses are prisms, and beyond they are vertical lines.
_NEAR = 3


@dataclass(frozen=True)
class Landscape:
    """``height`` is by row and column, on a grid whose step is ``cell`` metres at its centre.

    Each layer is a density, its top, and the smooth surface that the reference model is taken to hold already.
    """

    longitude: Any
    latitude: Any
    cell: float
    height: Any
    layers: list[tuple[float, Any, Any]]

    @classmethod
    def draw(
        cls, generator: np.random.Generator, kind: str, centre: tuple[float, float], width: float, degree: int
    ) -> "Landscape":
        """Around a survey ``width`` metres wide, on a reference of that degree."""
        cell = max(1.6 * width, width + 30_000) / SIDE
        place = (np.arange(SIDE) - (SIDE - 1) / 2) * cell
        wavenumber = np.hypot(*np.meshgrid(*[np.arange(SIDE) * np.pi / (SIDE * cell)] * 2))
        # Relief has an rms of 1 over all wavelengths, and most of it lies near 40 km.
        corner = 2 * np.pi / 40_000
        amplitude = np.sqrt(4 * np.pi * 0.8) / (corner * cell) * (1 + (wavenumber / corner) ** 2) ** -0.9
        amplitude *= np.exp(-((wavenumber * cell / 2) ** 4))
        relief = idctn(amplitude * generator.normal(size=(SIDE, SIDE)), norm="ortho")
        size = generator.uniform(5, 30) if kind == "plains" else generator.uniform(100, 450)
        if kind == "island":
            distance = np.hypot(place, place[:, None]) / (0.55 * width)
            peak = min(generator.uniform(800, 2500), 0.12 * width)
            height = peak * np.maximum(1 - distance, -1.5) + min(size, peak / 5) * relief
        elif kind == "coast":
            slope = np.tanh(place / max(0.3 * width, 10_000))
            height = 2 * size * slope + size * (relief - relief[SIDE // 2, SIDE // 2]) * np.abs(slope) / 2
        else:
            height = size * (relief - relief.min()) + generator.uniform(10, 300)
        kept = 1 / (1 + (wavenumber * _RADIUS / degree) ** 24)
        edge = np.sin(np.pi / 2 * np.minimum((place[-1] - np.abs(place)) / (0.1 * SIDE * cell), 1)) ** 2

        def smooth(top: Any) -> Any:
            return idctn(kept * dctn(top))

        height = smooth(height) + np.outer(edge, edge) * (height - smooth(height))
        tops = [(_WATER, np.maximum(height, 0)), (_ROCK - _WATER, height)]
        longitude = centre[0] + np.degrees(place / _RADIUS) / np.cos(np.radians(centre[1]))
        layers = [
            (density, top, smooth(top)) for density, top in (tops if height.min() < 0 else [(_ROCK, height)])
        ]
        return cls(longitude, centre[1] + np.degrees(place / _RADIUS), cell, height, layers)

    def field(self, row: Any, column: Any, height: Any, *, potential: bool = False) -> Any:
        """Gravity or the potential in SI, at places that may lie between the rows and columns."""
        latitude = np.radians(np.interp(row, np.arange(len(self.latitude)), self.latitude))
        across = np.radians(self.longitude[1] - self.longitude[0]) * _RADIUS * np.cos(latitude)
        total = np.zeros(len(row))
        for density, top, smooth in self.layers:
            total += density * _sum(
                top, smooth, row * 1.0, column * 1.0, height, across, self.cell, potential
            )
            # A model is continued harmonically into its smooth terrain.
            depth = np.maximum(smooth[np.rint(row).astype(int), np.rint(column).astype(int)] - height, 0)
            total -= 2 * np.pi * _G * density * (depth**2 if potential else 2 * depth)
        return total


@njit(fastmath=True, error_model="numpy")
def _lines(
    top: Any, bottom: Any, first: float, step: float, north: float, up: float, potential: bool
) -> float:
    """Of a run of cells in a row, the first of which lies that far east."""
    total = 0.0
    for j in range(0 if potential else len(top)):
        squared = north**2 + (first + j * step) ** 2
        total += 1 / np.sqrt(squared + (top[j] - up) ** 2) - 1 / np.sqrt(squared + (bottom[j] - up) ** 2)
    for j in range(len(top) if potential else 0):
        squared, upper, lower = north**2 + (first + j * step) ** 2, top[j] - up, bottom[j] - up
        total += np.log((upper + np.sqrt(squared + upper**2)) / (lower + np.sqrt(squared + lower**2)))
    return total


@njit
def _sum(
    top: Any, bottom: Any, row: Any, column: Any, up: Any, across: Any, along: float, potential: bool
) -> Any:
    result = np.zeros(len(row))
    for at in range(len(row)):
        step = across[at]
        for i in range(len(top)):
            north, start, stop = (i - row[at]) * along, 0, 0
            if abs(i - row[at]) <= _NEAR:
                start, stop = (
                    max(round(column[at]) - _NEAR, 0),
                    min(round(column[at]) + _NEAR + 1, top.shape[1]),
                )
            for first, end in ((0, start), (stop, top.shape[1])):
                run = top[i, first:end], bottom[i, first:end], (first - column[at]) * step
                result[at] += _G * along * step * _lines(*run, step, north, up[at], potential)
            for j in range(start, stop):
                east, low, high = (
                    (j - column[at]) * step,
                    min(top[i, j], bottom[i, j]),
                    max(top[i, j], bottom[i, j]),
                )
                sides = east - step / 2, east + step / 2, north - along / 2, north + along / 2
                prism = (0.0, 0.0, up[at], *sides, low, high, np.sign(top[i, j] - bottom[i, j]))
                result[at] += gravity_pot(*prism) if potential else -gravity_u(*prism)
    return result
