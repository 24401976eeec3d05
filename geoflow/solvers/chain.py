"""Several methods in a row, each on the residuals of the one before (Bjerhammar 1986, section 9)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.sites import Sites, is_gravity
from geoflow.solvers.calibrated.calibration import CalibratedSolution
from geoflow.solvers.calibrated.neighbours import evenly
from geoflow.solvers.protocol import Ability, Context, Method, Observations, Prediction, Solution

_FEWEST_HIDDEN = 8


def can(methods: Sequence[Method], ability: Ability) -> bool:
    """Whether a catalog's methods have an ability. Each rests on one covariance, so a chain has none."""
    return len(methods) == 1 and methods[0].has(ability)


def solve_chain(methods: Sequence[Method], observations: Observations, context: Context) -> Solution:
    """The sum of the methods' solutions. One method gives its own."""
    if len(methods) == 1:
        return methods[0].solve(observations, context)
    gravity_only = is_gravity(observations.sites).all()
    return (ChainSolution if gravity_only else _MixedChainSolution)(methods, observations, context)


class ChainSolution(CalibratedSolution):
    """The sum of the stages, with sigmas calibrated on the whole chain."""

    def __init__(self, methods: Sequence[Method], observations: Observations, context: Context) -> None:
        super().__init__(observations, context)
        self._methods = methods
        self._stages = [methods[0].solve(observations, context)]
        self._residuals: list[Floats] = []
        for method in methods[1:]:
            self._residuals.append(observations.value - self._stages[-1].values(observations.sites))
            observations = replace(observations, value=self._residuals[-1])
            self._stages.append(method.solve(observations, context))

    def values(self, sites: Sites) -> Floats:
        return np.sum([stage.values(sites) for stage in self._stages], axis=0)

    def left_out(self, rows: Integers) -> Floats:
        """The last stage's residuals alone would flatter the chain: the earlier ones have seen the station."""
        return self._stages[-1].leave_one_out(rows).value + self._unmended * self._seen(rows)

    def settings(self) -> dict[str, Any]:
        stages = [
            {"name": method.name, **stage.settings()}
            for method, stage in zip(self._methods, self._stages, strict=True)
        ]
        return {"stages": stages}

    def _seen(self, rows: Integers) -> Floats:
        """What the earlier stages gained at each station from having it."""
        pairs = zip(self._stages[:-1], self._residuals, strict=True)
        return np.sum([stage.leave_one_out(rows).value - left[rows] for stage, left in pairs], axis=0)

    @cached_property
    def _unmended(self) -> float:
        """The share of that gain which later stages cannot get from the neighbours, by hiding one in twelve."""
        hidden = evenly(self.neighbours.stations, len(self.neighbours.stations) // 12)
        seen = self._seen(hidden) if len(hidden) >= _FEWEST_HIDDEN else np.zeros(0)
        if not seen.any():
            return 1.0
        kept = np.setdiff1d(np.arange(len(self.observations)), hidden)
        again = ChainSolution(self._methods, self.observations[kept], self.context)
        missed = self.observations.value[hidden] - again.values(self.observations.sites[hidden])
        missed -= self._stages[-1].leave_one_out(hidden).value
        return float(np.clip(missed @ seen / (seen @ seen), 0, 1))


class _MixedChainSolution(ChainSolution):
    """Calibration needs gravity alone. Other chains keep the sigmas of the first stage, on which the rest improve."""

    def predict(self, sites: Sites) -> Prediction:
        return Prediction(self.values(sites), self._stages[0].predict(sites).sigma)

    def leave_one_out(self, rows: Integers) -> Prediction:
        return self._stages[0].leave_one_out(rows)
