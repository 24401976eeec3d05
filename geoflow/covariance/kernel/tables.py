"""Kernels tabulated as bicubic patches over the squared chord and z.

Both axes are cut into octaves, and each octave into equal cells. The leading bits of a floating-point number
are then its cell, and the rest its place in the cell: a look-up needs no logarithm and no square root.
Depth only shifts z and scale only multiplies, so one table serves every tile and every step of a fit.
"""

import threading
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from geoflow.covariance.kernel.spectra import Polynomial, Spectrum
from geoflow.geodesy.arrays import Booleans, Floats, Integers

Z_BITS = 4
LOWEST_Z_OCTAVE, Z_OCTAVES = -19, 23
LOWEST_CHORD_OCTAVE = -38
# Added to the squared chord, so that coincident points fall in the first cell.
CHORD_OFFSET = 2.0**LOWEST_CHORD_OCTAVE
FIRST_Z_CELL = (1023 + LOWEST_Z_OCTAVE) << Z_BITS

_CUBIC = np.dtype((np.void, 32))
_CELL_NODES = np.array([0.0, 0.25, 0.75, 1.0])
TO_CUBIC = np.linalg.inv(np.vander(_CELL_NODES, increasing=True))
_OCTAVE_NODES = chebyshev.chebpts1(14)
# In radians: a wave's phase at the end of the last octave in which those few nodes stand for all cells.
_SMOOTH_PHASE = 8.0


class DistanceAxis(NamedTuple):
    """The axis of distance: c / (1 - bend c) for the squared chord c, with 2^bits cells an octave.

    Unbent, the last cells span tens of degrees. Bent, they narrow towards the antipode as they do towards 0.
    """

    bits: int
    bend: float
    octaves: int

    @classmethod
    def of(cls, span: float, degree: int) -> "DistanceAxis":
        """Cells widen with distance, and must still follow that degree out to ``span`` radians."""
        bits = 5 if span * degree < 100 else 7
        return cls(bits, 0.0, 40) if span < 1.5 else cls(bits, 1 / (4 + 2.0**-20), 63)

    def smooth_octaves(self, degree: int) -> int:
        """How many octaves end so close that a kernel of that degree does not yet oscillate within one."""
        return (
            int(np.clip(2 * np.log2(_SMOOTH_PHASE / degree), LOWEST_CHORD_OCTAVE, -2)) - LOWEST_CHORD_OCTAVE
        )

    def chords_squared(self, smooth: int) -> Floats:
        """Chebyshev's nodes in that many octaves, and then the four nodes of every cell."""
        few = 2.0 ** (LOWEST_CHORD_OCTAVE + np.arange(smooth))[:, None] * (_OCTAVE_NODES + 3) / 2
        many = _nodes(LOWEST_CHORD_OCTAVE + smooth, self.octaves - smooth, self.bits)
        place = np.r_[few.ravel(), many.ravel()] - CHORD_OFFSET
        return place / (1 + self.bend * place)

    def cubics(self, values: Floats, smooth: int) -> Floats:
        """The coefficients of every cell, from values at those nodes. Both have a row for each z."""
        few, many = np.split(values, [smooth * len(_OCTAVE_NODES)], axis=1)
        parts = (
            few.reshape(-1, len(_OCTAVE_NODES))
            @ _octave_to_cubics(self.bits).reshape(-1, len(_OCTAVE_NODES)).T,
            many.reshape(-1, 4) @ TO_CUBIC.T,
        )
        return np.hstack([part.reshape(len(values), -1) for part in parts])


class Patches(NamedTuple):
    """``coefficients[z cell, chord cell, power in z, power in chord]``, from z cell ``first`` on."""

    coefficients: Floats
    first: int


class Pending(NamedTuple):
    """How to compute each patch of a sum of two tables. Few are ever looked up, so each waits for that.

    A patch is ``scale`` times that of ``main``, plus ``other`` at the four nodes of its z cell: in the z cells
    ``cell[z cell, node]``, with the weights ``powers[z cell, node, power in z]``.
    """

    waiting: Booleans
    main: Floats
    scale: float
    other: Floats
    cell: Integers
    powers: Floats


_NO_PATCHES = np.zeros((0, 0, 4, 4))
NOTHING_PENDING = Pending(
    np.zeros(0, bool), _NO_PATCHES, 0.0, _NO_PATCHES, np.zeros((0, 4), np.int64), np.zeros((0, 4, 4))
)


def z_cell(z: float) -> int:
    """The cell that holds z, kept within the table."""
    cell = int(np.float64(max(z, 2.0**LOWEST_Z_OCTAVE)).view(np.int64) >> (52 - Z_BITS)) - FIRST_Z_CELL
    return min(cell, (Z_OCTAVES << Z_BITS) - 1)


def _nodes(first_octave: int, octaves: int, bits: int) -> Floats:
    """The four nodes of every cell, one cell a row."""
    within = 1 + (np.arange(1 << bits)[:, None] + _CELL_NODES) / (1 << bits)
    return (2.0 ** np.arange(first_octave, first_octave + octaves)[:, None, None] * within).reshape(-1, 4)


@cache
def _octave_to_cubics(bits: int) -> Floats:
    """The matrix from values at an octave's Chebyshev nodes to the cubic of each of its cells."""
    degree = len(_OCTAVE_NODES) - 1
    to_series = np.linalg.inv(chebyshev.chebvander(_OCTAVE_NODES, degree))
    return TO_CUBIC @ chebyshev.chebvander(2 * _nodes(0, 1, bits) - 3, degree) @ to_series


_Z_NODES = _nodes(LOWEST_Z_OCTAVE, Z_OCTAVES, Z_BITS)


class KernelTable:
    """One Legendre sum of one spectrum. A cell of z is computed, and takes memory, when first needed."""

    def __init__(
        self, spectrum: Spectrum, polynomial: Polynomial, derivative: int, axis: DistanceAxis
    ) -> None:
        self._sum = spectrum, polynomial, derivative
        self._axis = axis
        self._coefficients = np.zeros((Z_OCTAVES << Z_BITS, axis.octaves << axis.bits, 4, 4))
        self._ready = np.zeros(len(self._coefficients), bool)
        # Of the octaves that have cells left to fill: the cubics at Chebyshev's nodes of z.
        self._octaves: dict[int, Floats] = {}
        self._lock = threading.Lock()

    def patches(self, lowest: float, highest: float) -> Patches:
        """The patches that cover a range of z plus the spectrum's offset."""
        first, last = z_cell(lowest * (1 - 1e-9)), z_cell(highest * (1 + 1e-9))
        if not self._ready[first : last + 1].all():
            with self._lock:
                for cell in first + np.flatnonzero(~self._ready[first : last + 1]):
                    self._fill(int(cell))
        return Patches(self._coefficients[first : last + 1], first)

    def _fill(self, cell: int) -> None:
        octave, place = divmod(cell, 1 << Z_BITS)
        if octave not in self._octaves:
            spectrum, polynomial, derivative = self._sum
            z = 2.0 ** (LOWEST_Z_OCTAVE + octave) * (_OCTAVE_NODES + 3) / 2 - spectrum.offset
            smooth = self._axis.smooth_octaves(spectrum.ringing_degree)
            values = spectrum.sum(polynomial, derivative, z, self._axis.chords_squared(smooth))
            self._octaves[octave] = self._axis.cubics(values, smooth)
        # Each cubic is one item, so that the transposition moves its four numbers together.
        rows = (_octave_to_cubics(Z_BITS)[place] @ self._octaves[octave]).view(_CUBIC)
        self._coefficients[cell].view(_CUBIC)[..., 0] = rows.T
        self._ready[cell] = True
        if self._ready.reshape(Z_OCTAVES, -1)[octave].all():
            del self._octaves[octave]


_cached_table = lru_cache(maxsize=96)(KernelTable)
_cache_lock = threading.Lock()


def table(spectrum: Spectrum, polynomial: Polynomial, derivative: int, axis: DistanceAxis) -> KernelTable:
    """The process's one table of that sum."""
    with _cache_lock:
        return _cached_table(spectrum, polynomial, derivative, axis)


def merge(
    main: Patches, scale: float, others: list[tuple[KernelTable, float]], shift: float
) -> tuple[Patches, Pending]:
    """One set of patches for the sum of several kernels, each with its scale. The others' z is greater by ``shift``."""
    z = np.maximum(_Z_NODES[main.first : main.first + len(main.coefficients)] + shift, 2.0**LOWEST_Z_OCTAVE)
    source, other_scale = others[0][0].patches(z.min(), z.max()), others[0][1]
    if len(others) > 1:
        total = np.zeros_like(source.coefficients)
        for each, each_scale in others:
            # A cell at a time, because a table can take hundreds of megabytes.
            for into, patches in zip(total, each.patches(z.min(), z.max()).coefficients, strict=True):
                into += each_scale * patches
        source, other_scale = Patches(total, source.first), 1.0
    cell = (z.view(np.int64) >> (52 - Z_BITS)) - FIRST_Z_CELL
    place = (z - _Z_NODES[cell, 0]) / (_Z_NODES[cell, 3] - _Z_NODES[cell, 0])
    powers = other_scale * place[..., None] ** np.arange(4)
    waiting = np.ones(main.coefficients.size // 16, bool)
    pending = Pending(waiting, main.coefficients, scale, source.coefficients, cell - source.first, powers)
    return Patches(np.empty_like(main.coefficients), main.first), pending
