"""Collocation with a finite covariance function, whose system is sparse (Moreaux, Tscherning and Sanso 1999)."""

from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from geoflow.covariance.finite.kernel import FiniteKernel, Function
from geoflow.covariance.fit.fitting import FittedCovariance
from geoflow.covariance.noise import averaging_noise
from geoflow.errors import InputError, RunError
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import Points, longitude_latitude
from geoflow.geodesy.quantities import GRAVITY
from geoflow.geodesy.sites import Sites, is_gravity
from geoflow.solvers.bjerhammar.inversion_free import InversionFreeMethod, InversionFreeSolution
from geoflow.solvers.calibrated.calibration import CalibratedSolution
from geoflow.solvers.calibrated.neighbours import Neighbours
from geoflow.solvers.calibrated.stokes import PREDICTS, InterpolatedSolution, solve_as_one_quantity
from geoflow.solvers.collocation.method import CovarianceMethod
from geoflow.solvers.collocation.system import describe_fit, noise_in_use
from geoflow.solvers.collocation.trend import Trend
from geoflow.solvers.finite.exact import ExactSystem
from geoflow.solvers.finite.system import Choice, FiniteSystem, SparseSystem, choose, supports
from geoflow.solvers.protocol import Context, Observations, Solution

# In these metres above the highest station, Poisson's integral takes over from the finite function.
_HEADROOM = 1000.0
# K1 is the closer to a smooth field, but rings where its cut falls in a lobe of the original function.
_USUAL_FUNCTIONS: list[Function] = ["k1", "tapered"]


class FiniteMethod(CovarianceMethod):
    """Collocation with a covariance that is zero beyond a distance, so that its system is sparse."""

    name: Literal["finite"] = "finite"
    function: Function | None = Field(
        None,
        description="k1 truncates, k2 is piecewise linear, k3 sums over cells, ks is Sanso and Schuh's, and "
        "tapered is the covariance times ks. Default: the better of k1 and tapered.",
    )
    support: float | None = Field(
        None, ge=10, le=2.1e7, description="Metres from which the covariance is zero."
    )
    exact: bool = Field(False, description="Solve collocation's own system, with this one as preconditioner.")

    tile_budget: ClassVar[int] = 4000
    relative_time: ClassVar[float] = 0.7
    dense: ClassVar[bool] = False
    # Small calls alternate between NumPy's BLAS and SciPy's, whose idle threads would fight for the cores.
    blas_threads: ClassVar[int | None] = 1
    observes: ClassVar[frozenset[str]] = frozenset(GRAVITY)
    predicts: ClassVar[frozenset[str]] = PREDICTS

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.exact and self.function not in (None, "ks"):
            raise InputError("`exact` preconditions with ks. Leave `function` out")
        return self

    def solve(self, observations: Observations, context: Context) -> Solution:
        fitted, trend = self.fit(observations, context)
        if self.exact:
            return ExactSolution(self, fitted, trend, observations, context)
        return solve_as_one_quantity(
            observations, lambda rows: FiniteSolution(self, fitted, trend, Neighbours(rows), context)
        )


class FiniteSolution(InterpolatedSolution):
    """One gravity quantity from the sparse system. The others are integrals of it.

    Between rows that lie further apart than the support, such as the means of a tile's halo, the prediction
    of a constant falls short of it. A weighted mean of the nearest rows fills that share.
    """

    def __init__(
        self,
        method: FiniteMethod,
        fitted: FittedCovariance,
        trend: Trend,
        neighbours: Neighbours,
        context: Context,
    ) -> None:
        mean = InversionFreeMethod(power=2, neighbours=6, filtering=neighbours.spacing * context.radius / 10)
        self._mean = InversionFreeSolution(mean, neighbours, context)
        # Far from the rows only the mean is left, so it also says where the field fades out.
        super().__init__(neighbours, context, self._mean.support)
        self.fitted, self.trend = fitted, trend
        rows = self.observations
        self.noise = _noise(fitted, rows, method.noise == "estimated")
        self._highest = float(rows.sites.points.height.max())
        self._values = np.stack([rows.value, np.ones(len(rows))])
        functions = [method.function] if method.function else _USUAL_FUNCTIONS
        widths = [method.support] if method.support else supports(neighbours, context.radius)
        choices = [Choice(function, width) for function in functions for width in widths]
        self._choice = choose(neighbours, choices, self._left_out_among)
        self.system = self._system(self._choice, np.arange(len(rows)))
        self._weights = self.system.solve(self._values)

    def interpolate(self, points: Points) -> Floats:
        return self._filled(points, self._mean.on_surface(points.up())[0])

    def on_surface(self, up: Floats) -> tuple[Floats, Floats]:
        mean, height = self._mean.on_surface(up)
        return self._filled(Points(*longitude_latitude(up), height), mean), height

    def autopredict(self, rows: Integers) -> Floats:
        missed, lacking = self._weights[:, rows] / self.system.precision[rows]
        return self.observations.value[rows] - missed + lacking * self._mean.autopredict(rows)

    def aloft(self, points: Points) -> Floats:
        return np.clip((points.height - self._highest) / _HEADROOM, 0, 1)

    def settings(self) -> dict[str, Any]:
        found = _describe(self.fitted, self._choice.support, self.system)
        return found | {"function": self._choice.function}

    def _filled(self, points: Points, mean: Floats) -> Floats:
        design = self.trend.design(Sites.of(self.quantity, points))
        value, constant = self.system.predict(points, design, self._weights)
        return value + (1 - constant) * mean

    def _system(self, choice: Choice, rows: Integers) -> FiniteSystem:
        sites, kernel = self.observations.sites[rows], self.fitted.kernel
        lowest = max(min(self.neighbours.lowest, 0.0), kernel.floor)
        heights = lowest, self._highest + _HEADROOM
        finite = FiniteKernel(kernel, *choice, heights, self.quantity.name == "gravity_anomaly")
        return FiniteSystem(finite, sites.points, self.noise[rows], self.trend.design(sites))

    def _left_out_among(self, choice: Choice, rows: Integers) -> Floats:
        system = self._system(choice, rows)
        return system.solve(self.observations.value[rows]) / system.precision


class ExactSolution(CalibratedSolution):
    """Collocation's values without its factorisation. Sigmas are calibrated on the preconditioner's residuals."""

    def __init__(
        self,
        method: FiniteMethod,
        fitted: FittedCovariance,
        trend: Trend,
        observations: Observations,
        context: Context,
    ) -> None:
        super().__init__(observations, context)
        self._method, self._fitted, self._trend = method, fitted, trend
        # An iteration costs a full matrix, so the widest support pays at any size.
        self._support = method.support or supports(self.neighbours, context.radius, np.inf)[-1]
        noise, sites = _noise(fitted, observations, method.noise == "estimated"), observations.sites
        self._system = ExactSystem(fitted.kernel, sites, noise, trend.design(sites), self._support)
        if (solved := self._system.solve(observations.value)) is None:
            raise RunError(
                "method: finite did not converge with `exact`. Raise `support` or `sigma`, or use collocation."
            )
        self._weights, self._iterations = solved

    def values(self, sites: Sites) -> Floats:
        own = is_gravity(sites) | (not self._trend.terms)
        result = np.empty(len(sites))
        result[own] = self._system.predict(sites[own], self._trend.design(sites[own]), self._weights)
        if not own.all():
            result[~own] = self._harmonic.values(sites[~own])
        return result

    def left_out(self, rows: Integers) -> Floats:
        nearly = self._system.preconditioner
        return (nearly.solve(self.observations.value) / nearly.precision)[rows]

    def settings(self) -> dict[str, Any]:
        found = _describe(self._fitted, self._support, self._system.preconditioner)
        return found | {"iterations": self._iterations}

    @cached_property
    def _harmonic(self) -> Solution:
        """A trend has no potential, so other quantities come from a solution without it, as in collocation."""
        return self._method.harmonic.solve(self.observations, self.context)


def _describe(fitted: FittedCovariance, support: float, system: SparseSystem) -> dict[str, Any]:
    return describe_fit(fitted) | {"support": support, "non_zeros": system.non_zeros}


def _noise(fitted: FittedCovariance, observations: Observations, estimated: bool) -> Floats:
    scaled, white = noise_in_use(fitted, observations, estimated)
    mismatch = fitted.kernel.operators(observations.sites, mismatch=True)
    averaging = averaging_noise(fitted.kernel, mismatch, observations)
    return observations.variance * scaled + white / observations.count + averaging
