"""Blunders, for the methods that cannot weigh them down in their own system."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geoflow.covariance.heavy_tails import doubt
from geoflow.geodesy.arrays import Floats
from geoflow.solvers.calibrated.neighbours import Neighbours
from geoflow.solvers.chain import can, solve_chain
from geoflow.solvers.protocol import Context, Method, Observations, Solution

# A blunder spoils the residuals of about this many neighbours.
_SPOILED = 12


def solve_with_doubt(
    methods: Sequence[Method], observations: Observations, context: Context
) -> tuple[Solution, Floats]:
    """A solution, and what was taken from each value to draw it towards its neighbours' prediction."""
    solution, taken = solve_chain(methods, observations, context), np.zeros(len(observations))
    rows = np.flatnonzero(observations.near)
    if not context.doubt_beyond or can(methods, "downweighting") or len(rows) <= _SPOILED:
        return solution, taken
    residual, sigma = solution.leave_one_out(rows)
    added = doubt(residual, sigma**2, context.doubt_beyond)
    if not len(suspects := np.flatnonzero(added > 0)):
        return solution, taken
    around = Neighbours(observations[rows]).others(suspects, _SPOILED)[1]
    worst = suspects[np.abs(residual[suspects]) >= np.abs(residual[around]).max(axis=1)]
    taken[rows[worst]] = (residual * added)[worst] / (added + sigma**2)[worst]
    return solve_chain(methods, replace(observations, value=observations.value - taken), context), taken
