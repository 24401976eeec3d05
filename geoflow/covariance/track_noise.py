"""Noise that is correlated along a ship's or an aircraft's track.

It has two parts. One is smooth over a ``length``, as a filter leaves it. The other is the level of the track,
which wanders slowly, and shows where tracks cross.
"""

from dataclasses import dataclass

import numpy as np

from geoflow.covariance.kernel.kernel import Placement
from geoflow.covariance.observations import Observations
from geoflow.covariance.shared_errors import decay
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.linalg.compiling import compiled_fast

# In metres: a few hours of a ship, or a leg of a flight.
_LEVEL_LENGTH = 60_000.0


@dataclass(frozen=True, eq=False)
class TrackNoise:
    """An element for each of the ``sources``."""

    sources: Integers
    variance: Floats
    length: Floats
    level_variance: Floats

    def add(self, out: Floats, rows: Observations, placement: Placement, *, by_length: bool = False) -> None:
        """Add the covariances among the rows, or their derivatives in the log of the length."""
        which = np.searchsorted(self.sources, rows.source)
        on_track, single = np.isfinite(rows.track), rows.sites.spread == 0
        variance, length, level = (
            self.variance[which],
            self.length[which],
            self.level_variance[which] * (not by_length),
        )
        terms = np.array([variance * on_track * single, 1 / length, level * on_track * single])
        _add(out, *placement[:3], np.where(on_track & single, rows.track, -1e18), terms, by_length)
        if not by_length:
            # A mean is taken to be independent of the others, and to hold as few tracks as it can.
            across = 2 * rows.sites.spread
            left = variance * length / (length + across / 2) + level * _LEVEL_LENGTH / (
                _LEVEL_LENGTH + across
            )
            out[placement.base + np.arange(len(rows))] += left * on_track * ~single


@compiled_fast
def _add(
    out: Floats,
    base: Integers,
    first: Integers,
    last: Integers,
    track: Floats,
    terms: Floats,
    by_length: bool,
) -> None:
    for i in range(len(track)):
        variance, reciprocal, level = terms[0, i], terms[1, i], terms[2, i]
        if variance == 0 and level == 0:
            continue
        here, others, target = (
            track[i],
            track[first[i] : last[i]],
            out[base[i] + first[i] : base[i] + last[i]],
        )
        for j in range(len(others)):
            distance = abs(here - others[j])
            # Cauchy's function is as smooth as filtered noise, and needs no exponential.
            squared = min(distance * reciprocal, 1e6) ** 2 / 3
            smooth = (1 + squared) ** -3 * (6 * squared / (1 + squared) if by_length else 1.0)
            target[j] += variance * smooth + level * decay(distance / _LEVEL_LENGTH)
