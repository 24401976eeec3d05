"""The rows of one system, and what is known beside them. Values are residuals, in SI."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from geoflow.geodesy.arrays import Booleans, Columns, Floats, Integers
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.geodesy.sites import Sites

# Tracks start at multiples of this many metres, which no noise spans.
TRACKS_APART = 1e8


@dataclass(frozen=True, eq=False)
class Observations(Columns):
    """The rows of one system.

    ``variance`` is that of the stated noise. A row of the halo is the mean of ``count`` stations.
    ``near`` marks stations at full resolution in and around the tile: settings are tuned on those.
    Rows of one ``source`` share a noise level. Rows of one ``line`` have noise that is correlated over
    ``correlation_length`` metres, where that is not 0. ``track`` is the distance in metres along a ship's or an
    aircraft's track, and NaN off one. Different tracks lie very far apart in it.
    """

    sites: Sites
    value: Floats
    variance: Floats
    count: Floats
    near: Booleans
    source: Integers
    line: Integers
    correlation_length: Floats
    track: Floats

    @classmethod
    def of(cls, sites: Sites, value: Floats, variance: ArrayLike) -> Self:
        """Single stations with independent noise, each quantity a source."""
        size = len(sites)
        noise = np.broadcast_to(np.asarray(variance, dtype=np.float64), size).copy()
        source, line = sites.code.astype(np.int64), np.zeros(size, np.int64)
        ones = np.ones(size)
        return cls(sites, value, noise, ones, ones > 0, source, line, 0 * ones, np.nan * ones)


class SourceErrors(NamedTuple):
    """A source's ``label`` in the keys of a fit, and what its user says of its shared error, in SI.

    The shared error of a source that ``is_datum`` is the sea's topography.
    """

    label: str
    shared_sigma: float | None = None
    shared_length: float | None = None
    has_parameters: bool = False
    is_datum: bool = False


@dataclass(frozen=True, eq=False)
class Context:
    """What a method knows beside the observations.

    ``radius`` is that of the sphere which stands in for the ellipsoid here: a point lies at radius + height.
    The reference has been removed to ``degree``, and ``error_variances[n]`` are its error degree variances of
    the potential, in m4 s-4, which are ``errors_guessed`` if it states none.

    ``sources`` go by the rows' ``source``. ``guide`` has what fits over a wider area
    have found of the covariance, by key. If it is ``settled``, nothing is left to fit. Rows are downweighted whose
    residuals lie ``doubt_beyond`` so many sigmas. Gravity may be off by ``valley_variance`` for where its stations lie.
    """

    radius: float = MEAN_RADIUS
    degree: int = 2
    error_variances: Floats = field(default_factory=lambda: np.zeros(0))
    sources: tuple[SourceErrors, ...] = ()
    guide: Mapping[str, float] = field(default_factory=dict)
    settled: bool = False
    doubt_beyond: float | None = None
    valley_variance: float = 0.0
    errors_guessed: bool = False

    def source(self, number: int) -> SourceErrors:
        return self.sources[number] if self.sources else SourceErrors(str(number))
