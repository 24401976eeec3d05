"""The minimum-norm solution with carriers everywhere on a sphere: Sjoberg's limit (2.13) and (5.10)."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval

from geoflow.covariance.kernel.spectra import Polynomial, Spectrum, Tail
from geoflow.geodesy.arrays import Floats
from geoflow.solvers.bjerhammar.impulses import Norm

# A tail's poles must differ. Moving a double one this far to each side changes degree 2 by a part in 10^6.
_SPLIT = 1e-3
# c_n / (n - 1)^2 of Table 2.1, up to a constant: a polynomial in n + 1 over a product of n - pole.
# The higher derivatives have several double poles, which would cancel beyond rounding.
LAYER_NORMS: dict[Norm, tuple[Polynomial, tuple[float, ...]]] = {
    "gravity_anomaly": ((-1, 2), (1 - _SPLIT, 1 + _SPLIT)),
    "potential": ((-1, 2), ()),
    "density_layer": ((0, 1), (-0.5, -1)),
    "double_layer": ((0, 1, -2, 1), (-0.5, -1)),
    "gravity_disturbance": ((-1, 2), (-1 - _SPLIT, -1 + _SPLIT)),
    "deflection": ((-1, 2), (0, -1)),
    "potential_gradient": ((1, 1), (-1, -2)),
}


@dataclass(frozen=True)
class LayerSpectrum(Spectrum):
    """The potential's coefficients in A Q A', from ``first_degree`` on, which is at least 2."""

    norm: Norm
    first_degree: int

    @property
    def offset(self) -> float:
        return 0.0

    @property
    def ringing_degree(self) -> int:
        return self.first_degree

    def variances(self, degree: Floats) -> Floats:
        numerator, poles = LAYER_NORMS[self.norm]
        return polyval(degree + 1, numerator) * Tail(poles, self.first_degree).variances(degree)

    def sum(self, polynomial: Polynomial, derivative: int, z: Floats, chord_squared: Floats) -> Floats:
        numerator, poles = LAYER_NORMS[self.norm]
        product = tuple(np.convolve(polynomial, numerator).tolist())
        return Tail(poles, self.first_degree).sum(product, derivative, z, chord_squared)
