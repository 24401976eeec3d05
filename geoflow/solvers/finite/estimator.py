"""``geoflow.Finite``."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from geoflow.covariance.finite.kernel import Function
from geoflow.covariance.models import Covariance
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.solvers.collocation.method import TrendTerm
from geoflow.solvers.estimator import Estimator
from geoflow.solvers.finite.method import FiniteMethod


class Finite(Estimator):
    """Collocation of gravity with a covariance that is zero beyond a distance, so that its system is sparse.

    Parameters
    ----------
    reference_degree : int
        The degree to which a reference field was removed from the values.
    error_variances : array_like
        That reference's error degree variances of the anomaly, in mGal^2 from degree 0.
    radius : float
        Of the sphere on which points of height 0 lie, in metres.
    name : str
        The method's own name, so that a catalog's entry can be passed whole.
    covariance : str or mapping, optional
        A model's name, or the keys of a catalog's ``covariance``: ``model``, ``variance`` in mGal^2 at
        ``height`` in metres, ``depth`` or ``length`` in metres, ``b``, ``first_degree``, ``error_scale`` and
        ``degree_variances`` in mGal^2. What is left out is fitted by maximum likelihood.
    noise : {"estimated", "stated"}
        "estimated" raises the noise to the scatter that the data show, and never lowers a stated one.
    trend : {"constant", "height"} or a sequence of them
        Terms of the gravity quantities that are no part of the harmonic field.
    function : {"k1", "k2", "k3", "ks", "tapered"}, optional
        How the covariance is made finite. By default, the better of "k1" and "tapered".
    support : float, optional
        The distance from which it is zero, in metres. By default it is chosen by cross-validation.
    exact : bool
        Solve collocation's own system by conjugate gradients, with the sparse one as preconditioner.

    Notes
    -----
    A covariance is the convolution K = G * G of an original function with itself. Cut off at half the support,
    G gives a K that ends at the support and stays positive definite (Moreaux, Tscherning and Sanso 1999).

    It takes gravity only, and predicts no gradients. A finite function is not harmonic, so potential and
    deflections are integrals of the predicted gravity. Sigmas are calibrated by cross-validation.

    Examples
    --------
    >>> import numpy as np
    >>> import geoflow
    >>> longitude, latitude = np.random.default_rng(0).uniform(0, 1, (2, 400))
    >>> anomaly = 15 * np.sin(9 * longitude) * np.cos(7 * latitude)
    >>> estimator = geoflow.Finite(reference_degree=360)
    >>> estimator = estimator.fit(geoflow.Points(longitude, latitude), anomaly, sigma=0.1)
    >>> value, sigma = estimator.predict(geoflow.Points(0.5, 0.5))
    >>> print(f"{value[0]:.0f} mGal")  # The truth is 13.7.
    14 mGal
    """

    method_type = FiniteMethod

    def __init__(
        self,
        *,
        reference_degree: int = 2,
        error_variances: ArrayLike = (),
        radius: float = MEAN_RADIUS,
        name: Literal["finite"] = "finite",
        covariance: str | Mapping[str, Any] | Covariance = "tscherning_rapp",
        noise: Literal["estimated", "stated"] = "estimated",
        trend: TrendTerm | Sequence[TrendTerm] | None = (),
        function: Function | None = None,
        support: float | None = None,
        exact: bool = False,
    ) -> None:
        super().__init__(
            reference_degree,
            error_variances,
            radius,
            name=name,
            covariance=covariance,
            noise=noise,
            trend=trend,
            function=function,
            support=support,
            exact=exact,
        )
