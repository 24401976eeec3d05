"""Positions, and the directions that belong to them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from geoflow.errors import InputError
from geoflow.geodesy.arrays import Columns, Floats

MEAN_RADIUS = 6_371_000.0


@dataclass(frozen=True, init=False, eq=False)
class Points(Columns):
    """Geodetic positions. The arguments are broadcast against each other, and flattened.

    Parameters
    ----------
    longitude : array_like
        In degrees east, in any convention.
    latitude : array_like
        Geodetic, in degrees north.
    height : array_like
        In metres. Estimators take it above their sphere, and ``predict`` as its ``height_type`` says.
    elevation : array_like, optional
        The height above sea level in metres, which ``geoid_height`` alone reads. By default, ``height``.
    azimuth : array_like
        In degrees clockwise from north, which ``deflection`` alone reads.

    Notes
    -----
    No frame is recorded or converted. Coordinates are checked when they are used, or by ``check``.

    Examples
    --------
    >>> import geoflow
    >>> profile = geoflow.Points([3.0, 3.1, 3.2], 46.0, height=500)
    >>> len(profile), profile[1:].latitude.tolist()
    (3, [46.0, 46.0])
    """

    longitude: Floats
    latitude: Floats
    height: Floats
    elevation: Floats
    azimuth: Floats

    def __init__(
        self,
        longitude: ArrayLike,
        latitude: ArrayLike,
        height: ArrayLike = 0.0,
        *,
        elevation: ArrayLike | None = None,
        azimuth: ArrayLike = 0.0,
    ) -> None:
        given = (longitude, latitude, height, height if elevation is None else elevation, azimuth)
        columns = [np.asarray(column, dtype=np.float64) for column in given]
        if len({column.shape for column in columns}) > 1:
            try:
                columns = [column.copy() for column in np.broadcast_arrays(*columns)]
            except ValueError as error:
                raise InputError(f"The coordinates of the points differ in length: {error}") from None
        for name, column in zip(self.__dataclass_fields__, columns, strict=True):
            object.__setattr__(self, name, column.ravel())

    def check(self) -> None:
        """Refuse coordinates that cannot be positions."""
        for name, column in self._columns().items():
            if not np.isfinite(column).all():
                raise InputError(f"The {name} of point {np.argmin(np.isfinite(column))} is not a number.")
        if (np.abs(self.latitude) > 90).any():
            worst = self.latitude[np.argmax(np.abs(self.latitude))]
            raise InputError(f"Latitude {worst:g} is beyond 90 degrees. Are latitude and longitude swapped?")

    def up(self) -> Floats:
        """Unit normals of the ellipsoid, shape (n, 3). They place the points on a solver's sphere."""
        return unit_vectors(self.longitude, self.latitude)

    def north(self) -> Floats:
        """Unit vectors to the north. At a pole they continue the point's meridian."""
        longitude, latitude = np.radians(self.longitude), np.radians(self.latitude)
        sine = np.sin(latitude)
        return np.stack([-sine * np.cos(longitude), -sine * np.sin(longitude), np.cos(latitude)], axis=-1)

    def east(self) -> Floats:
        """Unit vectors to the east."""
        longitude = np.radians(self.longitude)
        return np.stack([-np.sin(longitude), np.cos(longitude), np.zeros_like(longitude)], axis=-1)


def unit_vectors(longitude: ArrayLike, latitude: ArrayLike) -> Floats:
    """Directions for angles in degrees, with x, y, z along the last axis."""
    east, north = np.radians(longitude), np.radians(latitude)
    cosine = np.cos(north)
    return np.stack([cosine * np.cos(east), cosine * np.sin(east), np.sin(north)], axis=-1)


def chords(up: Floats, others: Floats) -> Floats:
    """In metres, from each unit vector to each of the others."""
    from scipy.spatial.distance import cdist

    return MEAN_RADIUS * cdist(up, others)


def longitude_latitude(vectors: Floats) -> tuple[Floats, Floats]:
    """Angles in degrees for directions of any length."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def wrap_longitude(longitude: ArrayLike, west: float = -180.0) -> Floats:
    """The same meridians in [west, west + 360). Those already there keep every bit."""
    values = np.asarray(longitude, dtype=np.float64)
    return values - 360.0 * np.floor((values - west) / 360.0)
