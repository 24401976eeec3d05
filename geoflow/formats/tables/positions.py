"""A table's coordinates as checked degrees east and north."""

from collections.abc import Mapping, Sequence

import numpy as np

from geoflow.errors import InputError
from geoflow.formats.base.contents import Piece, Request, Sheet
from geoflow.formats.base.files import fault
from geoflow.formats.base.headings import read_heading
from geoflow.formats.tables.roles import COORDINATES
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.coordinates import MARGIN, Conversion


class Placer:
    """Places the pieces of one sheet. ``names`` gives the name of each role's column.

    ``seam`` has the longitude under which each node at a pole or on a seam first came.
    """

    def __init__(
        self,
        sheet: Sheet,
        request: Request,
        label: str,
        names: Mapping[str, str],
        conversion: Conversion | None,
    ) -> None:
        self._sheet, self._request, self._label, self._names = sheet, request, label, names
        self._conversion = conversion
        self.seam: dict[tuple[float, ...], float] = {}

    def in_degrees(self, piece: Piece) -> Piece:
        """Coordinates in a ``crs`` stay as they are if they are wanted as a grid's axes."""
        conversion = self._conversion
        for role in () if conversion and conversion.crs.is_projected else COORDINATES:
            piece.columns[role] = self._angles(role, piece.columns[role])
        if conversion and self._request.as_grid:
            return piece
        if conversion:
            self._convert(piece, conversion)
        self._check(piece)
        return piece

    def each_node_once(self, piece: Piece, roles: Sequence[str]) -> Piece:
        """Drop what a global grid repeats in those roles under another longitude, at a pole or on its seam."""
        longitude, latitude = (piece.columns[role] for role in COORDINATES)
        polar, size = np.abs(latitude) == 90, np.abs(longitude)
        others = [piece.columns[role] for role in roles if role in piece.columns]
        repeated = []
        for at in np.flatnonzero(polar | (size == 180) | (size == 0) | (size == 360)):
            node = (
                0.0 if polar[at] else longitude[at] % 360,
                latitude[at],
                *(column[at] for column in others),
            )
            if self.seam.setdefault(node, longitude[at]) != longitude[at]:
                repeated.append(at)
        if not repeated:
            return piece
        self._sheet.skipped["repeated node"] += len(repeated)
        return piece.select(np.delete(np.arange(len(piece)), repeated))

    def _error(self, row: int, problem: str) -> InputError:
        return fault(f"{self._label}, {self._sheet.place} {row}", problem)

    def _angles(self, role: str, values: Floats) -> Floats:
        """As degrees east or north, where the header says that they are something else."""
        words = read_heading(self._names[role]).words
        if words & {"rad", "radians"}:
            values = np.degrees(values)
        elif "gon" in words:
            values = values * 0.9
        if words & {"w", "west", "s", "south"} and not words & {"e", "east", "n", "north"}:
            if (values < 0).any():
                raise fault(
                    self._label,
                    f"{self._names[role]!r} counts west or south, yet has signs. Rename it {role}",
                )
            return -values
        return values

    def _convert(self, piece: Piece, conversion: Conversion) -> None:
        east, north = (piece.columns[role] for role in COORDINATES)
        sheet, system, is_projected = self._sheet, conversion.crs.name[:80], conversion.crs.is_projected
        if not is_projected:
            self._check(piece)
        elif np.abs(east).max() <= 360 and np.abs(north).max() <= 90 and sheet.place != "node":
            raise self._error(
                piece.rows[0], f"the coordinates look like degrees, but {system} is a projection. Check `crs`"
            )
        longitude, latitude = piece.columns["longitude"], piece.columns["latitude"] = conversion(east, north)
        # Surveyors in much of Europe call the northing x.
        is_chosen = (
            "longitude" in (self._request.columns or ()) or sheet.given_roles or sheet.roles is not None
        )
        margin = 0.0 if read_heading(self._names["longitude"]).stem == "x" and not is_chosen else MARGIN
        is_misplaced = is_projected and not conversion.is_meant_for(longitude, latitude, margin).any()
        if is_misplaced and conversion.is_meant_for(*conversion(north, east), 0.0).all():
            raise self._error(
                piece.rows[0],
                f"the position lies in the region of {system} only with easting and northing swapped. "
                "Name them, as in `columns: {easting: NAME, northing: NAME}`",
            )
        if (nowhere := ~np.isfinite(longitude + latitude)).any():
            at = np.argmax(nowhere)
            raise self._error(
                piece.rows[at], f"{east[at]:.10g}, {north[at]:.10g} is no place in {system}. Check `crs`"
            )
        outside = f"some positions lie far outside the region of {system}. Check `crs`"
        for doubt in (
            conversion.doubt,
            None if conversion.is_meant_for(longitude, latitude).all() else outside,
        ):
            if doubt and (note := f"{self._label}: {doubt}.") not in sheet.notes:
                sheet.notes.append(note)

    def _check(self, piece: Piece) -> None:
        longitude, latitude = (piece.columns[role] for role in COORDINATES)
        wrong = (np.abs(latitude) > 90) | (np.abs(longitude) > 540)
        if wrong.any():
            at = np.argmax(wrong)
            raise self._error(piece.rows[at], not_a_position(longitude[at], latitude[at]))


def not_a_position(longitude: float, latitude: float) -> str:
    """Why these cannot be geographic coordinates."""
    if max(abs(longitude), abs(latitude)) <= 360:
        return f"latitude {latitude:g} is beyond 90 degrees. Are latitude and longitude swapped?"
    return (
        f"longitude {longitude:.10g} and latitude {latitude:.10g} are not degrees. If these are projected "
        "coordinates, such as UTM, name their system in `crs`. Else check `columns`"
    )
