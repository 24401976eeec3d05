"""Bjerhammar's Dirac method, as Sjoberg (1978) sets it out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.sites import Sites, is_gravity
from geoflow.solvers.bjerhammar import linear_systems
from geoflow.solvers.bjerhammar.carriers import CarrierField, Carriers
from geoflow.solvers.bjerhammar.impulses import ImpulseSpectrum, Norm
from geoflow.solvers.bjerhammar.linear_systems import Strengths
from geoflow.solvers.bjerhammar.mixed.layers import LAYER_NORMS
from geoflow.solvers.bjerhammar.mixed.parts import CountedCarriers, FieldPart, ladder, layers
from geoflow.solvers.bjerhammar.mixed.solution import MixedSolution, MixedSystem
from geoflow.solvers.calibrated import tuning
from geoflow.solvers.calibrated.calibration import CalibratedSolution
from geoflow.solvers.calibrated.neighbours import Neighbours
from geoflow.solvers.protocol import Context, Method, Observations, Solution

_Position = tuple[float, Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-9000, le=3e6)]]
# However many stations a halo row averages, its kernel matches their mean only so well.
_LEAST_MISMATCH = 0.03
# With less, carriers beyond the stations swing unseen by cross-validation, and spoil the geoid.
_LEAST_DAMPING_OF_GRID = 3e-3


class DiracMethod(Method):
    """Impulses on a sphere inside the Earth, whose strengths are solved for."""

    name: Literal["dirac"] = "dirac"
    depth: float | None = Field(
        None, ge=-9000, le=3e6, description="Of the carriers, in metres below the ellipsoid."
    )
    damping: float | None = Field(None, ge=0, le=1e6, description="Added to the diagonal, as a share of it.")
    norm: Norm = Field(
        "gravity_anomaly", description="The quantity on the sphere that the unknowns stand for."
    )
    carriers: (
        Literal["stations", "grid", "blocks"] | Annotated[tuple[_Position, ...], Field(min_length=1)]
    ) = Field("stations", description="Or a list of [longitude, latitude, depth].")
    spacing: float | None = Field(None, ge=1e-5, le=90, description="Of a grid or of blocks, in degrees.")
    solution: Literal["auto", "direct", "iterative", "minimum_norm", "least_squares"] = "auto"
    first_degree: int | None = Field(
        None,
        ge=0,
        le=21_600,
        description="Of the kernel. Default: the potential fades in up to the reference's.",
    )

    tile_budget: ClassVar[int] = 1000
    relative_time: ClassVar[float] = 2.7

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.solution in ("direct", "iterative") and self.carriers != "stations":
            raise InputError(f"the {self.solution} solution needs `carriers: stations`. Leave `solution` out")
        if self.spacing is not None and self.carriers not in ("grid", "blocks"):
            raise InputError("`spacing` belongs to `carriers: grid` and `carriers: blocks`")
        if self.depth is not None and not isinstance(self.carriers, str):
            raise InputError("listed carriers have their own depths. Leave `depth` out")
        return self

    def solve(self, observations: Observations, context: Context) -> Solution:
        return self.solve_again(None, observations, context)

    def solve_again(self, earlier: Solution | None, observations: Observations, context: Context) -> Solution:
        neighbours = Neighbours(observations)
        spacing = self.spacing or 1.5 * float(np.degrees(neighbours.spacing))
        if not is_gravity(observations.sites).all():
            return self._solve_mixed(neighbours, context, spacing)
        depth, damping = self._tune(neighbours, context, spacing)
        field = self._field(neighbours, context, depth, spacing, neighbours.lowest)
        linear_systems.check_size(len(observations), len(field.carriers.impulses))
        if isinstance(earlier, DiracSolution) and (solve := earlier.solver_for(depth, damping)):
            strengths = solve(observations.value)
        else:
            strengths = self._strengths(field.matrix(observations.sites), field, neighbours, damping)
        placement = self._placement(len(strengths.unknowns), depth, spacing)
        settings = {"norm": self.norm, "damping": damping, **placement, **strengths.notes}
        potential = field
        if self.first_degree is None and context.degree > 2:
            # Stokes's function reaches round the Earth and the data do not. Without its low degrees it stays near.
            potential = replace(field, spectrum=ImpulseSpectrum(self.norm, context.degree + 1, faded=True))
        return DiracSolution(neighbours, context, field, potential, strengths, settings)

    def _solve_mixed(self, neighbours: Neighbours, context: Context, spacing: float) -> MixedSolution:
        """Section 5.1. The solution without settings also gives the errors of any other."""
        linear_systems.check_size(len(neighbours.up), len(neighbours.up))
        spheres = layers(
            ladder(neighbours, context), "gravity_anomaly", _first_left(context), neighbours, context.radius
        )
        free = MixedSystem.weighed(spheres, neighbours, context, long_waves=context.degree > 2)
        if self.model_dump() == DiracMethod.model_validate({}).model_dump():
            return MixedSolution(free, free, {"norm": self.norm, "solution": "minimum_norm"})
        long_waves = context.degree > 2 and self.first_degree is None
        trials = (
            (
                MixedSystem.weighed(
                    carriers, neighbours, context, long_waves=long_waves, damping=self.damping
                ),
                notes,
            )
            for carriers, notes in self._mixed_carriers(free, context, spacing)
        )
        chosen, settings = min(trials, key=lambda trial: trial[0].score(free))
        if self.damping is not None:
            settings["damping"] = self.damping
        if self.solution == "iterative":
            settings |= chosen.iterate()
        return MixedSolution(chosen, free, {"norm": self.norm, **settings})

    def _mixed_carriers(
        self, free: MixedSystem, context: Context, spacing: float
    ) -> Iterator[tuple[Sequence[FieldPart], dict[str, Any]]]:
        """The carriers that the settings ask for, at each depth worth trying, and what there is to report."""
        neighbours, rows = free.neighbours, len(free.unknowns)
        depths = tuning.depths(neighbours, context, self.depth, squared=True)
        first = _first_left(context) if self.first_degree is None else max(self.first_degree, 2)
        if self.carriers == "stations" and self.norm in LAYER_NORMS and self.solution != "least_squares":
            depths = ladder(neighbours, context) if self.depth is None else depths
            yield layers(depths, self.norm, first, neighbours, context.radius), {"solution": "minimum_norm"}
            return
        spectrum = ImpulseSpectrum(self.norm, first, faded=self.first_degree is None and first > 2)
        for depth in depths if isinstance(self.carriers, str) else [0.0]:
            field = replace(
                self._field(neighbours, context, depth, spacing, neighbours.lowest), spectrum=spectrum
            )
            linear_systems.check_size(rows, len(field.carriers.impulses))
            count = len(field.carriers.areas)
            fewer = self.solution == "least_squares" or (self.solution == "auto" and count < rows)
            solution = "least_squares" if fewer else "minimum_norm"
            yield [CountedCarriers(field)], {"solution": solution, **self._placement(count, depth, spacing)}

    def _placement(self, count: int, depth: float, spacing: float) -> dict[str, Any]:
        settings: dict[str, Any] = {"carriers": count}
        if isinstance(self.carriers, str):
            settings["depth"] = depth
        if self.carriers in ("grid", "blocks"):
            settings["spacing"] = spacing
        return settings

    @property
    def _square(self) -> bool:
        """Whether each row has its own carrier, and the system is solved as it stands."""
        return self.carriers == "stations" and self.solution in ("auto", "direct", "iterative")

    def _tune(self, neighbours: Neighbours, context: Context, spacing: float) -> list[float]:
        patches = [(neighbours.part(rows), scored) for rows, scored in tuning.patches(neighbours)]
        method = self.model_copy(update={"solution": "direct"}) if self.solution == "iterative" else self

        @cache
        def system(patch: Neighbours, depth: float) -> tuple[Floats, CarrierField]:
            field = self._field(patch, context, depth, spacing, neighbours.lowest)
            return field.matrix(patch.observations.sites), field

        def cost(depth: float, damping: float) -> float:
            return sum(
                tuning.score(
                    method._strengths(*system(patch, depth), patch, damping).left_out()[scored],
                    patch.relative_noise[scored],
                )
                for patch, scored in patches
            )

        depths = tuning.depths(neighbours, context, self.depth, squared=not self._square)
        if not isinstance(self.carriers, str):
            depths = [0.0]
        dampings = tuning.DAMPINGS
        if self.carriers in ("grid", "blocks"):
            dampings = tuple(each for each in dampings if each >= _LEAST_DAMPING_OF_GRID)
        return tuning.descend(cost, depths, dampings if self.damping is None else [self.damping])

    def _field(
        self, neighbours: Neighbours, context: Context, depth: float, spacing: float, lowest: float
    ) -> CarrierField:
        if self.carriers == "stations":
            carriers = Carriers.under_rows(neighbours, depth)
        elif isinstance(self.carriers, str):
            carriers = Carriers.in_blocks(
                neighbours, depth, spacing, context.radius, filled=self.carriers == "blocks"
            )
        else:
            carriers, shallowest = Carriers.at(self.carriers), min(each[2] for each in self.carriers)
            if shallowest + lowest < tuning.LEAST_GAP:
                raise InputError(
                    f"method: dirac has a carrier at a depth of {shallowest:g} m, and stations at a height of "
                    f"{lowest:.0f} m. Put every carrier at least {tuning.LEAST_GAP:g} m below the lowest stations."
                )
        first = self.first_degree if self.first_degree is not None else 2 if context.degree > 2 else 0
        return CarrierField(carriers, ImpulseSpectrum(self.norm, first), context.radius, lowest)

    def _strengths(
        self, matrix: Floats, field: CarrierField, neighbours: Neighbours, damping: float
    ) -> Strengths:
        observations, areas = neighbours.observations, field.carriers.areas
        diagonal = matrix.diagonal() if self._square else matrix**2 @ areas
        usual = np.median(diagonal[neighbours.stations])
        averaging = np.maximum(usual - diagonal, 0) * (1 / observations.count + _LEAST_MISMATCH) / 3
        noise = max(damping, linear_systems.LEAST_DAMPING) * usual * neighbours.relative_noise
        system = matrix, observations.value, noise + averaging * (observations.sites.spread > 0)
        if self._square:
            return (linear_systems.iterative if self.solution == "iterative" else linear_systems.direct)(
                *system
            )
        if self.solution == "least_squares" or (self.solution == "auto" and len(areas) < len(matrix)):
            return linear_systems.least_squares(*system, areas)
        return linear_systems.minimum_norm(*system, areas)


def _first_left(context: Context) -> int:
    """The first degree that the reference leaves. One of degree 2 is the normal field, which leaves that too."""
    return context.degree + 1 if context.degree > 2 else 2


class DiracSolution(CalibratedSolution):
    """Carriers of known strength. Gravity and gradients come from ``field``, the rest from ``potential``."""

    def __init__(
        self,
        neighbours: Neighbours,
        context: Context,
        field: CarrierField,
        potential: CarrierField,
        strengths: Strengths,
        settings: dict[str, Any],
    ) -> None:
        super().__init__(neighbours.observations, context, neighbours)
        self._field, self._potential = field, potential
        self._strengths, self._settings = strengths, settings

    def values(self, sites: Sites) -> Floats:
        result = np.zeros(len(sites))
        for quantity, rows in sites.by_quantity():
            if quantity.is_gravity:
                result[rows] = self._gravity(sites[rows])
            else:
                field = self._field if quantity.terms[0].order == 2 else self._potential
                result[rows] = field.values(sites[rows], self._strengths.unknowns)
        return result

    def _gravity(self, sites: Sites) -> Floats:
        """Where one quantity alone was observed, the other differs from it by the potential that is predicted."""
        unknowns, observed = self._strengths.unknowns, np.unique(self.observations.sites.code)
        if sites.code[0] in observed or len(observed) > 1 or self._potential is self._field:
            return self._field.values(sites, unknowns)
        turned = replace(sites, code=np.full_like(sites.code, observed[0]))
        difference = self._potential.values(sites, unknowns) - self._potential.values(turned, unknowns)
        return self._field.values(turned, unknowns) + difference

    def solver_for(self, depth: float, damping: float) -> Callable[[Floats], Strengths] | None:
        """For other values, if its factors serve those settings."""
        same = (self._settings.get("depth"), self._settings["damping"]) == (depth, damping)
        return self._strengths.for_values if same else None

    def left_out(self, rows: Integers) -> Floats:
        return self._strengths.left_out()[rows]

    def settings(self) -> dict[str, Any]:
        return dict(self._settings)
