"""The reference field: a harmonic model under chosen conventions, to remove and to restore."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.conventions import IHRS_W0, PERMANENT_TIDE, crust_shift, tide_derivatives, tide_shares
from geoflow.geodesy.ellipsoid import Ellipsoid, find_ellipsoid
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import Quantity
from geoflow.reference.errors import egm2008_variances, polar_share
from geoflow.reference.functionals import LocalField, derivatives_for
from geoflow.reference.model import HarmonicModel
from geoflow.reference.series import Series, to_geodetic_frame
from geoflow.reference.synthesis import synthesise

# Models in one tide system agree on C20 far better than the 4.2e-9 that parts the two usual systems.
_ZERO_TIDE_C20 = -4.841694e-4
_TIDE_FREE_C20 = -4.841652e-4

# The height anomaly is taken this far above and below a point, and is linear between to 0.1 mm.
_BRACKET = 50.0

# Far below the deepest trench and borehole. A series grows without bound towards the geocentre.
_DEEPEST = -50_000.0


class ReferenceField:
    """A model's gravity field against an ellipsoid's, at any height. All values are SI.

    ``w0`` is the potential of the geoid, or "ellipsoid" for W0 = U0. The model is cut at ``max_degree`` and
    converted to ``tide_system``, by default its own. Where it states none, ``assumed_tide_system`` is the one
    it was taken to be in. Below the model's sphere the series is summed as it is: masses are not moved.
    ``crust`` is the tide system of ellipsoidal heights, if they are to be converted too.
    """

    def __init__(
        self,
        model: HarmonicModel,
        *,
        ellipsoid: str | Ellipsoid = "GRS80",
        w0: float | str = IHRS_W0,
        tide_system: str | None = None,
        max_degree: int | None = None,
        crust: str | None = None,
    ) -> None:
        self.crust = crust
        self.ellipsoid = find_ellipsoid(ellipsoid)
        if isinstance(w0, str) and w0 != "ellipsoid":
            raise InputError(f"w0 is {w0!r}. Give a potential in m2 s-2, or 'ellipsoid'.")
        self.w0 = self.ellipsoid.normal_potential if isinstance(w0, str) else float(w0)
        if not abs(self.w0 - IHRS_W0) < 1e4:
            raise InputError(
                f"w0 is {self.w0}, over a kilometre from sea level. It should be near {IHRS_W0}."
            )
        self.model = model if max_degree is None else _truncate(model, max_degree)
        self.degree = self.model.max_degree
        own = model.tide_system or _likely_tide_system(self.model) or tide_system or "tide_free"
        self.assumed_tide_system = None if model.tide_system else own
        self.tide_system = tide_system or own
        deformation, direct = tide_shares(own, self.tide_system)
        # A mean-tide model can only hold the Sun and the Moon in C20. Added anew, they get their true form.
        self._tide_in_c20, self._direct_tide = deformation + min(direct, 0), max(direct, 0)

    @cached_property
    def error_variances(self) -> Floats:
        """Error degree variances of the potential, by degree: the model's own, or else measured ones."""
        model, variances = self.model, self.model.coefficient_variances
        if variances is None or not variances[2:].any():
            variances = model.measured_variances
        return (model.gm / model.radius) ** 2 * (
            egm2008_variances(self.degree) if variances is None else variances
        )

    def error_variances_at(self, latitude: float) -> Floats:
        """The same, with what belongs to the polar caps moved there. There are few, so kernels share tables."""
        if self.model.polar_variances is None:
            return self.error_variances
        polar = (self.model.gm / self.model.radius) ** 2 * self.model.polar_variances
        elsewhere = np.maximum(self.error_variances - polar, self.error_variances / 1000)
        return elsewhere + float(polar_share(np.round(np.array(latitude)))) * polar

    def locate(self, points: Points, height_type: str) -> Points:
        """The points with both heights. Their ``height`` is read as "orthometric" or "ellipsoidal".

        The two differ by the height anomaly at the point, so a height above sea level is a normal height.
        """
        if height_type == "ellipsoidal":
            (local,) = self._local({""}, points, 0.0)
            return replace(points, elevation=points.height - local.height_anomaly())
        if height_type != "orthometric":
            raise InputError(f"Unknown height type {height_type!r}. Choose orthometric or ellipsoidal.")
        below, above = (local.height_anomaly() for local in self._local({""}, points, -_BRACKET, _BRACKET))
        separation = (below + above) / 2 / (1 - (above - below) / (2 * _BRACKET))
        return replace(points, height=points.height + separation, elevation=points.height)

    def evaluate(self, quantities: Sequence[Quantity], points: Points) -> dict[str, Floats]:
        """Each quantity at the points, by name. The geoid and Bouguer anomalies leave out the terrain's part."""
        (local,) = self._local(set().union(*map(derivatives_for, quantities)), points, 0.0)
        return {quantity.name: local.value(quantity) for quantity in quantities}

    def to_arrays(self) -> tuple[dict[str, Floats], dict[str, Any]]:
        """Arrays and JSON values from which ``from_arrays`` makes the same field."""
        model = self.model
        arrays = {"cosine": model.cosine, "sine": model.sine} | model.variances()
        return arrays, {
            "model": {
                "name": model.name,
                "gm": model.gm,
                "radius": model.radius,
                "tide_system": model.tide_system,
            },
            "conventions": {
                "ellipsoid": self.ellipsoid.name,
                "w0": self.w0,
                "tide_system": self.tide_system,
                "crust": self.crust,
            },
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], meta: Mapping[str, Any]) -> Self:
        """The field that ``to_arrays`` described."""
        return cls(HarmonicModel(**meta["model"], **arrays), **meta["conventions"])

    @cached_property
    def _series(self) -> Series:
        """The model's gravitation minus the ellipsoid's. The centrifugal parts are equal."""
        model = self.model
        normal = self.ellipsoid.zonal_coefficients(model.gm, model.radius)
        cosine, sine = model.cosine, model.sine
        if missing := max(len(normal) - len(cosine), 0):
            cosine, sine = np.pad(cosine, (0, missing)), np.pad(sine, (0, missing))
        series = Series.pack(self.ellipsoid, model.gm, model.radius, cosine, sine)
        series.cosine[: len(normal)] -= normal
        series.cosine[2] += self._tide_in_c20 * PERMANENT_TIDE
        return series

    def _local(self, derivatives: set[str], points: Points, *lifts: float) -> Iterator[LocalField]:
        """The field at each of those heights above the points."""
        points.check()
        if (points.height < _DEEPEST).any():
            raise InputError(
                f"A height of {points.height.min():g} m is too deep for a model. Is it in metres?"
            )
        names, shift = sorted(derivatives), crust_shift(points.latitude, self.crust, self.tide_system)
        points = replace(points, height=points.height + shift)
        for lift, values in zip(lifts, synthesise(self._series, names, points, lifts), strict=True):
            at = replace(points, height=points.height + lift)
            if self._direct_tide:
                tilt = np.radians(at.latitude) - self.ellipsoid.geocentric(at.latitude, at.height)[0]
                values += to_geodetic_frame(names, tide_derivatives(at, direct=self._direct_tide), tilt)
            yield LocalField(self.ellipsoid, self.w0, at, dict(zip(names, values, strict=True)), shift)


def _truncate(model: HarmonicModel, degree: int) -> HarmonicModel:
    if not 0 <= degree <= model.max_degree:
        raise InputError(
            f"max_degree is {degree}, but the model {model.name} has degrees 0 to {model.max_degree}. "
            "Choose one of those, or leave max_degree out."
        )
    kept = slice(degree + 1)
    variances: dict[str, Any] = {name: each[kept] for name, each in model.variances().items()}
    return replace(
        model,
        cosine=np.ascontiguousarray(model.cosine[kept, kept]),
        sine=np.ascontiguousarray(model.sine[kept, kept]),
        **variances,
    )


def _likely_tide_system(model: HarmonicModel) -> str | None:
    """The tide system that the model's flattening shows, if it is the Earth's."""
    if model.max_degree >= 2:
        c20 = model.cosine[2, 0] * (model.radius / 6_378_136.3) ** 2 * model.gm / 3.986004415e14
        for name, usual in (("zero_tide", _ZERO_TIDE_C20), ("tide_free", _TIDE_FREE_C20)):
            if abs(c20 - usual) < 1.5e-9:
                return name
    return None
