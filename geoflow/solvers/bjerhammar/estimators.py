"""``geoflow.Dirac``, ``geoflow.Robust`` and ``geoflow.InversionFree``."""

from collections.abc import Sequence
from typing import Literal

from numpy.typing import ArrayLike

from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.solvers.bjerhammar.dirac import DiracMethod
from geoflow.solvers.bjerhammar.impulses import Norm
from geoflow.solvers.bjerhammar.inversion_free import InversionFreeMethod
from geoflow.solvers.bjerhammar.robust import RobustMethod
from geoflow.solvers.estimator import Estimator


class Dirac(Estimator):
    """Bjerhammar's Dirac method: the field as a sum of impulses on a sphere inside the Earth.

    It needs no covariance. A depth or damping that is left out is chosen by cross-validation.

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
    depth : float, optional
        Of the inner sphere, in metres below the ellipsoid.
    damping : float, optional
        What is added to the diagonal of the system, as a share of it.
    norm : str
        The quantity on the sphere that the unknowns stand for, from Table 2.1 of Sjoberg (1978).
    carriers : {"stations", "grid", "blocks"} or a sequence of positions
        An impulse under each station, impulses on an equal-area grid, or a constant in each of its blocks.
        A position is a longitude and a latitude in degrees, and a depth in metres.
    spacing : float, optional
        Of the grid or the blocks, in degrees. By default, 1.5 times that of the stations.
    solution : {"auto", "direct", "iterative", "minimum_norm", "least_squares"}
        How the system is solved. "auto" follows the number of carriers.
    first_degree : int, optional
        The kernel's lowest degree. By default the potential fades in up to ``reference_degree``.

    Notes
    -----
    The observations are y = A u, where u are the strengths of the impulses and A holds the kernel (2.5) of
    Sjoberg (1978) between stations and carriers. A prediction sums the same impulses: his (2.25).

    It takes and predicts every quantity. Unless all observations are gravity, it uses the minimum-norm solution
    (5.10) of his section 5.1, on several spheres if no depth is given. The spheres and the noise of each quantity
    are then weighed by their likelihood.

    The system is dense, and too large a one is refused. Sigmas are calibrated by cross-validation.

    Examples
    --------
    >>> import numpy as np
    >>> import geoflow
    >>> longitude, latitude = np.random.default_rng(0).uniform(0, 1, (2, 400))
    >>> anomaly = 15 * np.sin(9 * longitude) * np.cos(7 * latitude)
    >>> estimator = geoflow.Dirac(reference_degree=360)
    >>> estimator = estimator.fit(geoflow.Points(longitude, latitude), anomaly, sigma=0.1)
    >>> value, sigma = estimator.predict(geoflow.Points(0.5, 0.5))
    >>> print(f"{value[0]:.0f} mGal")  # The truth is 13.7.
    14 mGal
    """

    method_type = DiracMethod

    def __init__(
        self,
        *,
        reference_degree: int = 2,
        error_variances: ArrayLike = (),
        radius: float = MEAN_RADIUS,
        name: Literal["dirac"] = "dirac",
        depth: float | None = None,
        damping: float | None = None,
        norm: Norm = "gravity_anomaly",
        carriers: Literal["stations", "grid", "blocks"] | Sequence[Sequence[float]] = "stations",
        spacing: float | None = None,
        solution: Literal["auto", "direct", "iterative", "minimum_norm", "least_squares"] = "auto",
        first_degree: int | None = None,
    ) -> None:
        super().__init__(
            reference_degree,
            error_variances,
            radius,
            name=name,
            depth=depth,
            damping=damping,
            norm=norm,
            carriers=carriers,
            spacing=spacing,
            solution=solution,
            first_degree=first_degree,
        )


class Robust(Estimator):
    """Bjerhammar's robust method: each value is a weighted mean of gravity on a sphere inside the Earth.

    A depth, damping or support that is left out is chosen by cross-validation.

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
    depth : float, optional
        Of the inner sphere, in metres below the ellipsoid.
    damping : float, optional
        What is added to the diagonal of the system, as a share of it.
    support : float, optional
        The distance from the data at which the field has faded to zero, in metres.
    weights : {"area", "equal"}
        Whether a carrier counts by the area that it stands for.
    carriers : {"stations", "blocks"}
        One under each station, or fewer on equal-area blocks, which are solved by least squares.
    spacing : float, optional
        Of the blocks, in degrees.
    solution : {"auto", "single_step", "direct"}
        "auto" takes the single step (1.07b) where the test (6.01) allows it.

    Notes
    -----
    The weights are Poisson's kernel divided by its own sum, so a constant is kept at any depth: equation (1.06)
    of Bjerhammar (1986). The name has nothing to do with outliers.

    It takes gravity only, and predicts no gradients. Potential and deflections are integrals of the predicted
    gravity. The system is dense, and sigmas are calibrated by cross-validation.

    Examples
    --------
    >>> import numpy as np
    >>> import geoflow
    >>> longitude, latitude = np.random.default_rng(0).uniform(0, 1, (2, 400))
    >>> anomaly = 15 * np.sin(9 * longitude) * np.cos(7 * latitude)
    >>> estimator = geoflow.Robust(reference_degree=360)
    >>> estimator = estimator.fit(geoflow.Points(longitude, latitude), anomaly, sigma=0.1)
    >>> value, sigma = estimator.predict(geoflow.Points(0.5, 0.5))
    >>> print(f"{value[0]:.0f} mGal")  # The truth is 13.7.
    14 mGal
    """

    method_type = RobustMethod

    def __init__(
        self,
        *,
        reference_degree: int = 2,
        error_variances: ArrayLike = (),
        radius: float = MEAN_RADIUS,
        name: Literal["robust"] = "robust",
        depth: float | None = None,
        damping: float | None = None,
        support: float | None = None,
        weights: Literal["area", "equal"] = "area",
        carriers: Literal["stations", "blocks"] = "stations",
        spacing: float | None = None,
        solution: Literal["auto", "single_step", "direct"] = "auto",
    ) -> None:
        super().__init__(
            reference_degree,
            error_variances,
            radius,
            name=name,
            depth=depth,
            damping=damping,
            support=support,
            weights=weights,
            carriers=carriers,
            spacing=spacing,
            solution=solution,
        )


class InversionFree(Estimator):
    """Bjerhammar's inversion-free prediction: a weighted mean of the nearest observations.

    No matrix is factorised, so the cost is linear in the data. What is left out is chosen by cross-validation.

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
    power : float, optional
        Weights fall as this power of the distance.
    neighbours : int, optional
        How many stations count.
    filtering : float, optional
        A length added in quadrature to each distance, in metres.
    support : float, optional
        The distance from the data at which the field has faded to zero, in metres.
    weights : {"area", "equal"}
        With "area", a cluster of stations has no more say than a lone one.

    Notes
    -----
    The prediction is sum(w g) / sum(w), with w = (distance^2 + filtering^2)^(-power / 2): equation (10.1) of
    Bjerhammar (1986).

    From gravity it predicts all but gradients: potential and deflections are integrals of the mean. From geoid
    heights, height anomalies or the potential it predicts only those, as in his section 11. It cannot mix the two.

    It smooths peaks, and does not continue downwards. Sigmas are calibrated by cross-validation.

    Examples
    --------
    >>> import numpy as np
    >>> import geoflow
    >>> longitude, latitude = np.random.default_rng(0).uniform(0, 1, (2, 400))
    >>> anomaly = 15 * np.sin(9 * longitude) * np.cos(7 * latitude)
    >>> estimator = geoflow.InversionFree(reference_degree=360)
    >>> estimator = estimator.fit(geoflow.Points(longitude, latitude), anomaly, sigma=0.1)
    >>> value, sigma = estimator.predict(geoflow.Points(0.5, 0.5))
    >>> print(f"{value[0]:.0f} mGal")  # The truth is 13.7.
    13 mGal
    """

    method_type = InversionFreeMethod

    def __init__(
        self,
        *,
        reference_degree: int = 2,
        error_variances: ArrayLike = (),
        radius: float = MEAN_RADIUS,
        name: Literal["inversion_free"] = "inversion_free",
        power: float | None = None,
        neighbours: int | None = None,
        filtering: float | None = None,
        support: float | None = None,
        weights: Literal["area", "equal"] = "area",
    ) -> None:
        super().__init__(
            reference_degree,
            error_variances,
            radius,
            name=name,
            power=power,
            neighbours=neighbours,
            filtering=filtering,
            support=support,
            weights=weights,
        )
