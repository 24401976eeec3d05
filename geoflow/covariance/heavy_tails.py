"""Noise with heavy tails, and a field that is rougher in some places than in others."""

from dataclasses import dataclass

import numpy as np

from geoflow.covariance.neighbourhood import local_sums, usual_spacing
from geoflow.geodesy.arrays import Floats

# The local scale is a mean over this many spacings. That is some 35 stations, and within a tile's margin.
_SPACINGS, _FEWEST_STATIONS = 3.0, 30
# A residual counts up to this many sigmas, and a variance is lowered to this share at most.
_LARGEST, _LEAST_FACTOR = 5.0, 0.1
# The mean of |z|^(2/3) for a normal z. That power is nearly normal itself, so one blunder hardly moves its mean.
_MEAN_ROOT = 0.8024


def doubt(residual: Floats, variance: Floats, threshold: float | Floats) -> Floats:
    """The variance to add to a row whose residual is beyond the threshold. The farther out, the less it pulls."""
    return variance * np.maximum((residual**2 / (variance * threshold**2)) ** 2 - 1, 0.0)


@dataclass(frozen=True, eq=False)
class LocalScale:
    """The factor on variances that the residuals around a place ask for. It is 1 where all are as expected."""

    up: Floats
    excess: Floats
    length: float
    prior_weight: float
    power: int

    @classmethod
    def of(cls, up: Floats, squares: Floats, *, robust: bool = False) -> "LocalScale | None":
        """From the squares of residuals that should have a variance of 1. None if places do not differ."""
        if len(up) < _FEWEST_STATIONS or (length := _SPACINGS * usual_spacing(up)) < 1e-9:
            return None
        squares = np.minimum(squares, _LARGEST**2)
        excess = (np.cbrt(squares) / _MEAN_ROOT if robust else squares) - 1
        weight, (sums,) = local_sums(up, up, excess[None], length)
        # What a station shares with its neighbours belongs to the place, and the rest is chance.
        shared = excess * (sums - excess) / weight
        between = shared.mean() - 2 * shared.std() / len(up) ** 0.5
        return (
            cls(up, excess, length, 0.4 * excess.var() / between, 3 if robust else 1) if between > 0 else None
        )

    def at(self, up: Floats) -> Floats:
        weight, (sums,) = local_sums(up, self.up, self.excess[None], self.length)
        return np.maximum((1 + sums / (weight + self.prior_weight)) ** self.power, _LEAST_FACTOR)
