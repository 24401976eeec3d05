"""Blunders, for the methods that cannot weigh them down in their own system."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.solvers.calibrated.neighbours import Neighbours, typical_variance
from geoflow.solvers.chain import can, solve_chain
from geoflow.solvers.protocol import Context, Method, Observations, Solution

# A blunder spoils the residuals of about this many neighbours. One among those waits for the next round.
_SPOILED, _ROUNDS = 12, 2


def solve_with_doubt(
    methods: Sequence[Method], observations: Observations, context: Context
) -> tuple[Solution, Floats]:
    """A solution, and what was taken from each value to put its neighbours' prediction in its place."""
    solution, taken = solve_chain(methods, observations, context), np.zeros(len(observations))
    rows = np.flatnonzero(observations.near)
    if not context.doubt_beyond or can(methods, "downweighting") or len(rows) <= _SPOILED:
        return solution, taken
    usual = np.sqrt(typical_variance(observations[rows]))  # Rows may be of different quantities.
    for _ in range(_ROUNDS):
        residual, sigma = solution.leave_one_out(rows)
        if not len(
            suspects := np.flatnonzero((np.abs(residual) > context.doubt_beyond * sigma) & (taken[rows] == 0))
        ):
            break
        around, size = Neighbours(observations[rows]).others(suspects, _SPOILED)[1], np.abs(residual) / usual
        if not len(worst := suspects[size[suspects] >= (size * (taken[rows] == 0))[around].max(axis=1)]):
            break
        # A blunder has raised its own calibrated sigma, so no share of it can be trusted.
        taken[rows[worst]] = residual[worst]
        mended = replace(observations, value=observations.value - taken)
        if len(methods) == 1:
            solution = methods[0].solve_again(solution, mended, context)
        else:
            solution = solve_chain(methods, mended, context)
    return solution, taken
