"""How the error of a height difference grows with distance, between pairs of controls."""

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import MEAN_RADIUS, Points
from geoflow.pipeline.quality.records import PairClass

# In kilometres, around 1, 2, 5, 10, 20, 50 and so on.
_EDGES = np.r_[0.0, np.outer(10.0 ** np.arange(5), [1.5, 3, 7]).ravel()]


def by_distance(
    points: Points, difference: Floats, noise: Floats, covariance: Floats | None
) -> list[PairClass]:
    """From each control's difference and noise, and the covariance of the result's errors there."""
    from scipy.spatial.distance import pdist

    one, other = np.triu_indices(len(points), 1)
    kilometres = 2 * np.arcsin(np.minimum(pdist(points.up()) / 2, 1.0)) * MEAN_RADIUS / 1000
    squares, expected = (difference[one] - difference[other]) ** 2, None
    if covariance is not None:
        own = covariance.diagonal() + noise**2
        expected = own[one] + own[other] - 2 * covariance[one, other]
    kind, classes = np.searchsorted(_EDGES, kilometres) - 1, []
    for each in np.unique(kind[kind >= 0]):
        chosen = kind == each
        rms = float(np.sqrt(squares[chosen].mean()))
        classes.append(
            PairClass(
                from_km=float(_EDGES[each]),
                to_km=float(_EDGES[each + 1]),
                pairs=int(chosen.sum()),
                rms=rms,
                ppm=1000 * rms / float(kilometres[chosen].mean()),
                predicted=None if expected is None else float(np.sqrt(expected[chosen].mean())),
            )
        )
    return classes
