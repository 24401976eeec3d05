"""Sjoberg's generalised kernel (2.5): the potential of an impulse, for each norm of his Table 2.1."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from geoflow.covariance.kernel.spectra import ListedSpectrum, Polynomial, Spectrum, Tail
from geoflow.geodesy.arrays import Floats

Norm = Literal[
    "gravity_anomaly",
    "potential",
    "density_layer",
    "double_layer",
    "gravity_disturbance",
    "deflection",
    "potential_gradient",
    "second_derivative",
    "third_derivative",
    "fourth_derivative",
]


class _Coefficients(NamedTuple):
    """A polynomial in n + 1 over a product of n - pole. ``exact`` is given where that is only its limit."""

    numerator: Polynomial
    poles: tuple[float, ...] = ()
    exact: Callable[[Floats], Floats] | None = None


# k_n = sqrt((2n + 1) c_n) / (n - 1), up to a constant. A tail has no pole or two, hence some spare factors.
_NORMS: dict[Norm, _Coefficients] = {
    "gravity_anomaly": _Coefficients((0, -1, 2), (1, -1)),
    "potential": _Coefficients((-1, 2)),
    "density_layer": _Coefficients((1,)),
    "double_layer": _Coefficients((-1, 1)),
    "gravity_disturbance": _Coefficients((-1, 1, 2), (-1, -2)),
    "deflection": _Coefficients((0.25, -2, 2), (0, -1), lambda n: (2 * n + 1) / np.sqrt(n * (n + 1))),
    "potential_gradient": _Coefficients(
        (-3 / 8, 5 / 8, 1), (-7 / 8, -2), lambda n: np.sqrt((n + 0.5) / (n + 1))
    ),
    "second_derivative": _Coefficients((-1, 2), (-1, -2)),
    "third_derivative": _Coefficients((-1, 2), (-1, -2, -3)),
    "fourth_derivative": _Coefficients((-1, 2), (-1, -2, -3, -4)),
}
# From here on, each limit is within 1 part in 10^8.
_EXACT_DEGREES = 100


@dataclass(frozen=True)
class ImpulseSpectrum(Spectrum):
    """The kernel's coefficients. Those below ``first_degree`` are left out, or else faded towards degree 0."""

    norm: Norm
    first_degree: int
    faded: bool = False

    @property
    def offset(self) -> float:
        return 0.0

    @property
    def ringing_degree(self) -> int:
        return 1 if self.faded else max(self.first_degree, 1)

    def variances(self, degree: Floats) -> Floats:
        exact = _NORMS[self.norm].exact
        full = exact(np.maximum(degree, 2)) * (degree >= 2) if exact else self._limit(degree)
        if not self.faded:
            return full * (degree >= self.first_degree)
        return full * np.sin(np.pi / 2 * np.minimum(degree / self.first_degree, 1))

    def sum(self, polynomial: Polynomial, derivative: int, z: Floats, chord_squared: Floats) -> Floats:
        numerator, poles, _ = _NORMS[self.norm]
        total = Tail(poles, 2).sum(
            tuple(np.convolve(polynomial, numerator).tolist()), derivative, z, chord_squared
        )
        return total + self._correction.sum(polynomial, derivative, z, chord_squared)

    def _limit(self, degree: Floats) -> Floats:
        numerator, poles, _ = _NORMS[self.norm]
        return polyval(degree + 1, numerator) * Tail(poles, 2).variances(degree)

    @cached_property
    def _correction(self) -> ListedSpectrum:
        degree = np.arange(max(self.first_degree, _EXACT_DEGREES), dtype=np.float64)
        return ListedSpectrum.of(self.variances(degree) - self._limit(degree))
