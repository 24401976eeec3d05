"""The parameters that a catalog asks for, centred on their stations, and refused if those cannot fix them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from geoflow.catalog.sources import Source
from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import MEAN_RADIUS, Points, longitude_latitude, unit_vectors
from geoflow.geodesy.sites import Sites
from geoflow.linalg.adjustment import undetermined
from geoflow.pipeline.field.parameters import DIRECTION, FEATURES, ONE, TIME, UP, Parameters
from geoflow.pipeline.field.sources import SourceFacts
from geoflow.pipeline.work.executor import Executor
from geoflow.pipeline.work.station_list import StationList
from geoflow.pipeline.work.station_rows import StationRows
from geoflow.tiling.means import group_rows

MOST_PARAMETERS = 5000
_KILOMETRES, _HOUR = MEAN_RADIUS / 1000, 3600.0


@dataclass(eq=False)
class _Extent:
    """The moments of stations' unit vectors and times, about one of them to keep the digits."""

    origin: Any = None
    count: int = 0
    total: Any = 0.0
    squares: Any = 0.0

    def add(self, places: Floats) -> None:
        self.origin = places[0] if self.origin is None else self.origin
        offsets = places - self.origin
        self.count, self.total = self.count + len(places), self.total + offsets.sum(axis=0)
        self.squares = self.squares + offsets.T @ offsets

    def join(self, other: "_Extent") -> None:
        self.origin = other.origin if self.origin is None else self.origin
        shift = np.subtract(other.origin, self.origin)
        moved = other.total + other.count * shift
        self.squares = self.squares + other.squares + np.outer(other.total, shift) + np.outer(shift, moved)
        self.count, self.total = self.count + other.count, self.total + moved

    @property
    def mean(self) -> Floats:
        return self.origin + self.total / self.count

    @property
    def covariance(self) -> Floats:
        return self.squares / self.count - np.outer(self.total, self.total) / self.count**2


def define_parameters(
    executor: Executor,
    sources: Sequence[tuple[Source, SourceFacts, Mapping[int, str]]],
    stations: StationList,
    stage: str,
) -> Parameters | None:
    """From each source's entry, its facts and the labels of its lines. None if no source has any."""
    sources = [each for each in sources if each[0].parameters]
    if not sources:
        return None
    extents: dict[int, dict[Any, _Extent]] = defaultdict(lambda: defaultdict(_Extent))
    for found in stations.map(executor, _extents, f"{stage} (centring parameters)"):
        for (source, line), extent in found.items():
            extents[source][line].join(extent)
    columns: dict[str, int] = {}
    descriptions: list[dict[str, Any]] = []
    terms = []
    for entry, facts, labels in sources:
        for asked in entry.parameters:
            kind = asked.removeprefix("line_")
            numbered = [line for line in extents[facts.id] if line is not None]
            numbered.sort(key=lambda number: labels.get(number, ""))
            lines = numbered if kind != asked else [None]
            if kind != asked and not labels:
                raise InputError(f"{facts.name}: {asked} needs a `line` column. Name one in `columns`.")
            for line in lines:
                label = None if line is None else labels.get(line, "")
                owner = (kind == "datum_shift" and entry.datum) or facts.name
                for suffix, unit, coefficients, origin in _terms(
                    kind, facts, extents[facts.id][line], line is not None
                ):
                    name = f"{owner}{'' if label is None else f', line {label}'}: {kind}{suffix}"
                    if columns.setdefault(name, len(columns)) == len(descriptions):
                        described = {"name": name, "source": owner, "line": label, "kind": kind + suffix}
                        descriptions.append(described | {"unit": unit} | origin)
                    datum = facts.is_datum and asked in ("bias", "tilt")
                    terms.append((facts.id, line or 0, line is not None, datum, columns[name], coefficients))
    if len(columns) > MOST_PARAMETERS:
        raise InputError(
            f"There are {len(columns):,} parameters, and at most {MOST_PARAMETERS:,} can be solved."
        )
    fields: list[Any] = [*map(np.array, zip(*terms, strict=True)), descriptions]
    parameters = Parameters(*fields)
    task, gram = partial(_gram, parameters, [facts for _, facts, _ in sources]), np.zeros((len(columns),) * 2)
    for part in stations.map(executor, task, f"{stage} (checking parameters)"):
        np.add.at(gram, (part.row, part.col), part.data)
    if len(lacking := undetermined(gram)):
        parameters.refuse(lacking)
    return parameters


def _extents(stations: StationRows) -> dict[tuple[int, int | None], _Extent]:
    """By source and line, with None for all lines."""
    extents: dict[tuple[int, int | None], _Extent] = defaultdict(_Extent)
    stations = stations[stations["has_parameters"] > 0]
    places = np.column_stack([unit_vectors(stations["longitude"], stations["latitude"]), stations["time"]])
    first, group = group_rows(stations["source"], stations["line"])
    for number, row in enumerate(first):
        for line in (None, int(stations["line"][row])):
            extents[int(stations["source"][row]), line].add(places[group == number])
    return extents


def _terms(
    kind: str, facts: SourceFacts, extent: _Extent, per_line: bool
) -> Iterator[tuple[str, str, Floats, dict[str, float]]]:
    """For each component: its name's suffix, its unit, its coefficients, and where it is 0."""
    unit, size = facts.quantity.unit, facts.quantity.unit_in_si
    centre, epoch = extent.mean[:3], extent.mean[3]

    def linear(feature: Any, slope: Any, origin: Any = 0.0) -> Floats:
        coefficients = np.zeros(FEATURES)
        coefficients[feature] = slope
        coefficients[ONE] -= np.sum(slope * origin)
        return coefficients

    if kind == "bias":
        yield "", unit, linear(ONE, size), {}
    elif kind == "drift":
        if np.isnan(epoch):
            raise InputError(
                f"{facts.name}: a drift needs a time for every station. Name `time` in `columns`."
            )
        yield (
            "",
            f"{unit}/h",
            linear(TIME, size / _HOUR * (extent.covariance[3, 3] > 0), epoch),
            {"time": epoch},
        )
    elif kind == "tilt":
        middle = Points(*longitude_latitude(centre))
        axes = {"_north": middle.north()[0], "_east": middle.east()[0]}
        origin = {"longitude": float(middle.longitude[0]), "latitude": float(middle.latitude[0])}
        if per_line:
            along = np.linalg.eigh(extent.covariance[:3, :3])[1][:, -1]
            azimuth = np.degrees(np.arctan2(along @ axes["_east"], along @ axes["_north"]))
            axes, origin["azimuth"] = {"": along if 0 <= azimuth < 180 else -along}, float(azimuth % 180)
        for suffix, axis in axes.items():
            # Across less than a centimetre, the column would be rounding error.
            spanned = axis @ extent.covariance[:3, :3] @ axis > (0.01 / MEAN_RADIUS) ** 2
            yield suffix, f"{unit}/km", linear(UP, axis * size * _KILOMETRES * spanned, centre), origin
    else:
        for name, axis in zip("xyz", np.eye(3), strict=True):
            yield f"_{name}", "m", linear(DIRECTION, -axis / MEAN_RADIUS), {}


def station_sites(facts: SourceFacts, stations: StationRows) -> Sites:
    """The sites of one source's stations, as far as parameters need them."""
    return Sites.of(facts.quantity, facts.targets(stations).points)


def _gram(parameters: Parameters, sources: Sequence[SourceFacts], stations: StationRows) -> Any:
    """A sparse matrix."""
    own = [(facts, stations[stations["source"] == facts.id]) for facts in sources]
    designs = [parameters.sparse_design(station_sites(*each), each[1].view(np.recarray)) for each in own]
    return reduce(add, (design.T @ design for design in designs)).tocoo()
