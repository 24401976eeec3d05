"""The covariance of a mark's height less the gravimetric one: distortion, the field's error, and noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geoflow.geodesy.arrays import Columns, Floats
from geoflow.geodesy.points import MEAN_RADIUS, chords

# Matern's family from rough to smooth, of the distance over the length at which each falls to 1/e.
# Errors that add up along levelling lines are rough, and the sea's topography is smooth.
CORRELATIONS: dict[str, Callable[[Floats], Floats]] = {
    "exponential": lambda x: np.exp(-x),
    "second_order": lambda x: (1 + 2.146 * x) * np.exp(-2.146 * x),
    "third_order": lambda x: (1 + 2.905 * x + 2.813 * x**2) * np.exp(-2.905 * x),
    "gaussian": lambda x: np.exp(-(x**2)),
}
# In metres: the widths of the Gaussians whose sum follows the correlation of the field's errors.
_WIDTHS = 100.0 * 2.5 ** np.arange(13)
# Even a finer reference has its largest errors in waves that are longer than this degree's.
_FINEST_DEGREE = 360


@dataclass(frozen=True, eq=False)
class SurfacePoints(Columns):
    """Unit vectors, and the ``sigma`` of the gravimetric height at each."""

    up: Floats
    sigma: Floats

    def distances(self, others: "SurfacePoints") -> Floats:
        return chords(self.up, others.up)


@dataclass(frozen=True)
class FieldErrors:
    """How the errors of gravimetric heights are correlated.

    Up to a ``typical`` sigma, as a sum of Gaussians with those ``shares`` and ``widths``. What a place has beyond it
    comes from a gap in the data, and is shared only over the ``gap_length``.
    """

    typical: float
    shares: list[float]
    widths: list[float]
    gap_length: float

    @classmethod
    def of(cls, up: Floats, covariance: Floats | None, degree: int) -> "FieldErrors":
        """From the error covariance at some unit vectors, if the method has one, and the reference's degree."""
        from scipy.optimize import nnls

        gap_length = MEAN_RADIUS / float(np.clip(degree, 2, _FINEST_DEGREE))
        if covariance is None or len(up) < 2:
            return cls(0.0, [], [], gap_length)
        sigma, pairs = np.sqrt(covariance.diagonal()), np.triu_indices(len(up), 1)
        distance = np.maximum(chords(up, up)[pairs], 1.0)
        apart, kind = 1 - (covariance / np.outer(sigma, sigma))[pairs], np.round(3 * np.log(distance))
        distance, apart = (
            np.array([np.median(values[kind == each]) for each in np.unique(kind)])
            for values in (distance, apart)
        )
        # Each class is matched to a share of its own size, and the last row makes the shares sum to 1.
        design = -np.expm1(-((distance[:, None] / _WIDTHS) ** 2)) / np.maximum(apart, 1e-3)[:, None]
        shares = nnls(
            np.vstack([design, np.full(len(_WIDTHS), 10.0)]), np.r_[np.ones(len(apart)), 10.0], maxiter=1000
        )[0]
        kept = shares > 0
        return cls(
            float(np.median(sigma)),
            (shares[kept] / shares.sum()).tolist(),
            _WIDTHS[kept].tolist(),
            gap_length,
        )

    def parts(self, left: SurfacePoints, right: SurfacePoints, distance: Floats) -> tuple[Floats, Floats]:
        """The covariances of the typical errors, and of the rest."""
        (ours, our_rest), (theirs, their_rest) = self.split(left), self.split(right)
        usual = np.zeros(distance.shape)
        for share, width in zip(self.shares, self.widths, strict=True):
            usual += share * np.exp(-(np.minimum(distance / width, 7.0) ** 2))
        rest = CORRELATIONS["second_order"](distance / self.gap_length)
        return usual * np.outer(ours, theirs), rest * np.outer(our_rest, their_rest)

    def split(self, places: SurfacePoints) -> tuple[Floats, Floats]:
        """The sigmas of those two."""
        usual = np.minimum(places.sigma, self.typical)
        return usual, np.sqrt(places.sigma**2 - usual**2)


@dataclass(frozen=True)
class SurfaceCovariance:
    """The distortion's ``shape``, ``variance`` and ``length``, in metres.

    ``scale`` is the factor on the variance of the field's typical errors. Marks have ``noise`` beyond their own.
    """

    field: FieldErrors
    shape: str
    variance: float
    length: float
    scale: float
    noise: float

    def parts(self, left: SurfacePoints, right: SurfacePoints) -> tuple[Floats, Floats]:
        """The covariances of the distortion, and of that with the field's errors."""
        distance = left.distances(right)
        distortion = self.variance * CORRELATIONS[self.shape](distance / self.length)
        usual, rest = self.field.parts(left, right, distance)
        return distortion, distortion + self.scale * usual + rest

    def variances(self, places: SurfacePoints) -> Floats:
        """The diagonal of the second."""
        usual, rest = self.field.split(places)
        return self.variance + self.scale * usual**2 + rest**2
