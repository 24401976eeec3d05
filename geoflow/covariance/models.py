"""Covariance models: what a user can set, and the kernel that a full set of values stands for."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, model_validator

from geoflow.covariance.kernel.kernel import Component, Kernel
from geoflow.covariance.kernel.spectra import ListedSpectrum, Tail
from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.geodesy.quantities import MILLIGAL

# Tscherning and Rapp's model 4 for the whole Earth: A in mGal^2, B, and the depth that s = 0.999617 stands for.
_EARTH_AMPLITUDE, _EARTH_B, _EARTH_DEPTH = 425.28, 24, 1220.2
_LEAST_GAP = 25.0


class Covariance(BaseModel):
    """The signal's covariance. What is not set is fitted to the data."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    model: Literal["tscherning_rapp", "reciprocal_distance", "lauritzen", "gaussian", "degree_variances"] = (
        "tscherning_rapp"
    )
    variance: float | None = Field(default=None, gt=0, description="Of the anomaly at `height`, in mGal^2.")
    height: float = Field(
        default=0.0, ge=-12_000, le=12_000, description="Where `variance` holds, in metres."
    )
    depth: float | None = Field(
        default=None, ge=-9000, le=3e6, description="Of the Bjerhammar sphere, in metres."
    )
    length: float | None = Field(
        default=None, ge=1000, le=3e6, description="Metres at which a Gaussian is 1/e."
    )
    b: int = Field(default=_EARTH_B, ge=0, le=1000, description="Tscherning and Rapp's B.")
    first_degree: int | None = Field(
        default=None, ge=0, le=21_600, description="Default: the reference's plus 1."
    )
    error_scale: float | None = Field(
        default=None, ge=0, description="The factor on the degrees below the first."
    )
    error_scale_low: float | None = Field(
        default=None, gt=0, description="That factor below degree 100. Default: `error_scale`, if given."
    )
    error_scale_high: float | None = Field(
        default=None, gt=0, description="That factor above degree 400. Default: `error_scale`, if given."
    )
    omission_scale: float | None = Field(
        default=None, ge=0, description="The factor on the Earth's usual waves just above the first degree."
    )
    degree_variances: tuple[NonNegativeFloat, ...] | None = Field(
        default=None,
        repr=False,
        description="Of the anomaly from degree 0, in mGal^2. `path` reads them from a file.",
    )

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, keys: Any) -> Any:
        return {"model": keys} if isinstance(keys, str) else keys

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model == "degree_variances" and not any(self.degree_variances or ()):
            raise InputError("this model needs `path`, or a list `degree_variances`")
        if self.length is not None and self.model != "gaussian":
            raise InputError("`length` belongs to the model gaussian. The others have `depth`")
        if self.depth is not None and self.model in ("gaussian", "degree_variances"):
            raise InputError(f"the model {self.model} has no `depth`")
        return self


@dataclass(frozen=True, eq=False)
class Shapes(ABC):
    """A model's kernels at one place, up to their scale. One length, the ``width``, chooses among them.

    The ``lowest`` station lies above every Bjerhammar sphere, and variances are stated at ``height``.
    """

    settings: Covariance
    first_degree: int
    radius: float
    lowest: float
    height: float

    usual_width: ClassVar[float] = 4000.0

    @abstractmethod
    def components(self, width: float) -> tuple[Component, ...]:
        """The kernel of that width."""

    @abstractmethod
    def limits(self) -> tuple[float, float]:
        """The least and the greatest width. They are equal if it is not to be fitted."""

    @abstractmethod
    def floor(self, width: float) -> float:
        """The lowest height at which that kernel is used as it is."""

    def describe(self, width: float) -> dict[str, float]:
        """The width as the key that sets it."""
        return {}


class _TscherningRapp(Shapes):
    """The width is the gap between the lowest station and the Bjerhammar sphere."""

    def spectrum(self) -> Tail:
        return Tail((1, 2, -self.settings.b), max(self.first_degree, 3))

    def components(self, width: float) -> tuple[Component, ...]:
        return (Component(self.spectrum(), 1.0, width - self.lowest),)

    def limits(self) -> tuple[float, float]:
        # Any deeper, the first degree is damped so far that rounding in the tables would show.
        deepest = max(min(5 / max(self.first_degree, 1), 0.3) * self.radius, _LEAST_GAP)
        if self.settings.depth is None:
            return _LEAST_GAP, deepest
        gap = min(max(self.settings.depth + self.lowest, _LEAST_GAP), 2 * deepest)
        return gap, gap

    def floor(self, width: float) -> float:
        return self.lowest - 0.75 * width

    def describe(self, width: float) -> dict[str, float]:
        return {"depth": width - self.lowest}


class _ReciprocalDistance(_TscherningRapp):
    def spectrum(self) -> Tail:
        return Tail((), self.first_degree)


class _Lauritzen(_TscherningRapp):
    def spectrum(self) -> Tail:
        return Tail((1, 2), max(self.first_degree, 3))


class _Gaussian(Shapes):
    """The anomaly's covariance at ``height`` is exp(-(distance / width)^2), and it is harmonic above."""

    usual_width = 20_000.0

    def components(self, width: float) -> tuple[Component, ...]:
        if self.settings.length is not None:
            return (Component(_gaussian(width), 1.0, -self.height),)
        # Each width needs its own tables, so a fit mixes the two nearest of a few.
        step, share = divmod(3 * np.log2(width / 1000), 1)
        return tuple(
            Component(_gaussian(1000 * 2 ** (each / 3)), weight, -self.height)
            for each, weight in ((step, 1 - share), (step + 1, share))
        )

    def limits(self) -> tuple[float, float]:
        return (2000.0, 2e6) if self.settings.length is None else (self.settings.length,) * 2

    def floor(self, width: float) -> float:
        return self.height - min(width / 8, 50_000)

    def describe(self, width: float) -> dict[str, float]:
        return {"length": width}


class _Listed(Shapes):
    def components(self, width: float) -> tuple[Component, ...]:
        return (Component(_listed(self.settings.degree_variances, self.first_degree, None), 1.0),)

    def limits(self) -> tuple[float, float]:
        if not any((self.settings.degree_variances or ())[max(self.first_degree, 2) :]):
            raise InputError(f"covariance: the degree variances end before degree {self.first_degree}.")
        return self.usual_width, self.usual_width

    def floor(self, width: float) -> float:
        return -0.45 * self.radius * self.components(width)[0].spectrum.offset


SHAPES: dict[str, type[Shapes]] = {
    "tscherning_rapp": _TscherningRapp,
    "reciprocal_distance": _ReciprocalDistance,
    "lauritzen": _Lauritzen,
    "gaussian": _Gaussian,
    "degree_variances": _Listed,
}


def potential_variances(anomaly_variances: ArrayLike) -> Floats:
    """Degree variances of the potential in SI, from those of the anomaly in mGal^2. Both start at degree 0."""
    variances = np.asarray(anomaly_variances, dtype=np.float64).ravel()
    if not (np.isfinite(variances) & (variances >= 0)).all():
        raise InputError("Degree variances must be finite, and not negative.")
    degree = np.arange(len(variances))
    return (degree > 1) * variances * (MILLIGAL * MEAN_RADIUS / np.maximum(degree - 1, 1)) ** 2


@cache
def _gaussian(width: float) -> ListedSpectrum:
    angle = width / MEAN_RADIUS
    degree = np.arange(int(9 / angle) + 2.0)
    variances = (2 * degree + 1) * angle**2 / 4 * np.exp(-degree * (degree + 1) * angle**2 / 4)
    return ListedSpectrum.of(potential_variances(variances))


@lru_cache(maxsize=16)
def _listed(anomaly_variances: tuple[float, ...], first: int, end: int | None) -> ListedSpectrum:
    chosen = np.array(anomaly_variances[:end], dtype=np.float64)
    chosen[:first] = 0.0
    return ListedSpectrum.of(potential_variances(chosen))


def low_degrees(settings: Covariance, first_degree: int, error_variances: Floats) -> ListedSpectrum | None:
    """The degrees below the first: the user's, or else the reference model's errors."""
    if settings.degree_variances and any(settings.degree_variances[2:first_degree]):
        series = _listed(settings.degree_variances, 0, first_degree)
    else:
        series = ListedSpectrum.of(error_variances[:first_degree])
    return series if series.packed and settings.error_scale != 0 else None


def omitted_waves(first_degree: int, lowest: float) -> Component:
    """The Earth's mean signal at that degree, which then fades by e over as many again. It holds down to ``lowest``."""
    first_degree = max(first_degree, 3)
    depth = MEAN_RADIUS / (2 * first_degree)
    scale = (
        _EARTH_AMPLITUDE
        * (MILLIGAL * MEAN_RADIUS) ** 2
        * np.exp(1 - 2 * first_degree * _EARTH_DEPTH / MEAN_RADIUS)
    )
    return Component(Tail((1, 2, -_EARTH_B), first_degree), float(scale), depth - min(lowest, 0.0))


def earth_kernel(degree: int, error_variances: Floats) -> Kernel:
    """What is known of the residual field without any data: the model's errors, and the Earth's mean above."""
    scale = _EARTH_AMPLITUDE * (MILLIGAL * (MEAN_RADIUS - _EARTH_DEPTH)) ** 2
    components = [Component(Tail((1, 2, -_EARTH_B), max(degree + 1, 3)), scale, _EARTH_DEPTH)]
    if error_variances.any():
        components.append(Component(ListedSpectrum.of(error_variances), 1.0))
    return Kernel(tuple(components), floor=-_EARTH_DEPTH / 2, span=0.0)
