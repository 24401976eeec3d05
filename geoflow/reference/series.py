"""A harmonic series summed term by term, at points or along parallels."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pyharm

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.ellipsoid import Ellipsoid
from geoflow.geodesy.points import Points

# pyharm's results for each order of derivative. Its second axis points west, where ours points east.
_SUMS = (
    (("",), lambda *arguments: [pyharm.shs.point(*arguments)]),
    (("n", "e", "u"), pyharm.shs.point_grad1),
    (("nn", "ne", "nu", "ee", "eu", "uu"), pyharm.shs.point_grad2),
)

# pyharm is many times slower on a last block of points that does not fill its vector registers.
BLOCK = 16

# pyharm plans an FFT in each call for parallels, and FFTW's planner is not thread-safe.
_FFTW_LOCK = threading.Lock()


@dataclass(frozen=True, eq=False)
class Series:
    """A potential and its derivatives along the north, the east and the normal of an ellipsoid.

    ``cosine`` and ``sine`` are packed order by order. Derivatives are named as in a quantity's terms.
    """

    ellipsoid: Ellipsoid
    gm: float
    radius: float
    degree: int
    cosine: Floats
    sine: Floats

    @classmethod
    def pack(cls, ellipsoid: Ellipsoid, gm: float, radius: float, cosine: Floats, sine: Floats) -> "Series":
        """From square arrays indexed by degree and order."""
        used = ~np.tri(len(cosine), k=-1, dtype=bool)
        return cls(ellipsoid, gm, radius, len(cosine) - 1, cosine.T[used], sine.T[used])

    @cached_property
    def amplitudes(self) -> Floats:
        """The rms of each degree's potential on the sphere of the series."""
        power, start = np.zeros(self.degree + 1), 0
        for order in range(self.degree + 1):
            end = start + self.degree + 1 - order
            power[order:] += self.cosine[start:end] ** 2 + self.sine[start:end] ** 2
            start = end
        return self.gm / self.radius * np.sqrt(power)

    def at_points(self, names: Sequence[str], points: Points) -> Floats:
        """The derivatives, with shape (names, points)."""
        return self._sum(names, points.latitude, points.height, points.longitude % 360, parallels=False)

    def on_parallels(self, names: Sequence[str], latitude: Floats, height: Floats, meridians: int) -> Floats:
        """The derivatives at equal steps east from Greenwich, with shape (names, parallels, meridians)."""
        longitude = np.linspace(0.0, 360.0, meridians, endpoint=False)
        return self._sum(names, latitude, height, longitude, parallels=True)

    def _sum(
        self, names: Sequence[str], latitude: Floats, height: Floats, longitude: Floats, *, parallels: bool
    ) -> Floats:
        size = len(latitude)
        polar, stand_ins, weights = self._off_the_poles(latitude)
        source = np.concatenate([np.arange(size), np.repeat(polar, stand_ins.shape[1])])
        latitude = np.concatenate([latitude, stand_ins.ravel()])
        latitude[polar] = stand_ins[:, 0]
        padded = np.minimum(np.arange(len(source) + -len(source) % BLOCK), len(source) - 1)
        source, latitude = source[padded], latitude[padded]
        geocentric, radius = self.ellipsoid.geocentric(latitude, height[source])
        tilt = np.radians(latitude) - geocentric
        if parallels:
            grid = pyharm.crd.PointGrid.from_arrays(geocentric, np.radians(longitude), radius)
            with _FFTW_LOCK:
                found = self._geocentric_sum(names, grid)
        else:
            scattered = pyharm.crd.PointSctr.from_arrays(geocentric, np.radians(longitude[source]), radius)
            found = self._geocentric_sum(names, scattered)
        values = to_geodetic_frame(names, found, tilt[:, None] if parallels else tilt)
        beside = values[:, size : size + weights.size].reshape(len(names), *weights.shape, *values.shape[2:])
        values[:, polar] = np.einsum("pk,fpk...->fp...", weights, beside)
        return values[:, :size]

    def _geocentric_sum(self, names: Sequence[str], where: object) -> dict[str, Floats]:
        constants = np.float64(self.gm), np.float64(self.radius)
        coefficients = pyharm.shc.Shc.from_arrays(self.degree, self.cosine, self.sine, *constants)
        found = {}
        for order in {len(name) for name in names}:
            keys, function = _SUMS[order]
            for key, values in zip(keys, function(where, coefficients, self.degree), strict=True):
                found[key] = -values if key.count("e") == 1 else values
        return found

    def _off_the_poles(self, latitude: Floats) -> tuple[Integers, Floats, Floats]:
        """The rows at a pole, four latitudes that stand in for each, and the weights of those.

        pyharm's derivatives lose digits close to a pole and are wrong on it. Within 1/300 of the shortest
        wavelength they are therefore continued along the meridian by a cubic, which is right to 1e-7.
        """
        step = np.degrees(0.02 / self.degree)
        polar = np.flatnonzero(np.abs(latitude) > 90 - step)
        stand_ins = np.sign(latitude[polar, None]) * (90 - step * np.arange(1, 5))
        offsets = (latitude[polar, None] - stand_ins) / step * np.sign(stand_ins)
        weights = np.stack([np.delete(offsets, k, axis=1).prod(axis=1) for k in range(4)], axis=1)
        return polar, stand_ins, weights / np.array([6.0, -2.0, 2.0, -6.0])


def to_geodetic_frame(names: Sequence[str], derivatives: dict[str, Floats], tilt: Floats) -> Floats:
    """Derivatives along the geocentric axes, turned by geodetic minus geocentric latitude, and stacked."""
    sine, cosine = np.sin(tilt), np.cos(tilt)
    axes = {"n": {"n": cosine, "u": -sine}, "e": {"e": np.ones_like(tilt)}, "u": {"n": sine, "u": cosine}}
    turned = np.zeros((len(names), *next(iter(derivatives.values())).shape))
    for total, name in zip(turned, names, strict=True):
        for old in product(*(axes[axis] for axis in name)):
            weight = np.prod([axes[axis][part] for axis, part in zip(name, old, strict=True)], axis=0)
            total += weight * derivatives["".join(sorted(old, key="neu".index))]
    return turned
