"""Systematic effects that span tiles: their design at any rows, and their estimates.

Each effect is linear in eight features of a station: 1, its unit vector, its time, and the direction of its
deflection. A mean of stations therefore has the mean of their effects.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.geodesy.sites import Sites
from geoflow.linalg import lapack
from geoflow.linalg.adjustment import undetermined
from geoflow.tiling.means import group_rows

if TYPE_CHECKING:
    from scipy.sparse import csr_array

ONE, UP, TIME, DIRECTION = 0, slice(1, 4), 4, slice(5, 8)
FEATURES = 8
_AZIMUTHS = {"deflection_north": 0.0, "deflection_east": 90.0}


@dataclass(frozen=True, eq=False)
class Parameters:
    """Term i adds ``coefficients[i]`` times the features to the design's ``column[i]``.

    It does so for the stations of ``source[i]``: all of them, or those of ``line[i]`` if ``per_line[i]``.
    The terms marked ``vertical_datum`` are also added to predicted heights. ``descriptions``, ``value`` and
    ``covariance`` go by column, in users' units.
    """

    source: Integers
    line: Integers
    per_line: NDArray[np.bool_]
    vertical_datum: NDArray[np.bool_]
    column: Integers
    coefficients: Floats
    descriptions: list[dict[str, Any]]
    value: Floats = field(default_factory=lambda: np.zeros(0))
    covariance: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    @cached_property
    def _terms(self) -> dict[tuple[int, int | None], list[int]]:
        terms = defaultdict(list)
        for term, (source, line, per_line) in enumerate(
            zip(self.source, self.line, self.per_line, strict=True)
        ):
            terms[source, line if per_line else None].append(term)
        return dict(terms)

    def entries(self, sites: Sites, rows: Any) -> tuple[Integers, Integers, Floats]:
        """The row, column and value in SI of each element of the design. ``rows`` has source, line and time."""
        features = _features(sites, rows.time)
        first, group = group_rows(rows.source, rows.line)
        members = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
        found = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
        for row, chosen in zip(first, members, strict=False):
            for line in (None, rows.line[row]):
                for term in self._terms.get((rows.source[row], line), ()):
                    found.append(
                        (
                            chosen,
                            np.full(len(chosen), self.column[term]),
                            features[chosen] @ self.coefficients[term],
                        )
                    )
        row, column, value = map(np.concatenate, zip(*found, strict=True))
        return row, column, value

    def design(self, sites: Sites, rows: Any, group: Integers, share: Floats) -> tuple[Integers, Floats]:
        """The columns that touch the rows, and their design for the means of groups of those."""
        row, column, value = self.entries(sites, rows)
        columns, place = np.unique(column, return_inverse=True)
        design = np.zeros((group.max(initial=-1) + 1, len(columns)))
        np.add.at(design, (group[row], place), value * share[row])
        return columns, design

    def effect(self, sites: Sites, rows: Any) -> Floats:
        """The estimated systematic part of observations."""
        row, column, value = self.entries(sites, rows)
        return np.asarray(np.bincount(row, value * self.value[column], len(sites)), float)

    def sparse_design(self, sites: Sites, rows: Any) -> "csr_array":
        from scipy.sparse import csr_array

        row, column, value = self.entries(sites, rows)
        return csr_array((value, (row, column)), shape=(len(sites), len(self.descriptions)))

    def datum_trend(self, points: Points) -> tuple[Integers, Floats]:
        """The columns of a vertical datum's bias and tilt, and their design at any points."""
        features = _features(Sites.of(QUANTITIES["height_anomaly"], points), np.zeros(len(points)))
        return self.column[self.vertical_datum], features @ self.coefficients[self.vertical_datum].T

    def solved(self, normal: Floats, right: Floats) -> Self:
        """With the estimates that the normal equations give."""
        size = np.sqrt(np.maximum(normal.diagonal(), 1e-300))
        factor = normal / size / size[:, None]
        if not lapack.factorise(factor):
            self.refuse(undetermined(normal))
        covariance = lapack.inverse(factor) / size / size[:, None]
        return replace(self, value=covariance @ right, covariance=covariance)

    def refuse(self, columns: Integers) -> NoReturn:
        """Say by name that those parameters cannot be determined."""
        names = [self.descriptions[column]["name"] for column in columns]
        more = f" and {len(names) - 6} more" if len(names) > 6 else ""
        raise InputError(
            f"The data cannot determine these parameters: {'; '.join(names[:6])}{more}. Their stations are too "
            "few or too alike, or one does what others do, as bias beside line_bias. Remove one from `parameters`."
        )

    def report(self) -> list[dict[str, Any]]:
        """Each parameter with its value and error."""
        estimates = zip(
            self.descriptions, self.value.tolist(), np.sqrt(self.covariance.diagonal()).tolist(), strict=True
        )
        return [description | {"value": value, "sigma": sigma} for description, value, sigma in estimates]

    def to_arrays(self) -> tuple[dict[str, NDArray[Any]], Any]:
        names = [name for name in self.__dataclass_fields__ if name != "descriptions"]
        return {name: getattr(self, name) for name in names}, self.descriptions

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], meta: Any) -> Self:
        return cls(**arrays, descriptions=meta)


def _features(sites: Sites, time: Floats) -> Floats:
    azimuth = sites.points.azimuth.copy()
    for quantity, rows in sites.by_quantity():
        azimuth[rows] = _AZIMUTHS.get(quantity.name, azimuth[rows])
    angle = np.radians(azimuth)[:, None]
    direction = np.cos(angle) * sites.points.north() + np.sin(angle) * sites.points.east()
    return np.column_stack([np.ones(len(sites)), sites.points.up(), np.nan_to_num(time), direction])
