"""Every other quantity from a method that only interpolates gravity: the integrals of Stokes, Hotine,
Vening Meinesz and Poisson, taken over rings."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from geoflow.covariance.finite.functions import legendre
from geoflow.geodesy.arrays import Booleans, Floats, Integers
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import QUANTITIES, Quantity
from geoflow.geodesy.sites import Sites, quantity_code
from geoflow.solvers.calibrated import tuning
from geoflow.solvers.calibrated.calibration import CalibratedSolution, in_batches
from geoflow.solvers.calibrated.neighbours import Neighbours, evenly
from geoflow.solvers.calibrated.rings import WIDEST_CELL, Rings, Tilt
from geoflow.solvers.protocol import Context, Observations

PREDICTS = frozenset(name for name, quantity in QUANTITIES.items() if max(map(len, quantity.derivatives)) < 2)

_ANOMALY, _DISTURBANCE = QUANTITIES["gravity_anomaly"], QUANTITIES["gravity_disturbance"]
# The cap of the integrals in wavelengths of the reference's last degree, and the share of it that is not
# tapered. With these, the degrees above the reference pass to 1 part in 100.
_CAP, _UNTAPERED = 1.2, 0.1
_Solved = TypeVar("_Solved", bound="InterpolatedSolution")


def solve_as_one_quantity(observations: Observations, solve: Callable[[Observations], _Solved]) -> _Solved:
    """Solve. Where anomalies and disturbances are mixed, a first solution turns all into the commoner."""
    solution = solve(observations)
    other = _are_anomalies(observations.sites) != (solution.quantity is _ANOMALY)
    if not other.any():
        return solution
    sites = observations.sites
    turned = replace(sites, code=np.full(len(sites), quantity_code(solution.quantity), np.int8))
    value = observations.value.copy()
    value[other] += solution.values(turned[other]) - solution.values(sites[other])
    return solve(replace(observations, sites=turned, value=value))


class InterpolatedSolution(CalibratedSolution):
    """A weighted mean of one gravity quantity. It fades to zero at ``support`` metres from the nearest row."""

    def __init__(self, neighbours: Neighbours, context: Context, support: float | None) -> None:
        super().__init__(neighbours.observations, context, neighbours)
        self.quantity = (
            _ANOMALY if _are_anomalies(neighbours.observations.sites).mean() >= 0.5 else _DISTURBANCE
        )
        self._given_support = support

    @abstractmethod
    def interpolate(self, points: Points) -> Floats:
        """The weighted mean at the points."""

    @abstractmethod
    def on_surface(self, up: Floats) -> tuple[Floats, Floats]:
        """The weighted mean on the surface over which it is integrated, and that surface's height."""

    @abstractmethod
    def autopredict(self, rows: Integers) -> Floats:
        """The weighted mean at those rows, each from all others."""

    def aloft(self, points: Points) -> Floats:
        """How far, from 0 to 1, Poisson's integral replaces the weighted mean at the points."""
        return np.zeros(len(points))

    @cached_property
    def support(self) -> float:
        """As given, or the best of a few by cross-validation."""
        if self._given_support is not None:
            return self._given_support
        neighbours, rows = self.neighbours, evenly(self.neighbours.stations, 3000)
        usual = min(2 / max(self.context.degree, 1), max(neighbours.extent / 2, 2 * neighbours.spacing))
        gap, predicted = self._gap(*neighbours.others(rows, 4)), self.autopredict(rows)

        def cost(support: float) -> float:
            residuals = self.observations.value[rows] - predicted * _taper(gap / support, 1 / 3)
            # Most stations lie too close together to tell, so a change has to earn its place.
            return tuning.score(residuals, neighbours.relative_noise[rows]) * (
                1 + 0.01 * abs(np.log2(support / usual))
            )

        return float(min(usual * 2.0 ** np.array([0, 1, 2, 3, -1]), key=cost)) * self.context.radius

    def left_out(self, rows: Integers) -> Floats:
        return self.observations.value[rows] - self.autopredict(rows) * self._fade(
            *self.neighbours.others(rows, 4)
        )

    def values(self, sites: Sites) -> Floats:
        nodes, row, weight = sites.quadrature()
        result = np.zeros(len(nodes))
        for quantity, rows in nodes.by_quantity():
            result[rows] = self._evaluate(quantity, nodes.points[rows])
        return np.bincount(row, weight * result, len(sites)).astype(np.float64)

    def _evaluate(self, quantity: Quantity, points: Points) -> Floats:
        return in_batches(lambda rows: self._batch(quantity, points[rows]), len(points))

    def _batch(self, quantity: Quantity, points: Points) -> Floats:
        derivatives: dict[str, Floats] = {}
        radius = self.context.radius + points.height
        own = quantity.is_gravity and (quantity is _ANOMALY) == (self.quantity is _ANOMALY)
        if not own:
            derivatives = self._integrals(points, slopes=bool(quantity.derivatives & {"n", "e"}))
        if "u" in quantity.derivatives:
            gravity = self._gravity(points)
            if own:
                return gravity
            derivatives["u"] = -gravity - 2 * derivatives[""] / radius * (self.quantity is _ANOMALY)
        return quantity.apply(derivatives, points, radius)

    def _faded_mean(self, points: Points) -> Floats:
        return self.interpolate(points) * self._fade(*self.neighbours.nearest(points.up(), 4))

    def _gravity(self, points: Points) -> Floats:
        gravity = self._faded_mean(points)
        share = self.aloft(points)
        high = share > 0
        if high.any():
            means, own, ratio, _ = self._around(points[high])
            rings = self._rings
            distance = np.sqrt((1 - ratio) ** 2 + ratio * rings.radius**2)
            poisson = ratio**2 * (1 - ratio**2) / distance**3 * rings.area / (4 * np.pi)
            whole = (ratio * (1 + ratio) / 2 * (1 - (1 - ratio) / distance[:, -1:]))[:, 0]
            continued = own * whole + np.sum(poisson * (means[0] - own[:, None]), axis=1)
            gravity[high] += share[high] * (continued - gravity[high])
        return gravity

    def _integrals(self, points: Points, *, slopes: bool) -> dict[str, Floats]:
        """The potential, or its slopes to the north and east."""
        means, own, ratio, below = self._around(points)
        rings = self._rings
        ratios, which = np.unique(ratio, return_inverse=True)
        which = which.ravel()

        def kernel(chord: Floats) -> Floats:
            function = _stokes if self.quantity is _ANOMALY else _hotine
            kept = function(ratios[:, None], chord) - self._left_to_reference(ratios, chord)
            return kept * _taper(chord / self._cap, _UNTAPERED) * rings.area / (4 * np.pi)

        if not slopes:
            return {
                "": self.context.radius * np.sum(kernel(rings.radius)[which] * means[0], axis=1) + own * below
            }
        slope = (kernel(rings.radius * 0.999) - kernel(rings.radius * 1.001)) / (0.002 * rings.radius)
        north, east = ratio[:, 0] * np.sum(slope[which] * means[1:], axis=2)
        return {"n": north, "e": east}

    def _left_to_reference(self, ratio: Floats, chord: Floats) -> Floats | float:
        """The part of the kernel that is left out, so that a bias of the stations stays out of the geoid."""
        if self.context.degree <= 2:
            return 0.0
        degree = np.arange(2 * (self.quantity is _ANOMALY), self.context.degree + 1)
        share = 1 - np.sin(np.pi / 2 * degree / (self.context.degree + 1))
        terms = share * (2 * degree + 1) / (degree + (-1 if self.quantity is _ANOMALY else 1))
        polynomials = legendre(self.context.degree + 1, 2 * np.arcsin(np.minimum(chord / 2, 1)))[degree]
        return np.exp(np.outer(np.log(ratio), degree + 1)) @ (terms[:, None] * polynomials)

    def _around(self, points: Points) -> tuple[Floats, Floats, Floats, Floats]:
        """Ring means, the value on the surface, its radius over the point's (a column), and the depth below it."""
        up = points.up()
        own, level = self._surface(up)
        step = np.minimum(self.neighbours.cell_width(up), WIDEST_CELL) / 2

        def slope(direction: Floats) -> Floats:
            ahead, aside = up * np.cos(step)[:, None], direction * np.sin(step)[:, None]
            return (self._surface(ahead + aside)[0] - self._surface(ahead - aside)[0]) / (2 * step)

        tilt = Tilt(slope(points.north()), slope(points.east()), 9 * step)
        means = self.neighbours.quadtree.ring_means(self._cell_means, points, own, self._rings, tilt=tilt)
        above = points.height - level
        return (
            means,
            own,
            1 / (1 + np.maximum(above, 0)[:, None] / self.context.radius),
            np.maximum(-above, 0),
        )

    def _surface(self, up: Floats) -> tuple[Floats, Floats]:
        value, level = self.on_surface(up)
        return value * self._fade(*self.neighbours.nearest(up, 4)), level

    @cached_property
    def _cap(self) -> float:
        """The chord at which the kernels end. The reference holds what lies beyond."""
        return _CAP * 2 * np.pi / self.context.degree if self.context.degree > 2 else np.inf

    @cached_property
    def _rings(self) -> Rings:
        return Rings.between(min(self.neighbours.spacing, self._cap) / 2000, min(self._cap, 2.0))

    @cached_property
    def _cell_means(self) -> Floats:
        leaves = self.neighbours.quadtree.leaves
        return self.neighbours.quadtree.cell_means(
            in_batches(lambda rows: self._surface(leaves[rows])[0], len(leaves))
        )

    def _fade(self, distance: Floats, index: Integers) -> Floats:
        return _taper(self._gap(distance, index) * self.context.radius / self.support, 1 / 3)

    def _gap(self, distance: Floats, index: Integers) -> Floats:
        """The chord to the nearest row, or to the area of which that row is the mean."""
        sites = self.observations.sites
        covered = 2 * sites.spread[index] / self.context.radius + 0.7 * np.radians(sites.block[index])
        return np.min(distance - covered, axis=1, initial=np.inf)


def _are_anomalies(sites: Sites) -> Booleans:
    return sites.code == quantity_code(_ANOMALY)


def _taper(share: Floats, flat: float) -> Floats:
    """1 up to ``flat``, and from there smoothly down to 0 at 1."""
    return (1 + np.cos(np.pi * np.clip((share - flat) / (1 - flat), 0, 1))) / 2


def _stokes(ratio: Floats, chord: Floats) -> Floats:
    distance, along = np.sqrt((1 - ratio) ** 2 + ratio * chord**2), ratio * (1 - chord**2 / 2)
    return ratio * (2 / distance + 1 - 3 * distance - along * (5 + 3 * np.log((1 - along + distance) / 2)))


def _hotine(ratio: Floats, chord: Floats) -> Floats:
    distance = np.sqrt((1 - ratio) ** 2 + ratio * chord**2)
    return 2 * ratio / distance - np.log((1 + ratio + distance) / (1 - ratio + distance))
