"""The notebook face of a method: ``fit`` and ``predict``, in users' units."""

from contextlib import AbstractContextManager
from dataclasses import replace
from inspect import signature
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from geoflow.covariance.models import potential_variances
from geoflow.errors import InputError
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import BOUGUER, QUANTITIES, find_quantity
from geoflow.geodesy.sites import Sites, quantity_code
from geoflow.linalg.threads import limit_threads
from geoflow.solvers.guard import Guard
from geoflow.solvers.protocol import Context, Method, Observations, Prediction, Solution


class Estimator:
    """One untiled solution from residuals, that is, from values whose reference field is already removed.

    A subclass names the keys of its method's entry in a catalog as its own arguments.
    """

    method_type: ClassVar[type[Method]]

    def __new__(cls, *_arguments: Any, **keywords: Any) -> Self:
        # Settings often come from a file, so one that is misspelt is bad input, and no TypeError.
        try:
            signature(cls.__init__).bind_partial(None, **keywords)
        except TypeError as error:
            raise InputError(f"{cls.__name__} {error}.") from None
        return super().__new__(cls)

    def __init__(
        self, reference_degree: int, error_variances: ArrayLike, radius: float, **settings: object
    ) -> None:
        try:
            self._method = self.method_type.model_validate(settings)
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
        """Choose the settings that were left out, and solve. Return the estimator itself.

        Parameters
        ----------
        points : Points
            The stations. Their heights are in metres above the estimator's sphere.
        values : array_like
            The residual at each station, in the unit of its quantity: mGal, m, arcsec, Eotvos or m2 s-2.
        quantity : str or array_like of str
            What was observed: one name for all stations, or one for each.
        sigma : float or array_like
            The standard deviation of the noise, in the same unit: one for all, or one for each. 0 states none.
        """
        observations = self._observations(points, values, quantity, sigma)
        with self._threads():
            self._fitted = observations, self._method.solve(observations, self._context)
        return self

    def predict(self, points: Points, *, quantity: str | ArrayLike = "gravity_anomaly") -> Prediction:
        """The residual field and its error at the points.

        Parameters
        ----------
        points : Points
            Where to predict. Their heights are in metres above the estimator's sphere.
        quantity : str or array_like of str
            What to predict: one name for all points, or one for each.

        Returns
        -------
        value, sigma : ndarray
            In the quantity's unit. The sigma leaves out the noise that a new measurement would have.
        """
        sites = sites_for(points, quantity)
        self._method.check(set(), {each.name for each, _ in sites.by_quantity()})
        observations, solution = self._solved()
        with self._threads():
            prediction = solution.predict(sites)
        Guard(observations, self._context).check(sites, prediction.value)
        return _in_units(prediction, sites)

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

    def _threads(self) -> AbstractContextManager[object]:
        return limit_threads(self._method.blas_threads, "blas")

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
    quantities = (find_quantity("gravity_anomaly" if name in BOUGUER else str(name)) for name in names)
    codes = np.array(list(map(quantity_code, quantities)), np.int8)
    return replace(Sites.of(QUANTITIES["gravity"], points), code=np.resize(codes[which], len(points)))


def _in_units(prediction: Prediction, sites: Sites) -> Prediction:
    unit = sites.unit_in_si
    return Prediction(prediction.value / unit, prediction.sigma / unit)
