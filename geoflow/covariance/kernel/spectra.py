"""Degree variances, and their Legendre sums.

A spectrum k_n stands for the kernel  sum k_n exp(-(n + 1) z) P_n(t),  where t is the cosine of the distance
and z = log(r r' / R^2). A pair of quantities needs it times a polynomial in n + 1, and differentiated in t.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import comb, prod

import numpy as np
from numpy.polynomial import polynomial as polynomials

from geoflow.geodesy.arrays import Floats
from geoflow.linalg.compiling import compiled, compiled_fast

Polynomial = tuple[float, ...]

# Degrees up to here are summed term by term: the integral below converges too slowly for them.
_EXPLICIT_DEGREES = 30
_QUADRATURE_STEP = 0.45


class Spectrum(ABC):
    """Degree variances of the potential, up to a scale. Equal spectra share their tables."""

    @property
    @abstractmethod
    def offset(self) -> float:
        """What is added to z to keep a table's axis positive."""

    @property
    @abstractmethod
    def ringing_degree(self) -> int:
        """The degree of the spectrum's sharp edge, at whose wavelength the kernel oscillates."""

    @abstractmethod
    def variances(self, degree: Floats) -> Floats:
        """k_n at those degrees."""

    @abstractmethod
    def sum(self, polynomial: Polynomial, derivative: int, z: Floats, chord_squared: Floats) -> Floats:
        """The sum for each z (rows) and each squared chord of the unit sphere (columns)."""


@dataclass(frozen=True)
class ListedSpectrum(Spectrum):
    """A finite list of degree variances from degree 0, held as bytes so that it can be a key.

    A part of a longer list has that list's ``last_degree``, so that the tables of all parts have the same cells.
    """

    packed: bytes
    last_degree: int = 0

    @classmethod
    def of(cls, variances: Floats, last_degree: int = 0) -> "ListedSpectrum":
        return cls(np.trim_zeros(np.asarray(variances, dtype=np.float64), "b").tobytes(), last_degree)

    @property
    def ringing_degree(self) -> int:
        return max(len(self.packed) // 8 - 1, self.last_degree, 1)

    @property
    def offset(self) -> float:
        return min(4 / self.ringing_degree, 0.05)

    def variances(self, degree: Floats) -> Floats:
        values = np.append(np.frombuffer(self.packed), 0.0)
        return values[np.minimum(degree, len(values) - 1).astype(np.int64)]

    def sum(self, polynomial: Polynomial, derivative: int, z: Floats, chord_squared: Floats) -> Floats:
        return _series(np.frombuffer(self.packed), polynomial, derivative, z, chord_squared)


@dataclass(frozen=True)
class Tail(Spectrum):
    """k_n = 1 / product(n - pole), from ``first_degree`` to infinity. It has no pole, or two or more.

    Such a k_n is an integral of exp(-n x) over x, so its kernel is a mixture of the closed kernels of point
    masses at greater depths. The trapezoidal rule in log x gives that mixture to 1 part in 10^8. The degrees
    below the first are then taken out with the mixture's own k_n, so that they cancel to rounding.
    """

    poles: tuple[float, ...]
    first_degree: int

    @property
    def offset(self) -> float:
        return 0.0

    @property
    def ringing_degree(self) -> int:
        return max(self.first_degree, 1)

    def variances(self, degree: Floats) -> Floats:
        safe = np.maximum(degree, self.first_degree).astype(np.float64)
        return (degree >= self.first_degree) / prod(
            (safe - pole for pole in self.poles), start=np.ones_like(safe)
        )

    def sum(self, polynomial: Polynomial, derivative: int, z: Floats, chord_squared: Floats) -> Floats:
        degree = np.arange(max(self.first_degree, _EXPLICIT_DEGREES), dtype=np.float64)
        depth, weight = self._mixture(z.min(), len(degree))
        correction = self.variances(degree) - np.exp(-np.outer(degree + 1, depth)) @ weight
        total = _series(correction, polynomial, derivative, z, chord_squared)
        deeper = z[:, None] + depth
        factors = _point_mass_factors(polynomial, derivative, deeper) * weight[:, None]
        _add_point_masses(total, factors, 4 * np.sinh(deeper / 2) ** 2, derivative, chord_squared)
        return total

    def _mixture(self, lowest_z: float, first: int) -> tuple[Floats, Floats]:
        """Depths x and weights w with k_n = sum w exp(-(n + 1) x) from degree ``first`` on."""
        if not self.poles:
            return np.zeros(1), np.ones(1)
        deepest = 32 / (first - max(self.poles))
        depth = np.exp(
            np.arange(np.log(deepest), np.log(min(lowest_z, deepest / 32) * 1e-5), -_QUADRATURE_STEP)
        )
        density = sum(
            np.expm1(pole * depth) / prod(pole - other for other in self.poles if other != pole)
            for pole in self.poles
        )
        return depth, density * np.exp(depth) * depth * _QUADRATURE_STEP


def _series(
    variances: Floats, polynomial: Polynomial, derivative: int, z: Floats, chord_squared: Floats
) -> Floats:
    above = np.arange(1.0, len(variances) + 1)
    weights = (variances * polynomials.polyval(above, polynomial))[:, None] * np.exp(-np.outer(above, z))
    weights[np.abs(weights) < 1e-200] = 0.0  # Subnormal numbers are slow.
    return legendre_sum(weights, derivative, chord_squared)


@compiled(fastmath=True)
def legendre_sum(weights: Floats, derivative: int, chord_squared: Floats) -> Floats:
    """Sum over n of weights[n, i] times a derivative of P_n, for each column i and each squared chord."""
    total = np.zeros((weights.shape[1], len(chord_squared)))
    first = 1.0
    for order in range(derivative):
        first *= 2 * order + 1
    for start in range(0, len(chord_squared), 256):
        half = chord_squared[start : start + 256] / 2
        size = len(half)
        # Stepping by differences keeps the digits of a short chord, which 1 - chord^2 / 2 would lose.
        current, change = np.full(size, first), np.full(size, first)
        part = np.zeros((weights.shape[1], size))
        for n in range(derivative, len(weights)):
            for i in range(weights.shape[1]):
                weight = weights[n, i]
                for j in range(size):
                    part[i, j] += weight * current[j]
            divisor = 1.0 / (n - derivative + 1)
            for j in range(size):
                change[j] = ((n + derivative) * change[j] - (2 * n + 1) * half[j] * current[j]) * divisor
                current[j] += change[j]
        total[:, start : start + size] = part
    return total


def _point_mass_factors(polynomial: Polynomial, derivative: int, z: Floats) -> Floats:
    """Factors b_i such that the sum for k_n = 1 is D^-(derivative + 1/2) sum b_i D^-i, with D = 2 cosh z - 2 t.

    The generating function gives that form for the polynomial 1. Each power of n + 1/2 is a derivative in
    -z, which Faa di Bruno's formula expands.
    """
    order = len(polynomial) - 1
    shifted = [
        sum(c * comb(i, j) * 0.5 ** (i - j) for i, c in enumerate(polynomial) if i >= j)
        for j in range(order + 1)
    ]
    slopes = (2 * np.cosh(z), -2 * np.sinh(z))
    bell = np.zeros((order + 1, order + 1, *z.shape))
    bell[0, 0] = 1
    for j in range(1, order + 1):
        for step in range(1, j + 1):
            bell[j, 1:] += comb(j - 1, step - 1) * slopes[step % 2] * bell[j - step, :-1]
    falling = np.cumprod([prod(range(1, 2 * derivative, 2)), *(-derivative - 0.5 - np.arange(order))])
    return np.ascontiguousarray(
        np.einsum("j,ji...,i->...i", shifted, bell, falling) * np.exp(-z / 2)[..., None]
    )


@compiled_fast
def _add_point_masses(
    total: Floats, factors: Floats, vertical: Floats, derivative: int, chord_squared: Floats
) -> None:
    size = len(chord_squared)
    reciprocal, term = np.empty(size), np.empty(size)
    for row in range(factors.shape[0]):
        for mass in range(factors.shape[1]):
            for j in range(size):
                reciprocal[j] = 1 / (vertical[row, mass] + chord_squared[j])
                term[j] = 0.0
            for i in range(factors.shape[2] - 1, -derivative - 1, -1):
                factor = factors[row, mass, i] if i >= 0 else 0.0
                for j in range(size):
                    term[j] = term[j] * reciprocal[j] + factor
            for j in range(size):
                total[row, j] += term[j] * np.sqrt(reciprocal[j])
