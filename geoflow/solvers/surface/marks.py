"""What a surface is fitted to."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from geoflow.geodesy.arrays import Columns, Floats, Integers
from geoflow.solvers.surface.covariance import SurfacePoints

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Marks(Columns):
    """In the order of their cell ``code``. ``value`` is the observed height less the gravimetric one.

    ``variance`` is that of the stated noise, and ``design`` has a column for each parameter.
    """

    code: Integers
    places: SurfacePoints
    value: Floats
    variance: Floats
    design: "csr_array"

    def touched(self) -> tuple[Integers, Floats]:
        """The columns of the design that these marks have, and those as an array."""
        columns = np.unique(self.design.indices).astype(np.int64)
        return columns, self.design[:, columns].toarray()
