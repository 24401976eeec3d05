"""Terms of a tile's gravity values that are no part of the harmonic field."""

from dataclasses import dataclass

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.quantities import MILLIGAL
from geoflow.geodesy.sites import Sites, is_gravity

_SLOPE_SIGMA, _CONSTANT_SIGMA = 0.2 * MILLIGAL, 100 * MILLIGAL


@dataclass(frozen=True)
class Trend:
    """Local terms of the gravity quantities. The slope with height turns about ``height``."""

    terms: tuple[str, ...] = ()
    height: float = 0.0

    def design(self, sites: Sites) -> Floats:
        """A column for each term, times its prior sigma."""
        columns = np.zeros((len(sites), len(self.terms)))
        for index, term in enumerate(self.terms):
            shape = sites.points.height - self.height if term == "height" else 1.0
            columns[:, index] = is_gravity(sites) * self._sigma(term) * shape
        return columns

    def describe(self, parameters: Floats) -> dict[str, float]:
        """The estimates for those columns, in mGal and mGal/m."""
        terms = zip(self.terms, parameters, strict=False)
        return {term: float(value * self._sigma(term) / MILLIGAL) for term, value in terms}

    def _sigma(self, term: str) -> float:
        return _SLOPE_SIGMA if term == "height" else _CONSTANT_SIGMA
