"""What planned stations would take from the errors of a solution. That needs no values (Krarup 1969, I.5)."""

from collections.abc import Callable
from typing import Self

import numpy as np

from geoflow.covariance.fit.source_terms import USUAL_LENGTH
from geoflow.covariance.kernel.kernel import Kernel, Placement
from geoflow.covariance.noise import JITTER, add_stated_noise, averaging_noise
from geoflow.covariance.observations import Context, Observations
from geoflow.covariance.shared_errors import SharedErrors
from geoflow.errors import RunError
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.sites import Sites
from geoflow.linalg import lapack

_SITES_AT_ONCE = 2000


class Gain:
    """``covariances`` gives those of a solution's errors at any sites, a row each, with its errors at the stations."""

    def __init__(
        self, planned: Observations, context: Context, kernel: Kernel, covariances: Callable[[Sites], Floats]
    ) -> None:
        self.kernel, self._covariances = kernel, covariances
        matrix = covariances(planned.sites)
        diagonal = averaging_noise(kernel, kernel.operators(planned.sites, mismatch=True), planned)
        add_stated_noise(matrix, planned)
        _declared(context).add(matrix.ravel(), planned, Placement.upper(len(planned)))
        for jitter in JITTER * 10.0 ** np.arange(4):
            self._factor = matrix + np.diag(diagonal + jitter * self.prior_variances(planned.sites))
            if lapack.factorise(self._factor):
                return
        raise RunError("The covariance of the planned stations is singular. State a larger `sigma`.")

    @classmethod
    def over_nothing(cls, planned: Observations, context: Context, kernel: Kernel) -> Self:
        """Where there are no data so far."""
        theirs = kernel.operators(planned.sites)
        return cls(planned, context, kernel, lambda sites: kernel.cross(kernel.operators(sites), theirs))

    def prior_variances(self, sites: Sites) -> Floats:
        return self.kernel.variances(self.kernel.operators(sites))

    def whitened(self, sites: Sites) -> Floats:
        """A row for each site. The product of two is what their error covariance loses."""
        return lapack.whiten(self._factor, self._covariances(sites))

    def lowered(self, sites: Sites, variance: Floats) -> Floats:
        """The sigmas that are left of those variances."""
        parts = (sites[start : start + _SITES_AT_ONCE] for start in range(0, len(sites), _SITES_AT_ONCE))
        gain = np.concatenate([np.square(self.whitened(each)).sum(axis=1) for each in parts])
        return np.sqrt(np.maximum(variance - gain, 0.0))


def _declared(context: Context) -> SharedErrors:
    """The shared errors that the user expects of the sources."""
    sigma, length = np.array(
        [(each.shared_sigma or 0.0, each.shared_length or USUAL_LENGTH) for each in context.sources]
    ).T
    return SharedErrors(np.arange(len(sigma)), sigma**2, length, 0 * sigma, sigma >= 0)
