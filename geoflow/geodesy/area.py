"""A range of longitudes and latitudes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoflow.geodesy.arrays import Booleans, Floats
from geoflow.geodesy.points import wrap_longitude

# Degrees by which rounding may have moved an edge.
_SLACK = 1e-9


@dataclass(frozen=True)
class Area:
    """In degrees. ``east`` is never less than ``west``, so it passes 180 where the area does."""

    west: float
    east: float
    south: float
    north: float

    @classmethod
    def around(cls, areas: Iterable["Area"]) -> "Area":
        """The smallest that holds them all. It leaves out the widest gap in longitude."""
        west, east, south, north = np.array([list(vars(area).values()) for area in areas]).T
        start = wrap_longitude(west)
        order = np.argsort(start)
        start, stop = start[order], (start + east - west)[order]
        reached = np.maximum(np.maximum.accumulate(stop), stop.max() - 360)
        gaps = np.append(start[1:], start[0] + 360) - reached
        widest = int(np.argmax(gaps))
        first = float(start[(widest + 1) % len(start)]) if gaps[widest] > _SLACK else -180.0
        return cls(first, first + 360 - max(float(gaps[widest]), 0.0), float(south.min()), float(north.max()))

    @property
    def middle(self) -> float:
        return (self.west + self.east) / 2

    @property
    def width(self) -> float:
        return self.east - self.west

    def grown(self, arc: float) -> "Area":
        """With all that lies within that many degrees of arc."""
        steepest, half = max(abs(self.south), abs(self.north)), 180.0
        if steepest + arc < 90:
            sine = math.sin(math.radians(arc)) / math.cos(math.radians(steepest))
            half = min(self.width / 2 + math.degrees(math.asin(sine)), half)
        return Area(
            self.middle - half, self.middle + half, max(self.south - arc, -90), min(self.north + arc, 90)
        )

    def meets_longitudes(self, west: Any, east: Any) -> Booleans:
        apart = wrap_longitude((west + east) / 2 - self.middle)
        return np.abs(apart) <= (self.width + east - west) / 2 + _SLACK

    def meets_latitudes(self, south: Any, north: Any) -> Booleans:
        return (np.asarray(north) >= self.south - _SLACK) & (np.asarray(south) <= self.north + _SLACK)

    def holds(self, longitude: Floats, latitude: Floats) -> Booleans:
        return self.meets_longitudes(longitude, longitude) & self.meets_latitudes(latitude, latitude)

    def nearest(self, longitude: Floats, latitude: Floats) -> tuple[Floats, Floats]:
        """The positions, with those outside moved to the edge."""
        longitude = np.clip(wrap_longitude(longitude, self.middle - 180), self.west, self.east)
        return longitude, np.clip(latitude, self.south, self.north)
