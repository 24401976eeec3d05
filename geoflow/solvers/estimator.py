"""The notebook face of a method: ``fit`` and ``predict``, in users' units."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError
from threadpoolctl import threadpool_limits

from geoflow.covariance.models import potential_variances
from geoflow.errors import InputError
from geoflow.geodesy.points import MEAN_RADIUS, Points
from geoflow.geodesy.quantities import QUANTITIES, find_quantity
from geoflow.geodesy.sites import Sites
from geoflow.solvers.protocol import Context, Method, Observations, Prediction, Solution


class Estimator:
    """One untiled solution from residuals, that is, from values whose reference field is already removed.

    ``reference_degree`` is the degree to which it was removed, and ``error_variances`` are its error degree
    variances of the anomaly, in mGal^2 from degree 0. Points lie at ``radius`` plus their height.
    The other keywords are those of the method's entry in a catalog.
    """

    method_type: ClassVar[type[Method]]

    def __init__(
        self,
        *,
        reference_degree: int = 2,
        error_variances: ArrayLike = (),
        radius: float = MEAN_RADIUS,
        **settings: Any,
    ) -> None:
        try:
            self._method = self.method_type(**settings)
        except ValidationError as error:
            faults = (f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in error.errors())
            raise InputError(f"{type(self).__name__}: {'; '.join(faults)}") from None
        self._context = Context(radius, reference_degree, potential_variances(error_variances))
        self._fitted: tuple[Observations, Solution] | None = None

    def fit(
        self,
        points: Points,
        values: ArrayLike,
        *,
        quantity: str | ArrayLike = "gravity_anomaly",
        sigma: ArrayLike = 0.0,
    ) -> Self:
        """Solve. ``quantity`` and the noise ``sigma`` are one for all points, or one for each."""
        observations = self._observations(points, values, quantity, sigma)
        with self._threads():
            self._fitted = observations, self._method.solve(observations, self._context)
        return self

    def predict(self, points: Points, *, quantity: str | ArrayLike = "gravity_anomaly") -> Prediction:
        """The residual field and its error at the points."""
        sites = sites_for(points, quantity)
        self._method.check(set(), {each.name for each, _ in sites.by_quantity()})
        with self._threads():
            return _in_units(self._solved()[1].predict(sites), sites)

    def leave_one_out(self) -> Prediction:
        """Each observation minus its prediction from all others, and the sigma of that difference."""
        observations, solution = self._solved()
        with self._threads():
            return _in_units(solution.leave_one_out(np.arange(len(observations))), observations.sites)

    @property
    def settings(self) -> dict[str, Any]:
        """The settings in use, those chosen from the data included."""
        return self._solved()[1].settings()

    def _observations(
        self, points: Points, values: ArrayLike, quantity: str | ArrayLike, sigma: ArrayLike
    ) -> Observations:
        sites = sites_for(points, quantity)
        value, noise = (
            np.asarray(values, dtype=np.float64).ravel(),
            np.asarray(sigma, dtype=np.float64).ravel(),
        )
        if len(value) != len(sites) or len(noise) not in (1, len(sites)) or not len(sites):
            raise InputError(
                f"Give one value and sigma for each point: {len(sites)} points, {len(value)} values."
            )
        if not (np.isfinite(value).all() and np.isfinite(noise).all() and (noise >= 0).all()):
            raise InputError(
                "Values must be finite, and sigmas finite and not negative. Drop the other rows."
            )
        self._method.check({each.name for each, _ in sites.by_quantity()}, set())
        unit = sites.unit_in_si
        return Observations.of(sites, value * unit, (noise * unit) ** 2)

    def _threads(self) -> threadpool_limits:
        return threadpool_limits(self._method.blas_threads, "blas")

    def _solved(self) -> tuple[Observations, Solution]:
        if self._fitted is None:
            raise InputError(f"Call {type(self).__name__}.fit first.")
        return self._fitted


def sites_for(points: Points, quantity: str | ArrayLike) -> Sites:
    """Checked sites from the arguments of a public function."""
    points.check()
    names, which = np.unique(np.asarray(quantity, dtype=str).ravel(), return_inverse=True)
    if len(which) not in (1, len(points)):
        raise InputError(f"Give one quantity, or one for each of the {len(points)} points, not {len(which)}.")
    codes = np.array([list(QUANTITIES.values()).index(find_quantity(str(name))) for name in names], np.int8)
    return replace(Sites.of(QUANTITIES["gravity"], points), code=np.resize(codes[which], len(points)))


def _in_units(prediction: Prediction, sites: Sites) -> Prediction:
    unit = sites.unit_in_si
    return Prediction(prediction.value / unit, prediction.sigma / unit)
