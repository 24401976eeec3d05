"""The hand-over from one thing to another, wherever a jump would show in a map."""

import numpy as np

from geoflow.geodesy.arrays import Floats


def smooth_step(share: Floats) -> Floats:
    """0 up to a share of 0, and 1 from a share of 1. Its slope has no jump."""
    share = np.clip(share, 0.0, 1.0)
    return share**2 * (3 - 2 * share)
