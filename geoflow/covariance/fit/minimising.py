"""The most probable values of the unknowns."""

from collections.abc import Callable, Sequence

import numpy as np

from geoflow.covariance.fit.likelihood import Score
from geoflow.covariance.fit.unknowns import Unknown
from geoflow.errors import RunError
from geoflow.geodesy.arrays import Floats

_LONGEST_STEP, _MOST_STEPS = 2.5, 30
# A step this short, that promises this little, is the last. It is taken on trust.
_LAST_STEP, _LAST_GAIN, _LEAST_GAIN = 0.5, 3.0, 0.05


def minimise(
    score: Callable[[Floats], Score | None], unknowns: Sequence[Unknown], logs: Floats
) -> tuple[Floats, Floats]:
    """Newton's method within limits, damped whenever a step does not help. It returns the logs and the curvature."""
    usual, *limits = np.log([(each.usual, each.lowest, each.highest) for each in unknowns]).T
    sigma, tails = np.array([each.sigma for each in unknowns]), np.array([each.tails for each in unknowns])
    is_noise = np.array([each.key.startswith("noise") for each in unknowns])

    def posterior(logs: Floats) -> Score | None:
        if (found := score(logs)) is None:
            return None
        offset = (logs - usual) / sigma
        freedom = np.where(offset < 0, *tails.T)
        weight = 1 / (1 + offset**2 / freedom)
        return Score(
            found.value + float(freedom @ np.log1p(offset**2 / freedom)) / 2,
            found.gradient + weight * offset / sigma,
            found.curvature + np.diag(weight / sigma**2),
        )

    logs = np.clip(logs, *limits)
    while (best := posterior(logs)) is None:
        if (logs >= limits[1])[is_noise].all():
            raise RunError("The covariance matrix is singular. State a larger `sigma`, or a smaller depth.")
        logs = np.clip(logs + 3.0 * is_noise, *limits)
    reach = _LONGEST_STEP
    for _ in range(_MOST_STEPS):
        free = ((logs > limits[0]) | (best.gradient < 0)) & ((logs < limits[1]) | (best.gradient > 0))
        curvature, gradient = best.curvature[np.ix_(free, free)], best.gradient[free]
        step, damping = np.linalg.solve(curvature, -gradient), 0.02
        while np.abs(step).max(initial=0.0) > reach:
            step, damping = np.linalg.solve(curvature + damping * np.eye(len(step)), -gradient), 1.5 * damping
        gain = -step @ (gradient + curvature @ step / 2)
        trial = logs.copy()
        trial[free] += step
        trial = np.clip(trial, *limits)
        if gain < _LEAST_GAIN:
            break
        if gain < _LAST_GAIN and np.abs(step).max() < _LAST_STEP:
            return trial, best.curvature
        found = posterior(trial)
        if found is not None and found.value < best.value:
            logs, best, reach = trial, found, min(2 * reach, _LONGEST_STEP)
        else:
            reach = np.abs(step).max() / 3
    return logs, best.curvature
