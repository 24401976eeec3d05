"""Where the unknowns of the Dirac method lie, and what they contribute at any site."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geoflow.covariance.kernel.kernel import Component, Kernel
from geoflow.covariance.kernel.operators import Operators, compile_sites
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.equal_area import Blocks
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.geodesy.sites import Sites
from geoflow.solvers.bjerhammar.impulses import ImpulseSpectrum
from geoflow.solvers.bjerhammar.linear_systems import check_size
from geoflow.solvers.calibrated.calibration import in_batches
from geoflow.solvers.calibrated.neighbours import Neighbours

_POTENTIAL = QUANTITIES["disturbing_potential"]
_MOST_RINGS_OF_BLOCKS, _MOST_NODES = 24, 6


@dataclass(frozen=True, eq=False)
class Carriers:
    """Unknowns, each a weighted sum of impulses. The heights of ``impulses`` hold their depths.

    Row k of ``weights`` belongs to carrier k and to the impulses that follow each other from k times its length.
    An impulse with a ``spread`` is smoothed like the halo row above it.
    """

    impulses: Sites
    weights: Floats
    areas: Floats

    @classmethod
    def under_rows(cls, neighbours: Neighbours, depth: float) -> "Carriers":
        sites = neighbours.observations.sites
        impulses = Sites.of(_POTENTIAL, Points(sites.points.longitude, sites.points.latitude, depth))
        return cls(replace(impulses, spread=sites.spread), np.ones((len(sites), 1)), neighbours.areas)

    @classmethod
    def at(cls, positions: Sequence[tuple[float, float, float]]) -> "Carriers":
        """Impulses at given longitudes, latitudes and depths: reflexive prediction."""
        impulses = Sites.of(_POTENTIAL, Points(*np.transpose(positions)))
        return cls(impulses, np.ones((len(impulses), 1)), np.ones(len(impulses)))

    @classmethod
    def in_blocks(
        cls, neighbours: Neighbours, depth: float, size: float, radius: float, *, filled: bool
    ) -> "Carriers":
        """Equal-area blocks under the stations and a depth beyond them. Halo rows keep their own impulses.

        A block is ``filled`` with a constant value (2.2), or else has an impulse at its centre.
        """
        sites = neighbours.observations.sites
        halo = (sites.spread > 0) & (sites.spread == 0).any()
        blocks = Blocks.holding(sites.points.longitude[~halo], sites.points.latitude[~halo], size)
        gap = np.degrees((depth + neighbours.lowest) / radius)
        for _ in range(min(int((gap + np.degrees(neighbours.spacing)) / size), _MOST_RINGS_OF_BLOCKS)):
            check_size(len(sites), len(blocks))
            blocks = blocks.widened()
        nodes, weights = blocks.quadrature(
            int(np.clip(np.ceil(2 * size / gap), 2, _MOST_NODES)) if filled else 1
        )
        check_size(len(sites), len(nodes))
        under, count = cls.under_rows(neighbours, depth), weights.shape[1]
        impulses = Sites.of(_POTENTIAL, Points(nodes.longitude, nodes.latitude, depth))
        return cls(
            Sites.concatenate([impulses, under.impulses[np.repeat(np.flatnonzero(halo), count)]]),
            np.vstack([weights, np.full((halo.sum(), count), 1 / count)]),
            np.concatenate([blocks.areas, under.areas[halo]]),
        )


@dataclass(frozen=True, eq=False)
class CarrierField:
    """The field of carriers. Below half-way from the ``lowest`` stations to them, it is continued linearly."""

    carriers: Carriers
    spectrum: ImpulseSpectrum
    radius: float
    lowest: float

    def matrix(self, sites: Sites) -> Floats:
        """Each site's value (rows) for a unit of each carrier: Sjoberg's (5.4) to (5.9)."""
        each = self._kernel.cross(self._kernel.operators(sites), self._mirrored)
        if self.spectrum.norm == "gravity_anomaly" and self.spectrum.first_degree < 2:
            each += self._without_potential(sites)
        weights = self.carriers.weights
        return (
            each
            if weights.shape[1] == 1
            else np.einsum("ijk,jk->ij", each.reshape(-1, *weights.shape), weights)
        )

    def values(self, sites: Sites, strengths: Floats) -> Floats:
        """The field at the sites."""
        size = max(1_000_000 // len(self.carriers.impulses), 1)
        return in_batches(lambda rows: self.matrix(sites[rows]) @ strengths, len(sites), size)

    @cached_property
    def _kernel(self) -> Kernel:
        floor = (self.lowest - self.carriers.impulses.points.height.min()) / 2
        return Kernel((Component(self.spectrum, 1.0),), self.radius, floor)

    @cached_property
    def _mirrored(self) -> Operators:
        """An impulse acts on a site as the covariance with its mirror image in the sphere does."""
        impulses = self.carriers.impulses
        depth = impulses.points.height
        image = Points(
            impulses.points.longitude, impulses.points.latitude, depth * self.radius / (self.radius - depth)
        )
        return compile_sites(replace(impulses, points=image), self.radius, -self.radius / 2)

    def _without_potential(self, sites: Sites) -> Floats:
        """Degrees 0 and 1 of Poisson's kernel, which gravity keeps and Stokes's function leaves out."""
        gravity = np.zeros(len(sites))
        for quantity, rows in sites.by_quantity():
            gravity[rows] = quantity.is_gravity
        impulses, distance = self.carriers.impulses.points, self.radius + sites.points.height
        ratio = np.outer(1 / distance, self.radius - impulses.height)
        terms = (self.spectrum.first_degree == 0) + 3 * ratio * (sites.points.up() @ impulses.up().T)
        return (gravity / distance)[:, None] * ratio * terms
