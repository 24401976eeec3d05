"""A spherical harmonic model of the gravitational potential."""

from dataclasses import dataclass

from geoflow.geodesy.arrays import Floats


@dataclass(frozen=True, eq=False)
class HarmonicModel:
    """Fully normalised coefficients, ``cosine[n, m]`` and ``sine[n, m]``, with ``cosine[0, 0]`` near 1.

    ``tide_system`` is None where the file does not say. ``coefficient_variances[n]`` is the sum over all
    orders of the squared errors of both coefficients of degree n, or None for a model without errors.
    Such a model may have ``measured_variances`` in their place. ``polar_variances`` are the part of either
    that belongs to the polar caps alone.
    """

    name: str
    gm: float
    radius: float
    tide_system: str | None
    cosine: Floats
    sine: Floats
    coefficient_variances: Floats | None = None
    measured_variances: Floats | None = None
    polar_variances: Floats | None = None

    def variances(self) -> dict[str, Floats]:
        """Those of the three that it has, by name."""
        return {
            name: each for name, each in vars(self).items() if name.endswith("variances") and each is not None
        }

    @property
    def max_degree(self) -> int:
        return len(self.cosine) - 1
