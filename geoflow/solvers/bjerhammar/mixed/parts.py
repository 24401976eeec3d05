"""The parts of which a field is made. Each gives A Q A' between any two sites, up to a weight."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geoflow.covariance.kernel.kernel import Component, Kernel
from geoflow.covariance.kernel.spectra import ListedSpectrum
from geoflow.covariance.noise import JITTER, averaging_noise
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.sites import Sites, is_gravity
from geoflow.solvers.bjerhammar.carriers import CarrierField
from geoflow.solvers.bjerhammar.impulses import Norm
from geoflow.solvers.bjerhammar.mixed.layers import LayerSpectrum
from geoflow.solvers.calibrated.calibration import in_batches
from geoflow.solvers.calibrated.neighbours import Neighbours
from geoflow.solvers.calibrated.tuning import LEAST_GAP
from geoflow.solvers.protocol import Context, Observations

# In metres. Gravity has waves this short whether or not the stations resolve them, and sigmas must know of them.
_USUAL_LEAST_GAP = 2000.0
# Between the gaps of neighbouring spheres. Their sum can then stand in for any depth between them.
GAP_RATIO = 1.6
# Degree times gap over radius. A sphere that damps its first degree more than this is lost in rounding.
_MOST_DAMPED = 5.0


class FieldPart(ABC):
    """Carriers of one kind."""

    @abstractmethod
    def cross(self, left: Sites, right: Sites) -> Floats:
        """The matrix between the sites on the left (rows) and those on the right."""

    @abstractmethod
    def diagonal(self, sites: Sites) -> Floats:
        """Of the matrix between the sites and themselves."""

    def averaging(self, observations: Observations) -> Floats:
        """The variance by which each halo row differs from the value that models it."""
        return np.zeros(len(observations))

    def among(self, observations: Observations) -> Floats:
        """Its share of the system of those rows."""
        matrix = self.cross(observations.sites, observations.sites)
        matrix.flat[:: len(matrix) + 1] += JITTER * matrix.diagonal() + self.averaging(observations)
        return matrix


@dataclass(frozen=True, eq=False)
class Layer(FieldPart):
    """Carriers all over one sphere."""

    kernel: Kernel

    @property
    def depth(self) -> float:
        return self.kernel.components[0].depth

    def cross(self, left: Sites, right: Sites) -> Floats:
        if left is not right:
            return self.kernel.cross(self.kernel.operators(left), self.kernel.operators(right))
        upper = self.kernel.upper(self.kernel.operators(left))
        upper += np.triu(upper, 1).T
        return upper

    def diagonal(self, sites: Sites) -> Floats:
        return self.kernel.variances(self.kernel.operators(sites))

    def averaging(self, observations: Observations) -> Floats:
        mismatch = self.kernel.operators(observations.sites, mismatch=True)
        return averaging_noise(self.kernel, mismatch, observations)


@dataclass(frozen=True, eq=False)
class CountedCarriers(FieldPart):
    """A finite number of impulses or blocks."""

    field: CarrierField

    def cross(self, left: Sites, right: Sites) -> Floats:
        rows = self.field.matrix(left)
        return (rows * self.field.carriers.areas) @ (rows if left is right else self.field.matrix(right)).T

    def diagonal(self, sites: Sites) -> Floats:
        areas = self.field.carriers.areas
        return in_batches(lambda rows: self.field.matrix(sites[rows]) ** 2 @ areas, len(sites), 256)


class GravityLevel(FieldPart):
    """A constant in gravity that has no potential. It keeps a bias of the stations out of the geoid."""

    def cross(self, left: Sites, right: Sites) -> Floats:
        return np.outer(self.diagonal(left), self.diagonal(right))

    def diagonal(self, sites: Sites) -> Floats:
        return is_gravity(sites).astype(np.float64)


def ladder(neighbours: Neighbours, context: Context) -> list[float]:
    """Depths of spheres that hold all waves, from those between the stations to the longest that is left."""
    shallowest = max(min(neighbours.spacing * context.radius / 4, _USUAL_LEAST_GAP), LEAST_GAP)
    deepest = context.radius * min(1.5 / max(context.degree, 1), 2 * neighbours.extent, 0.3)
    count = 1 + int(np.ceil(np.log(max(deepest / shallowest, 1)) / np.log(GAP_RATIO)))
    return (np.geomspace(shallowest, max(deepest, shallowest), count) - neighbours.lowest).tolist()


def layers(
    depths: Sequence[float], norm: Norm, first_degree: int, neighbours: Neighbours, radius: float
) -> list[Layer]:
    """A layer at each depth, with the degrees from the first on."""
    floor, span, found = (neighbours.lowest - min(depths)) / 2, _span(neighbours), []
    for depth in depths:
        first = max(min(first_degree, int(_MOST_DAMPED * radius / (depth + neighbours.lowest))), 2)
        found.append(Layer(Kernel((Component(LayerSpectrum(norm, first), 1.0, depth),), radius, floor, span)))
    return found


def reference_errors(neighbours: Neighbours, context: Context) -> Layer:
    """The degrees that the reference holds: its stated errors, or else white noise in the potential."""
    variances = context.error_variances
    if not variances.any():
        degree = np.arange(context.degree + 1.0)
        variances = degree * (degree >= 2)
    spectrum = ListedSpectrum.of(variances)
    floor = -0.45 * context.radius * spectrum.offset
    return Layer(Kernel((Component(spectrum, 1.0),), context.radius, floor, _span(neighbours)))


def _span(neighbours: Neighbours) -> float:
    """In radians, at least the distance between any two rows."""
    return max(np.pi * float(np.linalg.norm(neighbours.up - neighbours.up[0], axis=1).max()) / 2, 0.1)
