"""What a fit is to find, with its prior, and what it found. Values are in SI, and are fitted as logs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoflow.geodesy.arrays import Floats

# Degrees of freedom of a prior's tail.
HEAVY, NORMAL = 4.0, 1e6


class Unknown(NamedTuple):
    """Its log has a prior of that ``sigma`` around the log of ``usual``, with these ``tails`` below and above."""

    key: str
    usual: float
    sigma: float
    lowest: float
    highest: float
    start: float | None = None
    tails: tuple[float, float] = (HEAVY, HEAVY)

    def fixed(self, value: float) -> "Unknown":
        return self._replace(lowest=value, highest=value)


@dataclass(frozen=True, eq=False)
class Estimates:
    """The logs of the unknowns that were fitted, and the inverse of their covariance."""

    keys: tuple[str, ...]
    logs: Floats
    precision: Floats

    def values(self) -> Mapping[str, float]:
        return dict(zip(self.keys, np.exp(self.logs).tolist(), strict=True))


def pool(estimates: Sequence[Estimates], weights: Floats) -> dict[str, float]:
    """A weighted mean, in which each fit counts for what it could see, and unknowns that trade off stay in step."""
    keys = sorted({key for each in estimates for key in each.keys})
    precision, total = np.zeros((len(keys), len(keys))), np.zeros(len(keys))
    lowest, highest = np.full(len(keys), np.inf), np.full(len(keys), -np.inf)
    for each, weight in zip(estimates, weights, strict=True):
        at = np.searchsorted(keys, each.keys).astype(np.int64)
        precision[np.ix_(at, at)] += weight * each.precision
        total[at] += weight * each.precision @ each.logs
        lowest[at], highest[at] = np.minimum(lowest[at], each.logs), np.maximum(highest[at], each.logs)
    logs = np.clip(np.linalg.solve(precision, total), lowest, highest)
    return dict(zip(keys, np.exp(logs).tolist(), strict=True))
