"""A region, a spacing and a height that suit a set of stations."""

import math

import numpy as np

from geoflow.geodesy.arrays import Floats

_SPACINGS = (1, 2, 3, 5, 10, 15, 30, 60, 120, 180, 300, 600, 900, 1800, 3600)  # arcseconds
_MOST_NODES = 200_000
# In metres. Relief of this size is 10 mGal of gravity, far more than the noise of any survey on land.
_HILLS = 100.0


class Coverage:
    """The extent of stations that are added in pieces."""

    def __init__(self) -> None:
        self.count = 0
        self._south, self._north = 90.0, -90.0
        self._west, self._east = np.full(360, np.inf), np.full(360, -np.inf)  # within each degree
        self._heights: list[Floats] = []

    def add(self, longitude: Floats, latitude: Floats, height: Floats) -> None:
        """Longitudes must be in [-180, 180)."""
        self.count += len(longitude)
        self._south, self._north = min(self._south, latitude.min()), max(self._north, latitude.max())
        degree = np.floor(longitude).astype(np.int64) + 180
        np.minimum.at(self._west, degree, longitude)
        np.maximum.at(self._east, degree, longitude)
        self._heights.append(height[:: 1 + len(height) // 1000].copy())

    @property
    def median_height(self) -> float:
        return float(np.median(np.concatenate(self._heights)))

    @property
    def is_hilly(self) -> bool:
        """Whether the middle nine tenths of the heights differ as they do in hills."""
        return bool(np.ptp(np.quantile(np.concatenate(self._heights).clip(0), [0.05, 0.95])) > _HILLS)

    def grid(self) -> tuple[list[float] | str, str]:
        """The catalog's ``region`` and ``spacing``: about two nodes from one station to the next."""
        west, east = self._longitudes()
        width, length = east - west, self._north - self._south
        # One track along a meridian or a parallel has no area, but its grid should.
        least = max(width * math.cos(math.radians((self._south + self._north) / 2)), length, 0.05) / 5
        margins = max(least - width, 0) / 2, max(least - length, 0) / 2
        area = (width + 2 * margins[0]) * (length + 2 * margins[1])
        nodes = np.clip(4 * self.count, 2500, max(_MOST_NODES, self.count))
        seconds = next((step for step in _SPACINGS if step >= 0.9 * 3600 * math.sqrt(area / nodes)), 3600)
        spacing = f"{seconds}sec" if seconds < 60 else f"{seconds // 60}min"
        if width > 300 and length > 140:
            return "global", spacing
        # Limits that are short decimals and also a whole number of steps.
        unit = math.lcm(seconds, 36) / 3600
        south, north = _outward(self._south - margins[1], self._north + margins[1], unit)
        west, east = (-180, 180) if width > 300 else _outward(west - margins[0], east + margins[0], unit)
        return [west, east, max(south, -90), min(north, 90)], spacing

    def _longitudes(self) -> tuple[float, float]:
        """The shortest stretch that holds all stations."""
        used = np.isfinite(self._west)
        west, east = self._west[used], self._east[used]
        first = int(np.argmax(west - np.append(east[-1] - 360, east[:-1])))
        return float(west[first]), float(east[first - 1] + (360 if first else 0))


def _outward(low: float, high: float, unit: float) -> tuple[float, float]:
    return round(math.floor(low / unit + 1e-9) * unit, 2), round(math.ceil(high / unit - 1e-9) * unit, 2)
