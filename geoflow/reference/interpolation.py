"""Interpolation along one coordinate: by polynomials, and on a circle of equal steps."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from geoflow.geodesy.arrays import Floats

# A circle sampled four times to the shortest wavelength is interpolated in cells of this many steps,
# each of which reads a margin on both sides. That margin makes the error 1e-9 of the signal.
CELL_STEPS = 10
CELL_MARGIN = 14


@dataclass(frozen=True, eq=False)
class PolynomialAxis:
    """Nodes of a polynomial, with their barycentric weights.

    An ``exact`` axis has a node on every value that will be asked of it, and is of no use between them.
    """

    nodes: Floats
    barycentric: Floats
    exact: bool = False

    @classmethod
    def chebyshev(cls, low: float, high: float, count: int) -> "PolynomialAxis":
        angle = (np.arange(count) + 0.5) * np.pi / count
        return cls(
            (low + high) / 2 + (high - low) / 2 * np.cos(angle), (-1.0) ** np.arange(count) * np.sin(angle)
        )

    @classmethod
    def through(cls, values: Floats) -> "PolynomialAxis":
        nodes = np.unique(values)
        return cls(nodes, np.ones(len(nodes)), exact=True)

    @classmethod
    def covering(cls, values: Floats, reach: Floats) -> "PolynomialAxis":
        """The shortest axis for the values, where ``reach[k]`` is the range that k + 1 nodes can span."""
        low, high = float(values.min()), float(values.max())
        count = int(np.searchsorted(reach, high - low)) + 1
        # The first values usually show that there are too many different ones, which saves a sort.
        if len(np.unique(values[: 4 * count])) <= count and len(exact := cls.through(values)) <= count:
            return exact
        return cls.chebyshev(low, high, count)

    def __len__(self) -> int:
        return len(self.nodes)

    def weights(self, values: Floats) -> Floats:
        """The share of each node (rows) in each value (columns)."""
        shares = values - self.nodes[:, None]
        shares += 1e-200  # On a node this gives that node all the weight, where 0 would give NaN.
        np.divide(self.barycentric[:, None], shares, out=shares)
        shares *= 1 / shares.sum(axis=0)
        return np.where(shares > 0.5, 1.0, 0.0) if self.exact else shares

    def differentiation(self) -> Floats:
        """The matrix that takes values on the nodes to slopes on the nodes."""
        apart = self.nodes[:, None] - self.nodes
        np.fill_diagonal(apart, np.inf)
        matrix = self.barycentric / self.barycentric[:, None] / apart
        return matrix - np.diag(matrix.sum(axis=1))


@cache
def cell_axis(count: int) -> tuple[PolynomialAxis, Floats]:
    """An axis across one cell of the circle, in steps, and the matrix from the cell's samples to its nodes.

    The matrix is a sinc function under a Kaiser window. It reads ``CELL_MARGIN`` samples beyond each end.
    """
    axis = PolynomialAxis.chebyshev(0, CELL_STEPS, count)
    apart = np.arange(-CELL_MARGIN, CELL_STEPS + CELL_MARGIN + 1)[:, None] - axis.nodes
    inside = np.maximum(1 - (apart / CELL_MARGIN) ** 2, 0)
    matrix = np.sinc(apart) * np.i0(CELL_MARGIN * np.pi / 2 * np.sqrt(inside)) * (inside > 0)
    return axis, matrix / matrix.sum(axis=0)
