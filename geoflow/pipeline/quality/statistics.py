"""Statistics of differences that can be summed over tiles."""

import operator
from dataclasses import dataclass

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.pipeline.quality.records import Moments, Shares


@dataclass(frozen=True)
class Tally:
    """A count, a mean, the sum of squares about it, and the counts within 1, 2 and 3 sigma."""

    count: int = 0
    mean: float = 0.0
    scatter: float = 0.0
    within_one: int = 0
    within_two: int = 0
    within_three: int = 0

    @classmethod
    def of(cls, values: Floats, sigma: Floats | float = 0.0) -> "Tally":
        if not len(values):
            return cls()
        within = (int((np.abs(values) <= multiple * sigma).sum()) for multiple in (1, 2, 3))
        return cls(len(values), float(values.mean()), float(values.var() * len(values)), *within)

    @property
    def _within(self) -> tuple[int, int, int]:
        return self.within_one, self.within_two, self.within_three

    def __add__(self, other: "Tally") -> "Tally":
        count, gap = self.count + other.count, other.mean - self.mean
        share = other.count / max(count, 1)
        scatter = self.scatter + other.scatter + gap**2 * self.count * share
        within = map(operator.add, self._within, other._within)
        return Tally(count, self.mean + gap * share, scatter, *within)

    def moments(self, unit: float) -> Moments:
        """The mean, standard deviation and rms, in a unit of that size."""
        return {
            "mean": self.mean / unit,
            "standard_deviation": (self.scatter / max(self.count - 1, 1)) ** 0.5 / unit,
            "rms": (self.scatter / max(self.count, 1) + self.mean**2) ** 0.5 / unit,
        }

    def shares(self) -> Shares:
        """The count, and the shares within 1, 2 and 3 sigma."""
        return {"count": self.count, "within": [each / max(self.count, 1) for each in self._within]}
