"""Coordinates that would read as plausible degrees, although part of them is elsewhere or means more."""

import re
from collections.abc import Mapping, Sequence

from geoflow.formats.base.cells import is_missing, tidy
from geoflow.formats.base.contents import Sheet
from geoflow.formats.base.files import fault
from geoflow.formats.base.headings import read_heading

_HEMISPHERES = {"latitude": {"n", "s", "north", "south"}, "longitude": {"e", "w", "east", "west"}}
_NEGATIVE = {"s", "south", "w", "west"}
_WHOLE = r"[-+]?\d+(?:[.,]0*)?"
_BELOW_SIXTY = r"[0-5]?\d(?:[.,]\d*)?"


def check_angles(sheet: Sheet, roles: Mapping[str, int], label: str) -> None:
    """Refuse a coordinate whose minutes or sign would be passed over."""
    spare = [index for index in range(sheet.width) if index not in roles.values()]
    names = [tidy(name) for name in sheet.names or [""] * sheet.width]
    for role, letters in _HEMISPHERES.items():
        if (at := roles.get(role)) is None:
            continue
        is_signed = any(cell.startswith("-") for cell in _cells(sheet, at))
        for index in spare if not is_signed else ():
            belongs = abs(index - at) == 1 or re.search(r"hemi|dir|lat|lon|^n\W?s$|^e\W?w$", names[index])
            if belongs and (cells := _cells(sheet, index)) <= letters and cells & _NEGATIVE:
                raise fault(
                    label, f"the {role}'s hemisphere is in a column of its own. Join them, as in 34.5S"
                )
        has_minutes = at + 1 in spare and re.search(r"min|'|(^|lat|lon)[\W_]?m$", names[at + 1])
        if has_minutes and _all_match(sheet, at, _WHOLE) and _all_match(sheet, at + 1, _BELOW_SIXTY):
            raise fault(
                label, f"the {role}'s minutes are in a column of their own. Join them, as in -34:07:30"
            )
        is_packed = any(re.search(r"^(dms|d*mm(ss)?)$", word) for word in read_heading(names[at]).words)
        if is_packed and _all_match(sheet, at, r"[-+]?\d+[.,]\d+[nsew]?"):
            raise fault(
                label,
                f"{names[at]!r} seems to pack minutes into its decimals. Write them as in -34:07:30, "
                f"or call the column {role} if it holds decimal degrees",
            )


def are_whole(sheet: Sheet, columns: Sequence[int]) -> bool:
    """Whether the first rows have no decimals in these columns."""
    return all(_all_match(sheet, index, r"[-+]?\d+") for index in columns)


def look_like_degrees_and_minutes(sheet: Sheet, first: int) -> bool:
    """Whether four columns from ``first``, with a value after them, could be two angles split at spaces."""
    return (
        first + 4 < sheet.width
        and are_whole(sheet, [first, first + 2])
        and all(_all_match(sheet, index, _BELOW_SIXTY) for index in (first + 1, first + 3))
    )


def _cells(sheet: Sheet, index: int) -> set[str]:
    return {tidy(row[index]) for row in sheet.first_rows if not is_missing(row[index])}


def _all_match(sheet: Sheet, index: int, pattern: str) -> bool:
    cells = _cells(sheet, index)
    return bool(cells) and all(re.fullmatch(pattern, cell) for cell in cells)
