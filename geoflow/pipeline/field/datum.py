"""A vertical datum's surface, as it is added to any predictions."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.quantities import HEIGHTS
from geoflow.pipeline.field.known import Targets
from geoflow.pipeline.field.parameters import Parameters
from geoflow.solvers.surface.covariance import FieldErrors, SurfaceCovariance, SurfacePoints
from geoflow.solvers.surface.marks import Marks
from geoflow.solvers.surface.surface import Surface

_SPARSE = ("data", "indices", "indptr")


@dataclass(frozen=True, eq=False)
class DatumSurface:
    """``parameters`` are those of its source, with their estimates, and ``quantity`` names what that observed."""

    surface: Surface
    parameters: Parameters
    quantity: str

    def applied(self, targets: Targets, prediction: Floats) -> Floats:
        """Values and sigmas, with a row for each of ``with_datum_variables``. Both heights get one correction."""
        names = [each.name for each in targets.quantities]
        if not (heights := [row for row, name in enumerate(names) if name in HEIGHTS]):
            return prediction
        leading = prediction[1, names.index(self.quantity) if self.quantity in names else heights[0]]
        correction, sigma, own_sigma = self.surface.predict(
            SurfacePoints(targets.points.up(), leading), *self.parameters.datum_trend(targets.points)
        )
        fitted = prediction.copy()
        fitted[0, heights] += correction
        fitted[1, heights] = np.sqrt(sigma**2 + np.maximum(prediction[1, heights] ** 2 - leading**2, 0.0))
        return np.concatenate([fitted, prediction[:, heights], [[correction], [own_sigma]]], axis=1)

    def error_covariance(self, targets: Targets, gravimetric_sigma: Floats) -> Floats:
        """Of fitted heights. It is only nearly symmetric."""
        places = SurfacePoints(targets.points.up(), gravimetric_sigma)
        return self.surface.error_covariance(places, *self.parameters.datum_trend(targets.points))

    def to_arrays(self) -> tuple[dict[str, NDArray[Any]], Any]:
        marks, (arrays, descriptions) = self.surface.marks, self.parameters.to_arrays()
        columns = {"code": marks.code, **vars(marks.places), "value": marks.value, "variance": marks.variance}
        columns |= {name: getattr(marks.design, name) for name in _SPARSE}
        arrays |= {f"marks/{name}": each for name, each in columns.items()}
        return arrays, [descriptions, asdict(self.surface.covariance), self.quantity]

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], meta: Any) -> Self:
        from scipy.sparse import csr_array

        descriptions, terms, quantity = meta
        parameters = Parameters.from_arrays(
            {name: arrays[name] for name in arrays if "/" not in name}, descriptions
        )
        code, up, sigma, value, variance, *sparse = (
            arrays[f"marks/{name}"] for name in ("code", "up", "sigma", "value", "variance", *_SPARSE)
        )
        design = csr_array(tuple(sparse), shape=(len(code), len(descriptions)))
        marks = Marks(code, SurfacePoints(up, sigma), value, variance, design)
        covariance = SurfaceCovariance(**terms | {"field": FieldErrors(**terms["field"])})
        return cls(Surface(marks, covariance, parameters.value, parameters.covariance), parameters, quantity)
