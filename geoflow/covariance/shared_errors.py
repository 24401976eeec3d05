"""Errors that many stations of a source share: an offset, and a part that is correlated as exp(-d / length).

They are no part of the field, so they stay out of the geoid. Where they are estimated, they may as well be the
gravity of valleys that the stations keep to. Predicted gravity therefore keeps the level of the stations near it.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.linalg.lapack import dpstrf

from geoflow.covariance.kernel.kernel import Placement
from geoflow.covariance.neighbourhood import nearest_distance
from geoflow.covariance.observations import Observations
from geoflow.geodesy.arrays import Booleans, Floats, Integers
from geoflow.geodesy.points import MEAN_RADIUS, chords
from geoflow.geodesy.quantities import MILLIGAL
from geoflow.geodesy.sites import Sites, is_gravity
from geoflow.linalg.compiling import compiled_fast

# Beyond this many metres from its stations, a source's level says nothing of gravity.
_FOLLOWED_TO = 50_000.0
# The share of the variance that patterns may miss. It lies in short waves, which hardly reach the geoid.
_LEFT_OUT = 0.03


@dataclass(frozen=True, eq=False)
class SharedErrors:
    """An element for each of the ``sources``. What a user has ``declared`` is error for certain.

    Of the others, only waves count that a ``blur`` of so many metres leaves.
    """

    sources: Integers
    variance: Floats
    length: Floats
    offset_variance: Floats
    declared: Booleans
    blur: float = 0.0

    def add(self, out: Floats, rows: Observations, placement: Placement, *, by_length: bool = False) -> None:
        """Add the covariances among the rows, or their derivatives in the log of the length."""
        which = np.searchsorted(self.sources, rows.source)
        places = _places(rows.sites, np.where(self.declared[which], 0.0, self.blur))
        offset = self.offset_variance[which] * (not by_length)
        terms = np.array([self.variance[which], 1 / self.length[which], offset])
        _add(out, *placement[:3], places, which, terms, places, which, by_length)

    def patterns(self, rows: Observations) -> Floats:
        """Independent errors, a row each, whose sum has nearly that covariance. It is smooth, so they are few."""
        matrix = np.zeros((len(rows), len(rows)))
        self.add(matrix.ravel(), rows, Placement.upper(len(rows)))
        factor, order, rank, _ = dpstrf(
            matrix.T, _LEFT_OUT * matrix.diagonal().max(), lower=True, overwrite_a=True
        )
        return np.ascontiguousarray(np.tril(factor[:, :rank])[np.argsort(order)].T)

    def add_followed(self, cross: Floats, sites: Sites, rows: Observations) -> None:
        """Add to the covariances of predicted gravity with the rows."""
        shares = self.shares(sites, rows)
        for source, share in zip(*shares, strict=True):
            terms = np.outer([self.variance[source], 0, self.offset_variance[source]], share)
            terms[1] = 1 / self.length[source]
            left = _places(sites, self.blur), np.where(share > 0, source, -1), terms
            right = _places(rows.sites, self.blur), np.searchsorted(self.sources, rows.source)
            _add(cross.ravel(), *Placement.whole(*cross.shape)[:3], *left, *right, False)

    def followed_variances(self, sites: Sites, rows: Observations) -> Floats:
        """The variances that go with those."""
        sources, shares = self.shares(sites, rows)
        return (self.variance * np.exp(-self.blur / self.length) + self.offset_variance)[sources] @ shares**2

    def followed_covariance(self, sites: Sites, others: Sites, rows: Observations) -> Floats:
        """And those between two sets of sites."""
        total = np.zeros((len(sites), len(others)))
        for source, ours, theirs in zip(
            *self.shares(sites, rows), self.shares(others, rows)[1], strict=False
        ):
            distance = np.hypot(chords(sites.points.up(), others.points.up()), self.blur)
            each = (
                self.variance[source] * np.exp(-distance / self.length[source]) + self.offset_variance[source]
            )
            total += each * np.outer(ours, theirs)
        return total

    def shares(self, sites: Sites, rows: Observations) -> tuple[Integers, Floats]:
        """The sources that gravity follows, and how far at each site. The nearest and the soundest prevails."""
        gravity, wanted = is_gravity(rows.sites), is_gravity(sites)
        present = np.searchsorted(self.sources, np.unique(rows.source[gravity]))
        size = (self.variance + self.offset_variance)[present]
        followed = (size > 0) & ~self.declared[present]
        if not (followed.any() and wanted.any()):
            return present[:0], np.zeros((0, len(sites)))
        at, stations = (
            each.points.up() * (MEAN_RADIUS + each.points.height)[:, None] for each in (sites, rows.sites)
        )
        distance = np.array(
            [nearest_distance(at, stations[rows.source == each]) for each in self.sources[present]]
        )
        weight = 1 / ((distance / _FOLLOWED_TO) ** 2 + 0.01) ** 2 / (size[:, None] + MILLIGAL**2)
        shares = weight / weight.sum(axis=0) / (1 + (distance / _FOLLOWED_TO) ** 4) * wanted
        return present[followed], shares[followed]


def _places(sites: Sites, blur: Floats | float) -> Floats:
    """In metres. The last row is a mean's squared spread, which adds to its distance from anything."""
    spread = sites.spread**2 + (np.radians(sites.block) * MEAN_RADIUS) ** 2 / 6 + blur**2 / 2
    return np.vstack([MEAN_RADIUS * sites.points.up().T, spread]).copy()


@njit(inline="always")
def decay(x: float) -> float:
    """exp(-x) to 3 parts in 10^4, in a form that compiles to vectors and is itself a valid covariance."""
    value = 1 / (1 + min(x, 50.0) / 1024)
    for _ in range(10):
        value *= value
    return value


@compiled_fast
def _add(
    out: Floats,
    base: Integers,
    first: Integers,
    last: Integers,
    left: Floats,
    left_source: Integers,
    terms: Floats,
    right: Floats,
    right_source: Integers,
    by_length: bool,
) -> None:
    for i in range(left.shape[1]):
        variance, reciprocal, offset, source = terms[0, i], terms[1, i], terms[2, i], left_source[i]
        if variance == 0 and offset == 0:
            continue
        x, y, z, spread, start, stop = left[0, i], left[1, i], left[2, i], left[3, i], first[i], last[i]
        xs, ys, zs, spreads = (
            right[0, start:stop],
            right[1, start:stop],
            right[2, start:stop],
            right[3, start:stop],
        )
        target, sources = out[base[i] + start : base[i] + stop], right_source[start:stop]
        for j in range(stop - start):
            ratio = reciprocal * np.sqrt(
                (x - xs[j]) ** 2 + (y - ys[j]) ** 2 + (z - zs[j]) ** 2 + spread + spreads[j]
            )
            value = variance * decay(ratio) * (ratio if by_length else 1.0) + offset
            target[j] += value if sources[j] == source else 0.0
