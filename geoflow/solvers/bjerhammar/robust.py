"""Bjerhammar's (1986) robust method: Poisson's kernel, divided by its own sum. It is not about outliers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.equal_area import Blocks
from geoflow.geodesy.points import Points, unit_vectors
from geoflow.geodesy.quantities import GRAVITY
from geoflow.linalg import lapack
from geoflow.linalg.compiling import compiled_fast
from geoflow.solvers.bjerhammar import linear_systems
from geoflow.solvers.bjerhammar.linear_systems import Strengths
from geoflow.solvers.calibrated import tuning
from geoflow.solvers.calibrated.calibration import in_batches
from geoflow.solvers.calibrated.neighbours import Neighbours
from geoflow.solvers.calibrated.stokes import PREDICTS, InterpolatedSolution, solve_as_one_quantity
from geoflow.solvers.protocol import Context, Method, Observations, Solution

# Where no noise is stated, a single step must fit the data to this share of their size.
_STEP_TOLERANCE = 1e-3


class RobustMethod(Method):
    """Gravity on an inner sphere, of which every value outside is a weighted mean."""

    name: Literal["robust"] = "robust"
    depth: float | None = Field(
        None, ge=-9000, le=3e6, description="Of the sphere, in metres below the ellipsoid."
    )
    damping: float | None = Field(None, ge=0, le=1e6, description="Added to the diagonal, as a share of it.")
    support: float | None = Field(
        None, gt=0, description="Metres from the data at which the field has faded out."
    )
    weights: Literal["area", "equal"] = Field(
        "area", description="area weighs a carrier by the area it stands for."
    )
    carriers: Literal["stations", "blocks"] = Field("stations", description="blocks: least squares on fewer.")
    spacing: float | None = Field(None, ge=1e-5, le=90, description="Of the equal-area blocks, in degrees.")
    solution: Literal["auto", "single_step", "direct"] = Field(
        "auto", description="auto takes the single step where its test allows."
    )

    tile_budget: ClassVar[int] = 1000
    relative_time: ClassVar[float] = 3.0
    observes: ClassVar[frozenset[str]] = frozenset(GRAVITY)
    predicts: ClassVar[frozenset[str]] = PREDICTS

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.carriers == "blocks" and self.solution != "auto":
            raise InputError("blocks are solved by least squares. Leave `solution` out")
        if self.carriers != "blocks" and self.spacing is not None:
            raise InputError("`spacing` belongs to `carriers: blocks`")
        return self

    def solve(self, observations: Observations, context: Context) -> "RobustSolution":
        return solve_as_one_quantity(
            observations, lambda rows: RobustSolution(self, Neighbours(rows), context)
        )

    def solve_again(
        self, earlier: Solution, observations: Observations, context: Context
    ) -> "RobustSolution":
        assert isinstance(earlier, RobustSolution)
        return solve_as_one_quantity(
            observations, lambda rows: RobustSolution(self, Neighbours(rows), context, earlier)
        )


@dataclass(frozen=True, eq=False)
class _Sphere:
    """Carriers and their weights on a sphere. Below half-way to the ``lowest`` stations, nothing changes."""

    up: Floats
    weight: Floats
    depth: float
    radius: float
    lowest: float

    def kernel(self, up: Floats, height: Floats) -> tuple[Floats, Floats]:
        """d^-3 for each place (rows) and carrier, and each place's s^2."""
        ratio = (self.radius - self.depth) / (
            self.radius + np.maximum(height, (self.lowest - self.depth) / 2)
        )
        return _inverse_cubes(np.ascontiguousarray(up), ratio, np.ascontiguousarray(self.up.T)), ratio**2

    def mean(self, unknowns: Floats, up: Floats, height: Floats) -> Floats:
        """Equation (10.1)."""

        def batch(rows: slice) -> Floats:
            kernel, scale = self.kernel(up[rows], height[rows])
            return scale * (kernel @ (self.weight * unknowns)) / (kernel @ self.weight)

        return in_batches(batch, len(up), max(200_000 // len(self.up), 1))


class RobustSolution(InterpolatedSolution):
    """The solved sphere. Potential and deflections are integrals of its gravity."""

    def __init__(
        self, method: RobustMethod, neighbours: Neighbours, context: Context, earlier: Self | None = None
    ) -> None:
        super().__init__(neighbours, context, method.support)
        self._method = method
        self._spacing = method.spacing or 1.5 * float(np.degrees(neighbours.spacing))
        depth, self._damping = self._tune()
        self._sphere = self._place(neighbours, depth)
        same = earlier is not None and (earlier._sphere.depth, earlier._damping) == (depth, self._damping)
        self._strengths: Strengths
        if earlier and same and (solve := earlier._strengths.for_values):
            self._strengths = solve(self.observations.value)
        else:
            self._strengths = self._solve(neighbours, self._sphere, self._damping, method.solution)

    def interpolate(self, points: Points) -> Floats:
        return self._sphere.mean(self._strengths.unknowns, points.up(), points.height)

    def on_surface(self, up: Floats) -> tuple[Floats, Floats]:
        if self._strengths.notes.get("convergence_test") == "passed":
            # Equation (2.01): each carrier's value holds over its own part of the sphere, with soft borders.
            distance, index = self.neighbours.nearest(up, 4)
            weight = ((distance[:, :1] + 1e-12) / (distance + 1e-12)) ** 8
            value = np.average(self._strengths.unknowns[index], axis=1, weights=weight)
            return value, np.full(len(up), -self._sphere.depth)
        # Deeper carriers swing against each other, and only their sum is a field to integrate.
        level = np.full(len(up), self.neighbours.lowest)
        return self._sphere.mean(self._strengths.unknowns, up, level), level

    def autopredict(self, rows: Integers) -> Floats:
        return self.observations.value[rows] - self._strengths.left_out()[rows]

    def settings(self) -> dict[str, Any]:
        chosen = {"depth": self._sphere.depth, "damping": self._damping, "support": self.support}
        if self._method.carriers == "blocks":
            chosen["spacing"] = self._spacing
        return {**chosen, "carriers": len(self._sphere.up), **self._strengths.notes}

    def _tune(self) -> list[float]:
        method = self._method
        patches = [(self.neighbours.part(rows), scored) for rows, scored in tuning.patches(self.neighbours)]
        place = cache(self._place)

        def cost(depth: float, damping: float) -> float:
            return sum(
                tuning.score(
                    self._solve(patch, place(patch, depth), damping, "direct").left_out()[scored],
                    patch.relative_noise[scored],
                )
                for patch, scored in patches
            )

        depths = tuning.depths(
            self.neighbours, self.context, method.depth, squared=method.carriers == "blocks"
        )
        return tuning.descend(cost, depths, tuning.DAMPINGS if method.damping is None else [method.damping])

    def _place(self, neighbours: Neighbours, depth: float) -> _Sphere:
        up, areas = neighbours.up, neighbours.areas
        if self._method.carriers == "blocks":
            points = neighbours.observations.sites.points
            blocks = Blocks.holding(points.longitude, points.latitude, self._spacing)
            up, areas = unit_vectors(blocks.longitude, blocks.latitude), blocks.areas
        linear_systems.check_size(len(neighbours.up), len(up))
        weight = areas if self._method.weights == "area" else np.ones(len(up))
        return _Sphere(up, weight, depth, self.context.radius, self.neighbours.lowest)

    def _solve(self, neighbours: Neighbours, sphere: _Sphere, damping: float, solution: str) -> Strengths:
        observations = neighbours.observations
        kernel, scale = sphere.kernel(neighbours.up, observations.sites.points.height)
        noise = max(damping, linear_systems.LEAST_DAMPING) * neighbours.relative_noise
        if self._method.carriers == "stations":
            kernel[np.diag_indices(len(kernel))] *= 1 + noise
            return _under_stations(kernel * sphere.weight, scale, observations, solution)
        base = kernel * sphere.weight * (scale / (kernel @ sphere.weight))[:, None]
        noise *= np.median(np.sum(base**2, axis=1))
        return linear_systems.least_squares(base, observations.value, noise, np.ones(base.shape[1]))


def _under_stations(weighted: Floats, scale: Floats, observations: Observations, solution: str) -> Strengths:
    """Solve (1.05), given the numerators of the base function (1.06)."""
    base, values = weighted / weighted.sum(axis=1, keepdims=True), observations.value / scale
    passed = linear_systems.diagonally_dominant(base)
    notes = {"convergence_test": "passed" if passed else "failed", "solution": "direct"}
    may_step = passed and solution != "direct"
    if may_step and (step := _single_step(base, values, observations.variance)) is not None:
        notes["solution"] = "single_step"
        return _Inverted(partial(np.matmul, step), _left_out_weights(base, step), scale, notes).once(
            observations.value
        )
    if solution == "single_step":
        notes["fallback"] = "the single step does not fit the data, so the system was solved directly"
    system = lapack.Pivoted(base.copy())
    inverted = _Inverted(system.solve, _left_out_weights(base, system.inverse()), scale, notes)
    # Whether the single step will do depends on the values.
    return (inverted.once if may_step else inverted.kept)(observations.value)


class _Inverted(NamedTuple):
    """The system of the carriers under the stations, as far as it does not depend on the observed values."""

    solve: Callable[[Floats], Floats]
    left_out_weights: Floats
    scale: Floats
    notes: dict[str, Any]

    def once(self, observed: Floats) -> Strengths:
        left_out = observed - self.scale * (self.left_out_weights @ (values := observed / self.scale))
        return Strengths(self.solve(values), lambda: left_out, self.notes)

    def kept(self, observed: Floats) -> Strengths:
        return self.once(observed)._replace(for_values=self.kept)


def _left_out_weights(base: Floats, inverse: Floats) -> Floats:
    """Of the other stations' values in each one's prediction. It overwrites ``base``."""
    # Without a station, its carrier also leaves the sums by which the other rows are divided.
    np.fill_diagonal(base, 0.0)
    others, weights = base.sum(axis=1), inverse * (base.T - 1)
    np.fill_diagonal(weights, 0.0)
    weights /= (inverse.diagonal() * np.where(others > 0, others, np.inf))[:, None]
    return weights


def _single_step(base: Floats, values: Floats, variance: Floats) -> Floats | None:
    """The approximate inverse (1.07b), if its residuals (1.08) are within the noise."""
    step = (2 * np.eye(len(base)) - base / base.diagonal()[:, None]) / base.diagonal()
    allowed = max(np.median(variance), _STEP_TOLERANCE**2 * np.mean(values**2))
    return step if np.mean((values - base @ (step @ values)) ** 2) <= allowed else None


@compiled_fast
def _inverse_cubes(up: Floats, ratio: Floats, carriers: Floats) -> Floats:
    result = np.empty((len(up), carriers.shape[1]))
    for i in range(len(up)):
        x, y, z, s = up[i, 0], up[i, 1], up[i, 2], ratio[i]
        for j in range(carriers.shape[1]):
            squared = (1 - s) ** 2 + s * (
                (x - carriers[0, j]) ** 2 + (y - carriers[1, j]) ** 2 + (z - carriers[2, j]) ** 2
            )
            result[i, j] = 1 / (squared * np.sqrt(squared))
    return result
