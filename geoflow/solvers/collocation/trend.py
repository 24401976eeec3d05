"""Terms of a tile's gravity values that are no part of the harmonic field."""

from dataclasses import dataclass, replace

import numpy as np

from geoflow.covariance.observations import Observations
from geoflow.covariance.roughness import fading, ground_stations
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.quantities import MILLIGAL
from geoflow.geodesy.sites import Sites, is_gravity

# Prior sigmas, the first two per metre. A slope beyond the first is taken out as relief.
_SIGMAS = {"gradient": 0.02 * MILLIGAL, "height": 0.2 * MILLIGAL, "constant": 100 * MILLIGAL}


@dataclass(frozen=True)
class Trend:
    """Local terms of the gravity quantities. A slope with height turns about ``height``.

    The term "gradient" is no user's. It holds between the two ``limits`` of the stations' heights.

    On ``flat`` ground the field does not see the heights. What a slope leaves of real gravity comes from rock
    just below each station, and is no smoother on a mountain, as the field of one deep sphere would be.
    """

    terms: tuple[str, ...] = ()
    height: float = 0.0
    limits: tuple[float, float] = (0.0, 0.0)
    flat: bool = False

    @classmethod
    def of_small_survey(cls, observations: Observations) -> "Trend":
        """Its mean change with height is a wrong density as soon as a long wave, whose geoid would be metres."""
        height = observations.sites.points.height[ground_stations(observations)]
        if not len(height) or np.ptp(height) == 0:
            return cls()
        return cls(("gradient",), float(height.mean()), (float(height.min()), float(height.max())))

    def levelled(self, sites: Sites) -> Sites:
        """As the field sees them."""
        if not self.flat:
            return sites
        return replace(sites, points=replace(sites.points, height=np.full(len(sites), self.height)))

    def design(self, sites: Sites) -> Floats:
        """A column for each term, times its prior sigma."""
        columns = np.zeros((len(sites), len(self.terms)))
        for index, term in enumerate(self.terms):
            columns[:, index] = is_gravity(sites) * _SIGMAS[term] * self._shape(term, sites)
        return columns

    def describe(self, parameters: Floats) -> dict[str, float]:
        """The estimates for a user's terms, in mGal and mGal/m."""
        terms = zip(self.terms, parameters, strict=False)
        return {term: float(value * _SIGMAS[term] / MILLIGAL) for term, value in terms if term != "gradient"}

    def _shape(self, term: str, sites: Sites) -> Floats | float:
        if term == "gradient":
            return (np.clip(sites.points.height, *self.limits) - self.height) * fading(sites, self.limits[1])
        return sites.points.height - self.height if term == "height" else 1.0
