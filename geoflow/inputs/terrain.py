"""The catalog's terrain and density, opened and checked. Their values stay in the files."""

import hashlib
import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from geoflow.catalog.catalog import Catalog
from geoflow.catalog.fields import HEAVIEST, LIGHTEST
from geoflow.catalog.sources import DataFile
from geoflow.catalog.terrain import COPERNICUS, Terrain
from geoflow.errors import InputError
from geoflow.fingerprint import numerics_digest
from geoflow.formats.base.contents import Request
from geoflow.formats.base.limits import MAX_STREAMED_NODES
from geoflow.formats.reading import grid_request
from geoflow.formats.windows import WindowedGrid, open_grids
from geoflow.geodesy.area import Area
from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.lattice import Lattice
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.geodesy.units import unit_of_values
from geoflow.inputs.copernicus import copernicus_files
from geoflow.inputs.fetch import LocalFile, local_files
from geoflow.inputs.file_reader import LOWEST_ORDINARY_LAND
from geoflow.inputs.reach import terrain_reach
from geoflow.inputs.stations import Input
from geoflow.inputs.streams import streamed_files
from geoflow.reference.field import ReferenceField
from geoflow.store.locations import Location
from geoflow.terrain.ground import Ground
from geoflow.terrain.heights import Heights
from geoflow.terrain.mosaic import MosaicFile, mosaics
from geoflow.terrain.nesting import NamedMosaic, Scan, Spread, nest_mosaics
from geoflow.terrain.shelf import Arrays, MemoryShelf, Shelf

_LOWEST_TERRAIN, _HIGHEST_TERRAIN = -12_000, 9_500
# The reference's geoid is interpolated between nodes this many degrees apart, or between this many.
_GEOID_STEP, _GEOID_NODES = 0.04, 1_000_000
_Values = NDArray[np.floating]


@dataclass(eq=False)
class TerrainReader:
    """``scratch`` must last as long as the terrain is used. The other attributes are complete after ``ground``.

    ``records`` are for the shelf, on which nothing is written here. ``observed`` may give the observations' areas.
    """

    catalog: Catalog
    reference: ReferenceField
    scratch: Path
    shelf: Shelf = field(default_factory=MemoryShelf)
    spread: Spread = map
    inputs: list[Input] = field(default_factory=list)
    observed: Callable[[], list[Area] | None] = lambda: None
    warnings: list[str] = field(default_factory=list)
    records: dict[str, Arrays] = field(default_factory=dict)
    _geoids: list[RegularGrid] = field(default_factory=list)

    def ground(self, points: Sequence[Points] = ()) -> Ground | None:
        """A terrain that is fetched also reaches those points."""
        entries = self.catalog.terrain_grids
        if not entries:
            return None
        found = [(entry, each) for entry in entries for each in self._mosaics(entry, points)]
        seas = [[vars(sea) for sea in each.mosaic.seas] for _, each in found]
        geoids = [hashlib.sha256(geoid.values.tobytes()).hexdigest() for geoid in self._geoids]
        settings = [
            entry.model_dump(mode="json", exclude={"path", "density", "effects"}) for entry in entries
        ]
        heights, scans = self._nest("terrain", [each for _, each in found], [settings, seas, geoids])
        for (entry, each), scan in zip(found, scans, strict=True):
            self.warnings += _doubts(entry, each, scan, is_coarsest=each.mosaic is heights.files[1])
        density = entries[0].density
        return Ground(heights, self._densities(density) if isinstance(density, DataFile) else density)

    def _mosaics(self, entry: Terrain, points: Sequence[Points]) -> list[NamedMosaic]:
        is_fetched = entry.path == COPERNICUS
        if is_fetched:
            if not (reach := terrain_reach(self.catalog, points, self.observed())):
                raise InputError(f"{COPERNICUS} needs a place. Add a `grid` or `observations`.")
            sources, seas = copernicus_files(reach)
        grids = self._open(sources if is_fetched else self._files(entry), _request(entry), "terrain")
        if not is_fetched:
            seas = [Area.around(grid.lattice.area(0.0) for grid in grids)] if entry.holes == "sea" else []
        ellipsoidal = [
            grid for grid in grids if (entry.height_type or grid.stated.height_type) == "ellipsoidal"
        ]
        geoid = self._geoid(Area.around(grid.lattice.area() for grid in ellipsoidal)) if ellipsoidal else None
        files = []
        for grid in grids:
            unit = unit_of_values(entry.unit, grid.stated.unit, "m", grid.label, self.warnings.append)
            files.append(
                MosaicFile(
                    grid.lattice, partial(_heights, grid, unit, geoid if grid in ellipsoidal else None)
                )
            )
        is_dry = entry.below_sea_level == "land" or (is_fetched and entry.below_sea_level is None)
        return [NamedMosaic(entry.path.display, each, is_dry) for each in mosaics(files, seas)]

    def _densities(self, entry: DataFile) -> Heights:
        grids = self._open(self._files(entry), _request(entry), "density")
        found = mosaics([MosaicFile(grid.lattice, partial(_densities, grid)) for grid in grids])
        settings = entry.model_dump(mode="json", exclude={"path"})
        return self._nest("density", [NamedMosaic(entry.path.display, each) for each in found], settings)[0]

    def _files(self, entry: DataFile) -> Iterator[LocalFile] | list[LocalFile]:
        path, options = entry.path, self.catalog.storage_options
        if isinstance(path, Location) and path.is_url and entry.sha256 is None:
            if streamed := streamed_files(path, options):
                return streamed
            if path.is_download:
                raise InputError(
                    f"{path.display} needs `sha256:` beside it, to be downloaded. Only a GeoTIFF or VRT is read in "
                    "place, from a server that gives parts of files and their ETag or time."
                )
        return local_files(path, entry.sha256, options, self.scratch)

    def _open(
        self, files: Iterator[LocalFile] | list[LocalFile], request: Request, role: str
    ) -> list[WindowedGrid]:
        grids = []
        for file in files:
            grids += (found := open_grids(file.content, request, file.display, self.scratch))
            self.warnings += found[0].notes
            linked = [LocalFile(path, str(path)) for path in found[0].linked]
            self.inputs += [Input(role, each.display, each.digest()) for each in (file, *linked)]
        return grids

    def _nest(self, role: str, found: list[NamedMosaic], settings: object) -> tuple[Heights, list[Scan]]:
        """Its name is a digest of the files, their keys, and their places: an SRTM tile has that only in its name."""
        nodes = sum(math.prod(file.lattice.shape) for each in found for file in each.mosaic.files)
        if nodes > MAX_STREAMED_NODES:
            raise InputError(
                f"{found[0].label}: {nodes:,} nodes are beyond the limit of {MAX_STREAMED_NODES:,}. "
                "Keep the finest grid to your region, inside a coarser one."
            )
        digests = [each.sha256 for each in self.inputs if each.name == role]
        lattices = [[vars(file.lattice) for file in each.mosaic.files] for each in found]
        content = json.dumps(
            [numerics_digest(), role, digests, lattices, [each.is_dry for each in found], settings]
        )
        nested = nest_mosaics(
            f"terrain/{hashlib.sha256(content.encode()).hexdigest()[:32]}", found, self.shelf, self.spread
        )
        self.records |= nested.record
        return nested.heights, nested.scans

    def _geoid(self, area: Area) -> RegularGrid:
        step = max(_GEOID_STEP, np.sqrt(area.width * (area.north - area.south) / _GEOID_NODES))
        columns, rows = (int(size / step) + 2 for size in (area.width, area.north - area.south))
        lattice = Lattice(
            area.west,
            area.south,
            area.width / (columns - 1),
            (area.north - area.south) / (rows - 1),
            rows,
            columns,
        )
        longitude, latitude = lattice.nodes()
        values = self.reference.evaluate(
            [QUANTITIES["height_anomaly"]], Points(longitude, latitude.clip(-90, 90))
        )
        self._geoids.append(
            lattice.with_values(values["height_anomaly"].reshape(lattice.shape).astype(np.float32))
        )
        return self._geoids[-1]


def _request(entry: DataFile) -> Request:
    request = grid_request(entry.columns, entry.variable, entry.no_data)
    return replace(request, crs=entry.crs, trusted=entry.trusted, widths=entry.widths, scales=entry.scales)


def _heights(
    grid: WindowedGrid, unit: float, geoid: RegularGrid | None, rows: range, columns: range
) -> _Values:
    values, label = grid.read(rows, columns) * unit, grid.label
    for extreme in _extremes(values):
        if not _LOWEST_TERRAIN <= extreme <= _HIGHEST_TERRAIN:
            raise InputError(
                f"{label}: no terrain has a height of {extreme:.10g} m. "
                "If that marks a hole, give it as `no_data`. If the heights are not in metres, set `unit`."
            )
    return values if geoid is None else values - geoid.sample(*grid.lattice.window(rows, columns).nodes())


def _densities(grid: WindowedGrid, rows: range, columns: range) -> _Values:
    """No rock is so light that g/cm3 could be taken for kg/m3."""
    values, label = grid.read(rows, columns), grid.label
    values = np.where((values > 0) & (values <= HEAVIEST / 1000), 1000 * values, values)
    for extreme in _extremes(values):
        if not LIGHTEST <= extreme <= HEAVIEST:
            raise InputError(
                f"{label}: no rock has a density of {extreme:.10g} kg/m3. "
                "If that marks a hole, give it as `no_data`, beside `path` under `density`."
            )
    return values


def _extremes(values: _Values) -> list[float]:
    found = (each.reduce(values, axis=None) for each in (np.fmin, np.fmax))
    return [float(each) for each in found if not np.isnan(each)]


def _doubts(entry: Terrain, found: NamedMosaic, scan: Scan, *, is_coarsest: bool) -> Iterator[str]:
    if is_coarsest and entry.holes is None and entry.path != COPERNICUS:
        advice = "which are bridged from around them. If they are the sea, set `holes: sea` under `terrain`."
        if scan.holes:
            yield f"{found.label}: {scan.holes:,.0f} of {scan.nodes:,.0f} nodes have no height, in holes {advice}"
        if found.mosaic.has_gaps():
            yield f"{found.label}: there are gaps between the files, {advice}"
    if (
        entry.below_sea_level is None
        and not found.is_dry
        and scan.lowest < LOWEST_ORDINARY_LAND < 0 <= scan.lowest_open
    ):
        yield (
            f"{found.label} has a basin {-scan.lowest:,.0f} m below sea level that no sea reaches from its edges. "
            "It is taken to be under water. Set `below_sea_level` under `terrain` to `land`, or to `sea_floor`."
        )
