"""The covariance between any two sites, from a sum of scaled spectra."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from geoflow.covariance.kernel.assembly import accumulate
from geoflow.covariance.kernel.operators import Atoms, Operators, compile_sites
from geoflow.covariance.kernel.spectra import Spectrum
from geoflow.covariance.kernel.tables import (
    NOTHING_PENDING,
    DistanceAxis,
    KernelTable,
    Patches,
    Pending,
    merge,
    table,
)
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.geodesy.sites import Sites

# From about this many elements on, merging two tables costs less than looking up both.
_LOOKUPS_TO_MERGE = 200_000


class Component(NamedTuple):
    """A spectrum times ``scale``, in m4 s-4, on a Bjerhammar sphere ``depth`` metres below the kernel's."""

    spectrum: Spectrum
    scale: float
    depth: float = 0.0


class Placement(NamedTuple):
    """Which elements to compute: those of row i and columns [first[i], last[i]), at base[i] + column."""

    base: Integers
    first: Integers
    last: Integers
    size: int

    @classmethod
    def whole(cls, rows: int, columns: int) -> "Placement":
        return cls(
            np.arange(rows) * columns, np.zeros(rows, np.int64), np.full(rows, columns), rows * columns
        )

    @classmethod
    def upper(cls, size: int) -> "Placement":
        return cls(np.arange(size) * size, np.arange(size), np.full(size, size), size * size)


@dataclass(frozen=True, eq=False)
class Kernel:
    """The covariance of T, and of every quantity through its operator. Results are in SI.

    A point lies at ``radius`` plus its height. ``floor`` is the lowest height at which the kernel itself is
    used, and must lie above every Bjerhammar sphere. ``span`` is the largest distance, in radians, at which
    full accuracy is needed: a part in 10^6 of the variance.
    """

    components: tuple[Component, ...]
    radius: float = MEAN_RADIUS
    floor: float = 0.0
    span: float = 0.1
    _merged: dict[tuple, tuple[Patches, Pending]] = field(default_factory=dict, init=False, repr=False)

    def operators(self, sites: Sites, *, mismatch: bool = False) -> Operators:
        """The sites in the form that the other methods read. Keep it to use it more than once."""
        return compile_sites(sites, self.radius, self.floor, mismatch=mismatch)

    def cross(self, left: Operators, right: Operators) -> Floats:
        """The covariances of all rows on the left with all on the right."""
        rows, columns = len(left), len(right)
        return self.elements(left, right, Placement.whole(rows, columns)).reshape(rows, columns)

    def upper(self, operators: Operators) -> Floats:
        """The covariance matrix of the rows, with zeros below its diagonal."""
        size = len(operators)
        return self.elements(operators, operators, Placement.upper(size)).reshape(size, size)

    def variances(self, operators: Operators) -> Floats:
        """The diagonal of that matrix."""
        row = np.arange(len(operators))
        return self.elements(operators, operators, Placement(np.zeros_like(row), row, row + 1, len(row)))

    def elements(self, left: Operators, right: Operators, placement: Placement) -> Floats:
        """The covariances that the placement names, in a flat array."""
        out = np.zeros(placement.size)
        lookups = int((placement.last - placement.first).sum())
        axis = DistanceAxis.of(self.span, max(each.spectrum.ringing_degree for each in self.components))
        for ours in left.groups:
            for theirs in right.groups:
                if not (len(ours.row) and len(theirs.row)):
                    continue
                atoms = ours.row, ours.geometry, theirs.row, theirs.starts, theirs.geometry
                for paired in range(min(ours.spin, theirs.spin) + 1):
                    spins = ours.spin, theirs.spin, paired
                    for patches, pending, scale, shift in self._tables(ours, theirs, paired, axis, lookups):
                        arguments: list[Any] = [*atoms, spins, *patches, pending, *axis[:2], scale, shift]
                        accumulate(out, placement.base, placement.first, placement.last, *arguments)
        return out

    def _tables(
        self, ours: Atoms, theirs: Atoms, paired: int, axis: DistanceAxis, lookups: int
    ) -> list[tuple[Patches, Pending, float, float]]:
        polynomial = tuple(np.convolve(ours.polynomial, theirs.polynomial).tolist())
        derivative = ours.spin + theirs.spin - paired
        lowest, highest = ours.lowest + theirs.lowest, ours.highest + theirs.highest
        sources = [
            (
                table(spectrum, polynomial, derivative, axis),
                float(scale),
                float(spectrum.offset - 2 * np.log1p(-depth / self.radius)),
            )
            for spectrum, scale, depth in self.components
        ]

        def apart(each: KernelTable, scale: float, shift: float) -> tuple[Patches, Pending, float, float]:
            return each.patches(lowest + shift, highest + shift), NOTHING_PENDING, scale, shift

        if len(sources) == 1 or lookups < _LOOKUPS_TO_MERGE:
            return [apart(*each) for each in sources]
        (main, _, scale, shift), other_shift = apart(*sources[0]), sources[-1][2]
        key = polynomial, derivative, main.first, len(main.coefficients)
        if key not in self._merged:
            others = [each[:2] for each in sources[1:] if each[2] == other_shift]
            self._merged[key] = merge(main, scale, others, other_shift - shift)
        return [
            (*self._merged[key], 1.0, shift),
            *(apart(*each) for each in sources[1:] if each[2] != other_shift),
        ]
