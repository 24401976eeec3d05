"""Moritz's general estimator for x = A X + s + n, from matrices. It knows nothing of gravity."""

from typing import NamedTuple

import numpy as np

from geoflow.geodesy.arrays import Booleans, Floats, Integers
from geoflow.linalg import lapack


class Ignored(NamedTuple):
    """Errors that the weights do not allow for, as ``whitened`` patterns, and which predictions ``suffer``."""

    whitened: Floats
    suffer: Booleans


class ErrorParts(NamedTuple):
    """A row for each prediction: what the data explain, what is left to the parameters, and what is ignored."""

    whitened: Floats
    unexplained: Floats
    effects: Floats | None


class Adjustment:
    """A solved system. ``factor`` is the Cholesky factor of the covariance of signal plus noise.

    ``design`` has a column for each parameter. Those with a ``prior_weight`` of 0 must be determined by the
    data. ``parameters`` and ``parameter_covariance`` are Moritz's X and E_XX. ``innovations`` are what each
    value adds to those before it, in its sigmas.
    """

    def __init__(
        self, factor: Floats, values: Floats, design: Floats, prior_weight: Floats | float = 0.0
    ) -> None:
        self.factor = factor
        whitened = lapack.whiten(factor, np.vstack([values, design.T]).astype(np.float64, order="C"))
        self._design = whitened[1:]
        normal = self._design @ self._design.T + prior_weight * np.eye(design.shape[1])
        self.parameter_covariance = np.linalg.inv(normal)
        self.parameters = self.parameter_covariance @ (self._design @ whitened[0])
        self.innovations = whitened[0] - self.parameters @ self._design
        self.weights = lapack.finish_solve(factor, self.innovations.copy())

    def values(self, cross: Floats, design: Floats) -> Floats:
        """Predictions, from their covariances with the data (a row each) and their rows of the design."""
        return cross @ self.weights + design @ self.parameters

    def variances(
        self, cross: Floats, design: Floats, prior: Floats, ignored: Ignored | None = None
    ) -> Floats:
        """Their error variances, from their variances without any data. ``cross`` is overwritten."""
        whitened, unexplained = self._reduce(cross, design)
        gain = np.einsum("ij,ij->i", whitened, whitened)
        variances = np.maximum(prior - gain, 0.0) + self._through_parameters(unexplained)
        if ignored:
            variances += (self._effects(ignored, whitened, unexplained) ** 2).sum(axis=1)
        return variances

    def covariance(
        self, cross: Floats, design: Floats, prior: Floats, ignored: Ignored | None = None
    ) -> Floats:
        """Their whole error covariance: E_tt, or E_ss for a design of zeros. ``cross`` is overwritten."""
        errors = self.errors(cross, design, ignored)
        return self.between(errors, errors, prior)

    def errors(self, cross: Floats, design: Floats, ignored: Ignored | None = None) -> ErrorParts:
        """Of some predictions, for ``between``. ``cross`` is overwritten."""
        whitened, unexplained = self._reduce(cross, design)
        return ErrorParts(
            whitened, unexplained, self._effects(ignored, whitened, unexplained) if ignored else None
        )

    def between(self, left: ErrorParts, right: ErrorParts, prior: Floats) -> Floats:
        """The error covariances of two sets of predictions, from their covariances without any data."""
        covariance = prior - left.whitened @ right.whitened.T
        covariance += left.unexplained @ self.parameter_covariance @ right.unexplained.T
        if left.effects is not None and right.effects is not None:
            covariance += left.effects @ right.effects.T
        return covariance

    def precision_diagonal(self, rows: Integers) -> Floats:
        """For each of those rows, 1 over its variance given all others. It is cheapest for the last rows."""
        first = int(rows.min(initial=len(self.factor) - 1))
        diagonal = lapack.inverse_diagonal(self.factor[first:, first:])[rows - first]
        solved = lapack.finish_solve(self.factor, self._design.copy())
        return np.maximum(diagonal - self._through_parameters(solved.T[rows]), 1e-12 * diagonal)

    def precision_among(self, rows: Integers) -> Floats:
        """Those rows and columns of the inverse of the covariance, less what the parameters take of it."""
        whitened = lapack.whiten(
            self.factor, (rows[:, None] == np.arange(len(self.factor))).astype(np.float64)
        )
        through = whitened @ self._design.T
        return whitened @ whitened.T - through @ self.parameter_covariance @ through.T

    def weights_for(self, columns: Floats) -> Floats:
        """The weights that other values would get, a row for each column of them."""
        whitened = lapack.whiten(self.factor, np.array(columns.T, dtype=np.float64, order="C"))
        whitened -= whitened @ self._design.T @ self.parameter_covariance @ self._design
        return lapack.finish_solve(self.factor, whitened)

    def parameters_for(self, columns: Floats) -> Floats:
        """The parameters that other values would get, a row for each column of them."""
        whitened = lapack.whiten(self.factor, np.array(columns.T, dtype=np.float64, order="C"))
        return whitened @ self._design.T @ self.parameter_covariance

    def _reduce(self, cross: Floats, design: Floats) -> tuple[Floats, Floats]:
        whitened = lapack.whiten(self.factor, cross)
        return whitened, design - whitened @ self._design.T

    def _effects(self, ignored: Ignored, whitened: Floats, unexplained: Floats) -> Floats:
        """Of each pattern on each prediction."""
        on_parameters = self.parameter_covariance @ (self._design @ ignored.whitened.T)
        return (whitened @ ignored.whitened.T + unexplained @ on_parameters) * ignored.suffer[:, None]

    def _through_parameters(self, rows: Floats) -> Floats:
        return np.einsum("ij,ij->i", rows @ self.parameter_covariance, rows)


def undetermined(gram: Floats) -> Integers:
    """The columns of a design A that are zero, or nearly a combination of others, from A'A."""
    size = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    eigenvalues, vectors = np.linalg.eigh(gram / size / size[:, None])
    share = (vectors[:, eigenvalues < 1e-9] ** 2).sum(axis=1)
    return np.flatnonzero(share > 1e-3 * share.max(initial=0.0))
