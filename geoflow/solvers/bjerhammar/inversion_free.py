"""Bjerhammar's (1986) strictly inversion-free prediction: weighted means of the nearest stations."""

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import GRAVITY, MILLIGAL, QUANTITIES
from geoflow.geodesy.sites import Sites, is_gravity, quantity_code
from geoflow.solvers.calibrated import tuning
from geoflow.solvers.calibrated.calibration import in_batches
from geoflow.solvers.calibrated.neighbours import Neighbours, evenly
from geoflow.solvers.calibrated.stokes import PREDICTS, InterpolatedSolution, solve_as_one_quantity
from geoflow.solvers.protocol import Context, Method, Observations, Prediction

_POWERS = (1.0, 1.5, 2.0, 3.0, 4.0)
_TUNING_ROWS = 1000
# Heights of the geoid and their like: a multiple of the potential.
_POTENTIALS = frozenset(name for name, quantity in QUANTITIES.items() if quantity.terms[0].order == 0)


class InversionFreeMethod(Method):
    """A mean weighted by a power of the distance. No matrix is factorised, and the cost is linear in the data."""

    name: Literal["inversion_free"] = "inversion_free"
    power: float | None = Field(
        default=None, ge=0, le=12, description="Weights fall as this power of the distance."
    )
    neighbours: int | None = Field(
        default=None, ge=1, le=5000, description="Truncation: how many stations count."
    )
    filtering: float | None = Field(
        default=None, ge=0, le=3e6, description="Metres added in quadrature to each distance."
    )
    support: float | None = Field(
        default=None, gt=0, description="Metres from the data at which the field has faded out."
    )
    weights: Literal["area", "equal"] = Field(
        default="area", description="area gives a cluster no more say than a station."
    )

    tile_budget: ClassVar[int] = 12_000
    relative_time: ClassVar[float] = 0.05
    dense: ClassVar[bool] = False
    observes: ClassVar[frozenset[str]] = frozenset(GRAVITY) | _POTENTIALS
    predicts: ClassVar[frozenset[str]] = PREDICTS

    def solve(self, observations: Observations, context: Context) -> "InversionFreeSolution":
        if not is_gravity(observations.sites).any():
            return _PotentialMean(self, observations, context)
        return solve_as_one_quantity(
            observations, lambda rows: InversionFreeSolution(self, Neighbours(rows), context)
        )

    def check(self, observed: set[str], predicted: set[str]) -> None:
        super().check(observed, predicted)
        heights = ", ".join(sorted(observed & _POTENTIALS))
        if heights and observed - _POTENTIALS:
            raise InputError(
                f"method: {self.name} cannot take {heights} together with gravity, since it averages one "
                "quantity. Use collocation or dirac, which can."
            )
        if heights and predicted - _POTENTIALS:
            raise InputError(
                f"method: {self.name} cannot predict {', '.join(sorted(predicted - _POTENTIALS))} from {heights}, "
                "since a mean of heights gives only heights. Use collocation or dirac, which can."
            )


class InversionFreeSolution(InterpolatedSolution):
    """Equations (10.1) and (11.1), with settings chosen by autoprediction."""

    continues_downwards = False

    def __init__(self, method: InversionFreeMethod, neighbours: Neighbours, context: Context) -> None:
        super().__init__(neighbours, context, method.support)
        self._height = neighbours.observations.sites.points.height
        self._weight = (neighbours.areas if method.weights == "area" else 1.0) / neighbours.relative_noise
        self._tuning_rows = evenly(neighbours.stations, _TUNING_ROWS)
        count, self._power, self._filtering = self._tune(method)
        self._count = int(count)

    def interpolate(self, points: Points) -> Floats:
        found = self.neighbours.nearest(points.up(), self._count + 1)
        return self._mean(*found, points.height, self._count, self._power, self._filtering)

    def on_surface(self, up: Floats) -> tuple[Floats, Floats]:
        distance, index = self.neighbours.nearest(up, self._count + 1)
        weights = self._weights(distance, index, 0.0, self._count, self._power, self._filtering)
        return np.sum(weights * self.observations.value[index], axis=1), np.sum(
            weights * self._height[index], axis=1
        )

    def autopredict(self, rows: Integers) -> Floats:
        def batch(part: slice) -> Floats:
            found = self.neighbours.others(rows[part], self._count + 1)
            return self._mean(*found, self._height[rows[part]], self._count, self._power, self._filtering)

        return in_batches(batch, len(rows))

    def aloft(self, points: Points) -> Floats:
        # A mean of a few stations cannot weaken with height as the field does.
        return np.clip(
            (points.height - self._highest) / (0.1 * self.neighbours.spacing * self.context.radius), 0, 1
        )

    def settings(self) -> dict[str, Any]:
        return {
            "neighbours": self._count,
            "power": self._power,
            "filtering": self._filtering,
            "support": self.support,
            "autoprediction_error": self._autoprediction_error(),
        }

    def _autoprediction_error(self) -> float:
        """Equation (11.3), in mGal."""
        return float(np.sqrt(np.mean(self.left_out(self._tuning_rows) ** 2))) / MILLIGAL

    @cached_property
    def _highest(self) -> float:
        return float(self._height.max())

    def _tune(self, method: InversionFreeMethod) -> list[float]:
        neighbours, rows = self.neighbours, self._tuning_rows
        # Fewer would all lie on one line of a survey, which leaving out one station does not show.
        fewest = max(
            float(np.median(np.sum(neighbours.others(rows, 48)[0] < 1.2 * neighbours.spacing, axis=1))), 4
        )
        counts = (
            [method.neighbours]
            if method.neighbours
            else np.rint(fewest * np.array([1, 1.5, 2, 3, 5])).tolist()
        )
        lengths = neighbours.spacing * self.context.radius * np.array([0.01, 0.1, 0.25, 0.5, 0.75, 1, 1.5])
        distance, index = neighbours.others(rows, int(counts[-1]) + 1)

        def cost(count: float, power: float, filtering: float) -> float:
            count = int(count)
            found = distance[:, : count + 1], index[:, : count + 1]
            predicted = self._mean(*found, self._height[rows], count, power, filtering)
            return tuning.score(self.observations.value[rows] - predicted, neighbours.relative_noise[rows])

        return tuning.descend(
            cost,
            counts,
            _POWERS if method.power is None else [method.power],
            lengths.tolist() if method.filtering is None else [method.filtering],
        )

    def _mean(
        self,
        distance: Floats,
        index: Integers,
        height: Floats,
        count: int,
        power: float,
        filtering: float,
    ) -> Floats:
        # Height picks among stations at several levels. Beyond them it would only flatten the weights.
        heights, near = self._height[index], self._weights(distance, index, 0.0, count, 0.0, 0.0)
        level = np.sum(near * heights, axis=1)
        scatter = 2 * np.sqrt(np.sum(near * (heights - level[:, None]) ** 2, axis=1))
        above = np.clip(height, level - scatter, level + scatter)[:, None] - heights
        weights = self._weights(distance, index, above, count, power, filtering)
        return np.sum(weights * self.observations.value[index], axis=1)

    def _weights(
        self,
        distance: Floats,
        index: Integers,
        above: Floats | float,
        count: int,
        power: float,
        filtering: float,
    ) -> Floats:
        squared = (distance * self.context.radius) ** 2 + above**2 + filtering**2 + 1e-6
        weights = self._weight[index] * squared ** (-power / 2)
        if distance.shape[1] > count:
            # A weight reaches zero as its station leaves the nearest, so that the field has no steps.
            weights *= 1 + 1e-9 - (distance / (distance[:, -1:] + 1e-15)) ** 2
        return weights / weights.sum(axis=1, keepdims=True)


class _PotentialMean(InversionFreeSolution):
    """Heights of the geoid from such heights, by (11.1). Each is turned into a potential, and that is averaged."""

    def __init__(self, method: InversionFreeMethod, observations: Observations, context: Context) -> None:
        sites, potential = observations.sites, QUANTITIES["disturbing_potential"]
        self._method, self._observed = method, {quantity.name for quantity, _ in sites.by_quantity()}
        self._factor, self._unit = _per_potential(sites), sites.unit_in_si
        turned = replace(
            observations,
            sites=replace(sites, code=np.full_like(sites.code, quantity_code(potential))),
            value=observations.value / self._factor,
            variance=observations.variance / self._factor**2,
        )
        super().__init__(method, Neighbours(turned), context)

    def values(self, sites: Sites) -> Floats:
        self._method.check(self._observed, {quantity.name for quantity, _ in sites.by_quantity()})
        nodes, row, weight = sites.quadrature()
        mean = in_batches(lambda rows: self._faded_mean(nodes.points[rows]), len(nodes))
        return np.bincount(row, weight * mean * _per_potential(nodes), len(sites)).astype(np.float64)

    def leave_one_out(self, rows: Integers) -> Prediction:
        value, sigma = super().leave_one_out(rows)
        return Prediction(value * self._factor[rows], sigma * np.abs(self._factor[rows]))

    def _autoprediction_error(self) -> float:
        """In the unit of the observations."""
        rows = self._tuning_rows
        return float(np.sqrt(np.mean((self.left_out(rows) * self._factor[rows] / self._unit[rows]) ** 2)))


def _per_potential(sites: Sites) -> Floats:
    """Each site's value for a unit of potential. The small part of a geoid height that gravity makes is left out."""
    factor = np.zeros(len(sites))
    for quantity, rows in sites.by_quantity():
        term = quantity.terms[0]
        factor[rows] = term.derivatives[""] * term.scale(sites.points[rows])
    return factor
