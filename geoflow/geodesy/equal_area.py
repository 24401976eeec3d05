"""Rapp's equal-area blocks: bands of one height, each cut into as many blocks as its length allows."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from geoflow.geodesy.arrays import Columns, Floats
from geoflow.geodesy.points import Points


@dataclass(frozen=True, eq=False)
class Blocks(Columns):
    """The centres and the sides of blocks, in degrees."""

    longitude: Floats
    latitude: Floats
    width: Floats
    height: Floats

    @classmethod
    def holding(cls, longitude: Floats, latitude: Floats, size: float, *, at_most: bool = False) -> Self:
        """The blocks in which the positions lie, each once. They are of about that size, or ``at_most`` of it."""
        whole = np.ceil if at_most else np.rint
        bands = max(int(whole(180 / size)), 1)
        height = 180 / bands
        band = np.minimum(np.floor((latitude + 90) / height), bands - 1)
        middle = (band + 0.5) * height - 90
        count = whole(2 * bands * np.cos(np.radians(middle)))
        column = np.floor(longitude % 360 / 360 * count) % count
        first = np.unique(band * 2 * bands + column, return_index=True)[1]
        width = 360 / count[first]
        return cls((column[first] + 0.5) * width, middle[first], width, np.full(len(first), height))

    def widened(self) -> Self:
        """These blocks and all that touch them."""
        east, north = np.meshgrid([-1, -0.4, 0, 0.4, 1], [-1, 0, 1])
        longitude = self.longitude[:, None] + self.width[:, None] * east.ravel()
        latitude = np.clip(self.latitude[:, None] + self.height[:, None] * north.ravel(), -90, 90)
        return self.holding(longitude.ravel(), latitude.ravel(), self.height[0])

    @property
    def areas(self) -> Floats:
        """Solid angles."""
        return (
            2
            * np.radians(self.width)
            * np.cos(np.radians(self.latitude))
            * np.sin(np.radians(self.height) / 2)
        )

    def quadrature(self, side: int) -> tuple[Points, Floats]:
        """Gauss's ``side`` by ``side`` nodes of each block in turn, and the weights of its mean in a row."""
        nodes, weights = np.polynomial.legendre.leggauss(side)
        latitude = self.latitude[:, None] + self.height[:, None] / 2 * np.repeat(nodes, side)
        longitude = self.longitude[:, None] + self.width[:, None] / 2 * np.tile(nodes, side)
        weight = np.outer(weights, weights).ravel() * np.cos(np.radians(latitude))
        return Points(longitude, latitude), weight / weight.sum(axis=1, keepdims=True)
