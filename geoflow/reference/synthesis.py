"""Synthesis at many points: summed on a few parallels, and interpolated wherever that is cheaper.

A whole parallel costs about as much as one point. Points are therefore grouped into bands of latitude and
height, and each band is summed on the parallels at its Chebyshev nodes. A band is resampled to small cells,
so that a point costs one short matrix product.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import MEAN_RADIUS, Points
from geoflow.reference.interpolation import CELL_MARGIN, CELL_STEPS, PolynomialAxis, cell_axis
from geoflow.reference.series import BLOCK, Series

# The error allowed in T and in its first and second derivatives: 0.5 micrometre, 5e-6 mGal, 1e-5 Eotvos.
_TOLERANCES = (5e-6, 5e-11, 1e-14)
# How far the roughest place on Earth exceeds the global rms of a degree.
_PEAK = 20.0

_BAND_NODES = (24, 128)
_STRIP_NODES = np.arange(6, 25)
_MOST_HEIGHT_NODES = 12
_BAND_VALUES = 25_000_000
_VALUES_AT_ONCE = 1_000_000
_POINTS_AT_ONCE = 4096

# Rough times, which only choose between routes: of each order of derivative against the potential, of one
# term of a sum, of starting a sum of parallels, of starting a cell, and of one product within it.
_SUM_COSTS = (1.0, 2.5, 5.0)
_TERM_SECONDS = 4e-10
_CALL_SECONDS = 5e-3
_CELL_SECONDS = 2e-5
_PRODUCT_SECONDS = 1.5e-10


def synthesise(series: Series, names: Sequence[str], points: Points, lifts: Sequence[float]) -> Floats:
    """The named derivatives at each of ``lifts`` metres above the points: (lifts, names, points)."""
    values = np.empty((len(lifts), len(names), len(points)))
    if not values.size:
        return values
    lattice = _Lattice(series, names, lifts, depth=max(-float(points.height.min()), 0.0))
    direct = np.ones(len(points), dtype=bool)
    for rows in lattice.bands(points):
        found = lattice.interpolate(points[rows])
        if found is not None:
            values[..., rows], direct[rows] = found, False
    if direct.any():
        rest = points[direct]
        for lifted, lift in zip(values, lifts, strict=True):
            lifted[:, direct] = series.at_points(names, replace(rest, height=rest.height + lift))
    return values


class _Lattice:
    """The parallels and meridians on which some derivatives of one series are summed."""

    def __init__(self, series: Series, names: Sequence[str], lifts: Sequence[float], depth: float) -> None:
        self.series, self.names, self.lifts = series, names, np.array(lifts)
        self.orders = {len(name) for name in names}
        self.meridians = CELL_STEPS * _smooth_number(-(-4 * series.degree // CELL_STEPS))
        self.amplitudes = (
            _PEAK * series.amplitudes * (1 - depth / MEAN_RADIUS) ** -np.arange(series.degree + 1.0)
        )
        self.reach = np.min([_reach(self.amplitudes, order) for order in self.orders], axis=0)
        cell_nodes = np.searchsorted(self.reach, 2 * np.pi * CELL_STEPS / self.meridians) + 1
        self.cell_axis, self.cell_matrix = cell_axis(int(cell_nodes))

    def bands(self, points: Points) -> Iterator[Integers]:
        """The rows of each band of latitude and height."""
        columns = len(self._columns(self._cells(points.longitude)[0]))
        affordable = _BAND_VALUES // (len(self.names) * _MOST_HEIGHT_NODES * columns)
        nodes = int(np.clip(affordable, *_BAND_NODES))
        # A power of the radius behaves as a wave only over a small share of the radius.
        thickness = MEAN_RADIUS * min(self.reach[_MOST_HEIGHT_NODES - 1], 0.1)
        for band in _groups(points.latitude, np.degrees(self.reach[nodes - 1])):
            for layer in _groups(points.height[band], thickness):
                yield band[layer]

    def interpolate(self, points: Points) -> Floats | None:
        """The derivatives at the points of one band, or None if direct sums would be quicker."""
        latitudes, heights = self._axes(points, self.reach)
        if self._can_differentiate(latitudes, heights):
            slope_reach = _reach(self.amplitudes, 1, by_differences=True)
            latitudes, heights = self._axes(points, np.minimum(self.reach, slope_reach))
        by_differences = self._can_differentiate(latitudes, heights)
        cells, offsets = self._cells(points.longitude)
        columns = self._columns(cells)

        strip_width, seconds = self._quickest_strips(points, len(heights), len(columns))
        cost = sum(_SUM_COSTS[order] for order in self.orders)
        sum_seconds = _TERM_SECONDS * (self.series.degree + 50) ** 2
        parallels = len(latitudes) * len(heights)
        seconds += _CALL_SECONDS + parallels * (1 if by_differences else cost) * sum_seconds
        if seconds > len(points) * len(self.lifts) * cost * sum_seconds:
            return None

        on_nodes = (self._differentiated if by_differences else self._summed)(latitudes, heights, columns)
        first_column = np.searchsorted(columns, cells * CELL_STEPS - CELL_MARGIN)
        values = np.empty((len(self.lifts), len(self.names), len(points)))
        for rows in _groups(points.latitude, strip_width):
            rows = rows[np.argsort(cells[rows])]
            latitude = points.latitude[rows]
            strip = (
                PolynomialAxis.through(latitude)
                if latitudes.exact
                else PolynomialAxis.covering(latitude, np.degrees(self.reach))
            )
            on_strip = (latitudes.weights(strip.nodes).T @ on_nodes).reshape(-1, len(columns))
            for start in range(0, len(rows), _POINTS_AT_ONCE):
                some = rows[start : start + _POINTS_AT_ONCE]
                across = strip.weights(points.latitude[some])
                layers = self._in_cells(on_strip, first_column[some], offsets[some], across)
                layers = layers.reshape(len(self.names), len(heights), -1)
                for lifted, lift in zip(values, self.lifts, strict=True):
                    upward = heights.weights(points.height[some] + lift)
                    lifted[:, some] = np.einsum("fkn,kn->fn", layers, upward)
        return values

    def _axes(self, points: Points, reach: Floats) -> tuple[PolynomialAxis, PolynomialAxis]:
        heights = (points.height[:, None] + self.lifts).ravel()
        return PolynomialAxis.covering(points.latitude, np.degrees(reach)), PolynomialAxis.covering(
            heights, MEAN_RADIUS * reach
        )

    def _quickest_strips(self, points: Points, heights: int, columns: int) -> tuple[float, float]:
        """A width in degrees and the time it will take. Narrow strips have fewer nodes, but more cells."""
        width = np.degrees(self.reach[_STRIP_NODES - 1])
        cells = np.minimum(len(points), (1 + np.ptp(points.latitude) // width) * columns / CELL_STEPS)
        products = len(self.names) * heights * _STRIP_NODES * len(self.cell_axis)
        products = products * (len(points) + 2 * cells * len(self.cell_matrix))
        seconds = cells * _CELL_SECONDS + products * _PRODUCT_SECONDS
        return float(width[seconds.argmin()]), float(seconds.min())

    def _cells(self, longitude: Floats) -> tuple[Integers, Floats]:
        """Each longitude's cell, and its place in that cell in steps."""
        steps = (longitude - 360 * np.floor(longitude / 360)) * (self.meridians / 360)
        cells = (steps / CELL_STEPS).astype(np.int64)
        return cells, steps - cells * CELL_STEPS

    def _columns(self, cells: Integers) -> Integers:
        """The meridians that the cells read, ascending and not wrapped, so that each cell's are adjacent."""
        first = np.flatnonzero(np.bincount(cells)) * CELL_STEPS
        return np.unique(first[:, None] + np.arange(-CELL_MARGIN, CELL_STEPS + CELL_MARGIN + 1))

    def _in_cells(self, on_strip: Floats, first_column: Integers, offsets: Floats, across: Floats) -> Floats:
        """Each derivative and height of a strip (rows) at points that are sorted by cell (columns)."""
        along = self.cell_axis.weights(offsets)
        layers = np.empty((len(on_strip) // len(across), len(offsets)))
        changes = np.flatnonzero(first_column[1:] != first_column[:-1]) + 1
        for start, end in pairwise([0, *changes.tolist(), len(offsets)]):
            left = first_column[start]
            on_cell = on_strip[:, left : left + len(self.cell_matrix)] @ self.cell_matrix
            on_meridians = (on_cell @ along[:, start:end]).reshape(len(layers), len(across), -1)
            np.einsum("apn,pn->an", on_meridians, across[:, start:end], out=layers[:, start:end])
        return layers

    def _parallels(
        self, names: Sequence[str], latitudes: PolynomialAxis, heights: PolynomialAxis
    ) -> Iterator[tuple[slice, Floats]]:
        """Whole parallels, some at a time, for each height and within it each latitude."""
        latitude, height = (each.ravel() for each in np.meshgrid(latitudes.nodes, heights.nodes))
        step = BLOCK * max(_VALUES_AT_ONCE // self.meridians // BLOCK, 1)
        for start in range(0, len(latitude), step):
            some = slice(start, start + step)
            yield some, self.series.on_parallels(names, latitude[some], height[some], self.meridians)

    def _summed(self, latitudes: PolynomialAxis, heights: PolynomialAxis, columns: Integers) -> Floats:
        """The derivatives on the nodes, with shape (names, heights, latitudes, columns)."""
        values = np.empty((len(self.names), len(heights) * len(latitudes), len(columns)))
        for some, parallels in self._parallels(self.names, latitudes, heights):
            values[:, some] = parallels[..., columns % self.meridians]
        return values.reshape(len(self.names), len(heights), len(latitudes), -1)

    def _can_differentiate(self, latitudes: PolynomialAxis, heights: PolynomialAxis) -> bool:
        """Whether only slopes are wanted, and the nodes lie far enough apart to give them above rounding."""
        return bool(
            max(self.orders) == 1
            and not (latitudes.exact or heights.exact)
            and np.ptp(heights.nodes) > 20
            and np.ptp(latitudes.nodes) > 0.01
            and np.abs(latitudes.nodes).max() < 89.5
        )

    def _differentiated(
        self, latitudes: PolynomialAxis, heights: PolynomialAxis, columns: Integers
    ) -> Floats:
        """As ``_summed``, in a third of the time: only the potential is summed."""
        potential, by_longitude = np.empty((2, len(heights) * len(latitudes), len(columns)))
        order = np.arange(self.series.degree + 1)
        for some, (parallels,) in self._parallels([""], latitudes, heights):
            slopes = np.fft.irfft(1j * order * np.fft.rfft(parallels)[:, : len(order)], self.meridians)
            potential[some], by_longitude[some] = (
                each[:, columns % self.meridians] for each in (parallels, slopes)
            )
        potential = potential.reshape(len(heights), len(latitudes), -1)
        meridian, parallel = self.series.ellipsoid.metres_per_radian(latitudes.nodes, heights.nodes[:, None])
        values = {
            "": potential,
            "n": np.degrees(latitudes.differentiation()) @ potential / meridian[..., None],
            "e": by_longitude.reshape(potential.shape) / parallel[..., None],
            "u": np.tensordot(heights.differentiation(), potential, 1),
        }
        return np.stack([values[name] for name in self.names])


def _reach(amplitudes: Floats, order: int, *, by_differences: bool = False) -> Floats:
    """The range in radians that 1, 2, ... Chebyshev nodes can span, for derivatives of that order.

    On a range w, p nodes leave an error of at most 2 (k w / 4)^p / p! of a wave of wavenumber k. The slope of
    that error, which counts ``by_differences``, is up to 2 p^2 / w times as large.
    """
    nodes = np.arange(1, 2 * max(_BAND_NODES))
    # The flattening and the powers of the radius make a harmonic a little rougher than its degree.
    wavenumber = 1.01 * np.arange(len(amplitudes)) + 9
    amplitude = amplitudes * (wavenumber / MEAN_RADIUS) ** (order - by_differences)
    power = np.exp(np.maximum(np.outer(2 * nodes, np.log(wavenumber / wavenumber[-1])), -300)) @ amplitude**2
    error = np.log(2 * np.sqrt(power) + 1e-30) + nodes * np.log(wavenumber[-1] / 4) - np.cumsum(np.log(nodes))
    if by_differences:
        error += np.log(2 * nodes**2 / MEAN_RADIUS)
    reach = np.exp((np.log(_TOLERANCES[order]) - error) / np.maximum(nodes - by_differences, 1))
    # Two nodes are always taken, and a field without any signal must not reach for ever.
    reach[0] = 0.0
    return np.minimum(np.maximum.accumulate(reach), (nodes / 8) ** 2)


def _groups(values: Floats, width: float) -> Iterator[Integers]:
    """The rows in each of the fewest equal parts of the values' range that are no wider than ``width``."""
    low, extent = values.min(), np.ptp(values)
    if extent <= width:
        yield np.arange(len(values))
        return
    parts = np.ceil(extent / width)
    part = np.minimum(np.floor((values - low) * (parts / extent)), parts - 1)
    rows = np.argsort(part)
    yield from np.split(rows, np.flatnonzero(np.diff(part[rows])) + 1)


def _smooth_number(least: int) -> int:
    """The first number from ``least`` on with no prime factor above 5, for which FFTs are quick."""
    return next(number for number in range(least, 2 * least + 1) if 30**20 % number == 0)
