"""How well a reading of some columns agrees with a global model, as a logarithm of odds."""

import math
from typing import NamedTuple

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.conventions import POTSDAM_CORRECTION
from geoflow.geodesy.quantities import MILLIGAL
from geoflow.inputs.draft.sample import correlation, middle, scatter
from geoflow.inputs.draft.sites import Site


class Expectation(NamedTuple):
    """In a unit: how far the mean of a wide survey lies off the best model, that of one spot, and the least scatter."""

    wide: float
    spot: float
    scatter: float


# As the surveys of Southern Africa, Parana and New Mexico lie about EGM2008. Height datums add half a metre.
_EXPECTED = {
    "mGal": Expectation(1.0, 6.0, 0.7),
    "m": Expectation(0.6, 0.0, 0.1),
    "arcsec": Expectation(1.0, 2.0, 0.3),
}
# What the model lacks fades with height.
_IN_THE_AIR = Expectation(1.0, 2.0, 0.7)
# In mGal a metre. Rock that the model does not resolve adds up to this, so gravity falls by 0.19 to 0.31.
_MOST_PLATE = 0.12
# In mGal. A survey on one summit or in one gorge lies about this far off the model, and none much further.
_FURTHEST = 120.0
# Neighbours share their errors, so a pattern counts as this many independent stations.
_WEIGHT = 3.0


def agreement(observed: Floats, residual: Floats, height: Floats | None, site: Site, unit: str) -> float:
    """Against a column that has nothing to do with the field. ``height`` may explain what the model does not."""
    if (expected := _EXPECTED.get(unit)) is None:
        return 0.0
    # Rock is never so uniform that gravity follows the heights exactly. That is another height, or a correction.
    if height is not None and correlation(observed, height) > 0.9995:
        height = None
    pattern = (scatter(observed) + expected.scatter) / (_unexplained(residual, height) + expected.scatter)
    chance = 2 * max(middle(np.abs(observed)), 1e-9)
    return _WEIGHT * math.log(pattern) + math.log(chance) + _level(residual, site, expected)


def agreement_of_gravity(residual: Floats, height: Floats, site: Site, is_flown: bool) -> float:
    """About 0 for a survey that fits as real ones do. A height acts on each station by itself, so it counts double."""
    expected = _IN_THE_AIR if is_flown else _EXPECTED["mGal"]
    pattern = 10 / (_unexplained(residual, height) + expected.scatter)
    level = _level(residual, site, expected) - (middle(residual) / _FURTHEST) ** 2
    return 2 * _WEIGHT * math.log(pattern) + math.log(5) + level


def is_on_potsdam_datum(residual: Floats, site: Site) -> bool:
    """Whether gravity lies above the model by that datum's error, and by more than such a survey would."""
    width = _width(residual, site, _EXPECTED["mGal"])
    return abs(middle(residual) + POTSDAM_CORRECTION / MILLIGAL) < 3 and middle(residual) > 3 * width


def agreement_of_marks(height: Floats, residual: Floats, site: Site) -> float:
    """Of the difference of two columns. Unrelated ones would differ by metres at least."""
    expected = _EXPECTED["m"]
    pattern = (min(scatter(height), 2.0) + expected.scatter) / (scatter(residual) + expected.scatter)
    return _WEIGHT * math.log(pattern) + math.log(30) + _level(residual, site, expected)


def _unexplained(residual: Floats, height: Floats | None) -> float:
    known = np.isfinite(residual)
    if height is None or known.sum() < 5 or not np.ptp(height[known]):
        return scatter(residual)
    reach, about = 4 * scatter(residual), height[known] - height[known].mean()
    slope = about @ (residual[known] - middle(residual)).clip(-reach, reach) / (about @ about)
    return scatter(residual - min(max(slope, 0.0), _MOST_PLATE) * height)


def _level(residual: Floats, site: Site, expected: Expectation) -> float:
    """The density of Student's t with two degrees of freedom: datums and valleys can put a survey far off."""
    width = _width(residual, site, expected)
    return -math.log(width) - 1.5 * math.log1p((middle(residual) / width) ** 2 / 2)


def _width(residual: Floats, site: Site, expected: Expectation) -> float:
    return math.hypot(expected.wide, 0.4 * scatter(residual), expected.spot / math.sqrt(site.cells))
