"""One sparse collocation system, and the choice of its support."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from geoflow.covariance.finite.kernel import FiniteKernel, Function
from geoflow.errors import RunError
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import Points
from geoflow.linalg import lapack
from geoflow.linalg.sparse_cholesky import SparseCholesky
from geoflow.solvers.calibrated import tuning
from geoflow.solvers.calibrated.neighbours import Neighbours, evenly

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Added to the diagonal, as shares of the variance, until the errors of the tables are covered.
_JITTERS = (1e-5, 1e-4, 1e-3, 1e-2)
# The supports that are tried hold this many stations on average.
_NEIGHBOURS = (40, 80, 160, 320)
# A large system tries only the first two, and those that leave it fewer non-zeros than this.
_USUAL_NON_ZEROS = 2_500_000
_PATCHES, _PATCH_SIZE, _SCORED = 5, 220, 130
# The share of the squared error that doubling the non-zeros must save.
_WORTH_DOUBLING = 0.01


class Choice(NamedTuple):
    """A finite function, and the metres from which it is zero."""

    function: Function
    support: float


class SparseSystem:
    """The matrix C + D + A A', for a sparse C, a diagonal ``noise`` D, and a few full ``columns`` A."""

    def __init__(self, matrix: "csr_array", noise: Floats, columns: Floats, up: Floats) -> None:
        self.non_zeros = int(matrix.nnz)
        for jitter in _JITTERS:
            with suppress(np.linalg.LinAlgError):
                self._factor = SparseCholesky(matrix, noise + jitter * matrix.diagonal(), up)
                break
        else:
            raise RunError("The finite covariance matrix is singular. State a larger `sigma`.")
        # By Woodbury's identity, the columns take B B' from the inverse.
        solved = self._factor.solve(columns.T)
        inner = np.eye(columns.shape[1]) + solved @ columns
        if len(inner) and not lapack.factorise(inner):
            raise RunError("The finite covariance matrix is singular. State a larger `sigma`.")
        self._taken = lapack.whiten(inner, np.ascontiguousarray(solved.T))

    def solve(self, values: Floats) -> Floats:
        """The weights for each row of values."""
        return self._factor.solve(values) - values @ self._taken @ self._taken.T

    @cached_property
    def precision(self) -> Floats:
        """The inverse's diagonal. A weight over it is that row's leave-one-out residual."""
        diagonal = self._factor.inverse_diagonal()
        return np.maximum(diagonal - np.einsum("ij,ij->i", self._taken, self._taken), 1e-12 * diagonal)


class FiniteSystem(SparseSystem):
    """The system of a finite kernel. The ``design`` is in units of its parameters' priors."""

    def __init__(self, kernel: FiniteKernel, points: Points, noise: Floats, design: Floats) -> None:
        self._kernel, self._design = kernel, design
        places = kernel.places(points)
        self._rows = kernel.against(places)
        super().__init__(self._rows(places), noise + kernel.unresolved(points), design, places.up)

    def predict(self, points: Points, design: Floats, weights: Floats) -> Floats:
        """A row of predictions for each row of weights."""
        signal = self._rows(self._kernel.places(points)) @ weights.T
        return signal.T + weights @ self._design @ design.T


def choose(
    neighbours: Neighbours, choices: Sequence[Choice], left_out: Callable[[Choice, Integers], Floats]
) -> Choice:
    """The one that does best on a few patches. ``left_out`` gives the residuals of some rows by themselves."""
    if len(choices) == 1:
        return choices[0]
    groups = neighbours.nearest(neighbours.up[evenly(neighbours.stations, _PATCHES)], _PATCH_SIZE)[1]
    rows = np.unique(groups)
    scored = np.isin(rows, groups[:, :_SCORED]) & np.isin(rows, neighbours.stations)

    def cost(choice: Choice) -> float:
        score = tuning.score(left_out(choice, rows)[scored], neighbours.relative_noise[rows[scored]])
        return score * choice.support ** (2 * np.log2(1 + _WORTH_DOUBLING))

    return min(choices, key=cost)


def supports(neighbours: Neighbours, radius: float, non_zeros: float = _USUAL_NON_ZEROS) -> list[float]:
    """The supports worth trying, in metres and in ascending order."""
    # Pooled distances give the mean count of neighbours, which a dense cluster raises and a median would miss.
    sample = neighbours.up[evenly(neighbours.stations, 200)]
    pooled = np.sort(neighbours.nearest(sample, 3 * _NEIGHBOURS[-1])[0].ravel())
    most = max(non_zeros / len(neighbours.up), _NEIGHBOURS[1])
    wanted = np.array([count for count in _NEIGHBOURS if count <= most]) * len(sample)
    reached = np.minimum(wanted, 0.7 * len(pooled)).astype(np.int64)
    chords = pooled[reached] * np.sqrt(wanted / np.maximum(reached, 1))
    chords = np.unique(np.clip(chords, min(3 * neighbours.spacing, 2.0), 2.0))
    return (2 * radius * np.arcsin(chords / 2)).tolist()
