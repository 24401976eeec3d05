"""What every method takes and gives. Values are residuals, in SI."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict

from geoflow.covariance.fit.terms import Scope
from geoflow.covariance.fit.unknowns import Estimates
from geoflow.covariance.kernel.kernel import Kernel
from geoflow.covariance.observations import Context, Observations
from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.geodesy.sites import Sites

__all__ = ["Ability", "CoefficientCorrections", "Context", "Method", "Observations", "Prediction", "Solution"]

# What only some methods can do. The first four are keys of a source.
Ability = Literal[
    "parameters",
    "correlation_length",
    "shared_error",
    "planned",
    "downweighting",
    "error_covariance",
    "coefficient_corrections",
    "fitted_covariance",
]


class Prediction(NamedTuple):
    """Predicted values, and the standard deviations of their errors."""

    value: Floats
    sigma: Floats


class CoefficientCorrections(NamedTuple):
    """Fully normalised and dimensionless, indexed by degree and order. Each sigma is of the corrected value."""

    cosine: Floats
    sine: Floats
    cosine_sigma: Floats
    sine_sigma: Floats


class Solution(ABC):
    """A solved system. What is marked with an ability is asked only if its method has that."""

    @abstractmethod
    def values(self, sites: Sites) -> Floats:
        """Predictions without the cost of their errors."""

    @abstractmethod
    def predict(self, sites: Sites) -> Prediction:
        """Predictions with their errors, which include unresolved signal and exclude instrument noise."""

    @abstractmethod
    def leave_one_out(self, rows: Integers) -> Prediction:
        """For those rows: the observation minus its prediction from all others, and that difference's sigma."""

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """What was chosen from the data, as plain JSON values in users' units."""

    def blunders(
        self, rows: Integers, residuals: Prediction, threshold: float
    ) -> tuple[Integers, Prediction]:
        """The places in ``rows`` whose leave-one-out residual exceeds ``threshold`` sigmas, and those residuals."""
        places = np.flatnonzero(np.abs(residuals.value) > threshold * residuals.sigma)
        return places, Prediction(residuals.value[places], residuals.sigma[places])

    def response(self, sites: Sites, columns: Floats) -> Floats:
        """With ``parameters``: what would be predicted from each column in place of the observed values, a row each."""
        raise NotImplementedError

    def error_covariance(self, sites: Sites) -> Floats:
        """With ``error_covariance``: the covariance matrix of the errors of the predictions at the sites."""
        raise NotImplementedError

    def error_covariances_with(self, others: Sites) -> Callable[[Sites], Floats]:
        """With ``planned``: a function that gives the error covariances of any sites, a row each, with those."""
        raise NotImplementedError

    def field_kernel(self) -> Kernel:
        """With ``planned``: the covariance of the field."""
        raise NotImplementedError

    def without_trend(self, rows: Integers) -> Floats:
        """With ``fitted_covariance``: the values of those rows, less what the covariance is not meant to explain."""
        raise NotImplementedError

    def fitted_covariance(self, distance: Floats, row: int) -> Floats:
        """With ``fitted_covariance``: that of the row's quantity, at its height, at distances in metres."""
        raise NotImplementedError


class Method(BaseModel, ABC):
    """A way to solve, with its settings. A subclass is also the schema of its entry under ``method``."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: str
    sigma_kind: ClassVar[Literal["formal", "calibrated"]] = "calibrated"
    # How many stations at full resolution a tile should hold, its margin included.
    tile_budget: ClassVar[int] = 1150
    # For the cost model: the time of a tile beside collocation's, and whether its memory is that of a full matrix.
    relative_time: ClassVar[float] = 1.0
    dense: ClassVar[bool] = True
    # The most that help outside tiles, which always use one.
    blas_threads: ClassVar[int | None] = None
    observes: ClassVar[frozenset[str]] = frozenset(QUANTITIES)
    predicts: ClassVar[frozenset[str]] = frozenset(QUANTITIES)
    abilities: ClassVar[frozenset[Ability]] = frozenset()

    @abstractmethod
    def solve(self, observations: Observations, context: Context) -> Solution:
        """Tune whatever is not set, and solve. The same rows give the same result, on any worker."""

    def solve_again(self, earlier: Solution, observations: Observations, context: Context) -> Solution:
        """The same, for rows that differ only in their values from those of its ``earlier`` solution."""
        return self.solve(observations, context)

    def has(self, ability: Ability) -> bool:
        """Whether it can do that with these settings."""
        return ability in self.abilities

    def stated_kernel(self, observations: Observations, context: Context) -> Kernel | None:
        """With ``planned``: the covariance of the field at those rows, if the settings state its size."""
        raise NotImplementedError

    def wants_guide(self, only_gravity: bool) -> bool:
        """Whether its tiles take their covariance from the stages ``coarse`` and ``fit``."""
        return False

    def estimate(
        self, observations: Observations, context: Context, design: Floats | None, scope: Scope
    ) -> Estimates:
        """If so: what these rows tell of it."""
        raise NotImplementedError

    def whiten(
        self,
        observations: Observations,
        design: Floats,
        fitted_on: tuple[Observations, Floats],
        context: Context,
    ) -> Floats:
        """With ``parameters``: a row for each column of the design, and one for the values, all decorrelated.

        Each element is what its observation adds to those before it, over its sigma. The covariance comes from
        the rows and the design in ``fitted_on``.
        """
        raise NotImplementedError

    def correct_coefficients(
        self, observations: Observations, context: Context, design: Floats, max_degree: int
    ) -> CoefficientCorrections:
        """With ``coefficient_corrections``: what the observations add to the reference's coefficients."""
        raise NotImplementedError

    def check(self, observed: set[str], predicted: set[str]) -> None:
        """Refuse quantities that this method cannot handle."""
        for verb, lacking in (("take", observed - self.observes), ("predict", predicted - self.predicts)):
            if lacking:
                raise InputError(
                    f"method: {self.name} cannot {verb} {', '.join(sorted(lacking))}. Use collocation, which can."
                )
