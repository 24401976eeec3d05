"""A source's files, read one after another, and what can be said of them together."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from geoflow.catalog.catalog import Catalog
from geoflow.catalog.fields import ROCK_DENSITY
from geoflow.catalog.sources import Source
from geoflow.errors import InputError
from geoflow.formats.tables.table import no_usable_row
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.inputs.fetch import local_files
from geoflow.inputs.file_reader import (
    LOWEST_ORDINARY_LAND,
    OFF_TERRAIN,
    FileReader,
    Remarks,
    Stations,
    thinned,
)
from geoflow.inputs.plausibility import doubt
from geoflow.reference.field import ReferenceField
from geoflow.terrain.heights import Heights


class Input(NamedTuple):
    """One file that a result came from: what it served as, a path that is safe to show, and its digest."""

    name: str
    path: str
    sha256: str


def terrain_density(catalog: Catalog) -> float | None:
    """None if it varies."""
    density = grids[0].density if (grids := catalog.terrain_grids) else ROCK_DENSITY
    return density if isinstance(density, float) else None


class SourceReader:
    """Its attributes are complete when ``pieces`` is exhausted.

    If other processes read the files, ``add_file`` and ``finish`` take the place of that.
    """

    def __init__(
        self, catalog: Catalog, source: Source, field: ReferenceField, terrain_grid: Heights | None
    ) -> None:
        self.height_type: str = source.height_type or "orthometric"
        self.inputs: list[Input] = []
        self._catalog, self._source, self._field, self._terrain = catalog, source, field, terrain_grid
        self._remarks = Remarks()

    @property
    def skipped(self) -> Counter[str]:
        return self._remarks.skipped

    @property
    def warnings(self) -> list[str]:
        return self._remarks.warnings

    @property
    def lines(self) -> dict[int, str]:
        return self._remarks.lines

    def pieces(self) -> Iterator[Stations]:
        """The stations of each file in turn."""
        source, density = self._source, terrain_density(self._catalog)
        for file in local_files(source.path, source.sha256, self._catalog.storage_options):
            reader = FileReader(source, self._field, self._terrain, density, file)
            for stations in reader.pieces():
                yield replace(stations, file=stations.file + len(self.inputs))
            self.add_file(file.display, file.digest(), reader.height_type, [reader.remarks])
        self.finish()

    def add_file(self, display: str, sha256: str, height_type: str, parts: Sequence[Remarks]) -> None:
        """Take in what the parts of the next file have shown."""
        if self.inputs and height_type != self.height_type:
            raise InputError(
                f"{display} has {height_type} heights, unlike {self.inputs[0].path}. "
                "List them as separate sources, or set `height_type`."
            )
        if not any(each.counts["usable"] for each in parts):
            raise no_usable_row(display, sum((each.skipped for each in parts), Counter()))
        for each in parts:
            self._remarks.add(each)
        self.height_type = height_type
        self.inputs.append(Input(self._source.name, display, sha256))

    def finish(self) -> None:
        """Say what is known only once all files are read."""
        name, counts = self._source.name, self._remarks.counts
        if not self._remarks.samples:
            raise InputError(
                f"{self._source.path.display}: every station is {OFF_TERRAIN}, which is to give its height. "
                "Are latitude and longitude swapped in one of the two? Check `columns`."
            )
        if self.skipped:
            reasons = ", ".join(f"{count:,} ({reason})" for reason, count in self.skipped.items())
            logging.getLogger("geoflow").info(f"{name}: rows skipped: {reasons}.")
        if OFF_TERRAIN in self.skipped:
            self._remarks.warn(
                f"{name}: {self.skipped[OFF_TERRAIN]:,} stations are {OFF_TERRAIN}, have no height, "
                "and are left out. Use a wider grid."
            )
        if counts["beyond_terrain"] and self._catalog.has_terrain_effects:
            self._remarks.warn(
                f"{name}: {counts['beyond_terrain']:,} stations are {OFF_TERRAIN}. They are used, but the "
                "terrain around them is not removed. A wider grid would help."
            )
        if counts["in_holes"]:
            self._remarks.warn(
                f"{name}: {counts['in_holes']:,} stations lie in holes of the terrain grid. "
                "Their heights are interpolated from the rims. If those are the sea, set `holes: sea` under `terrain`."
            )
        if counts["below_sea"]:
            self._remarks.warn(
                f"{name}: {counts['below_sea']:,} stations lie over {-LOWEST_ORDINARY_LAND:g} m below sea "
                "level. If those heights are water depths under a ship, set `negative_heights: water_depth`. "
                "If the stations are really there, set `negative_heights: as_given`, and on dry land "
                "`below_sea_level: land` under `terrain`."
            )
        sample = thinned(Stations.concatenate(self._remarks.samples))
        if self._source.planned:
            return
        if slip := doubt(
            QUANTITIES[self._source.quantity], sample.points, sample.value, self._field, self.height_type
        ):
            self._remarks.warn(f"{name}: {slip}.")
