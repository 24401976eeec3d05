"""Which column plays which role: from a list, a mapping, or a plain header."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from geoflow.formats.base.cells import is_missing, looks_numeric, tidy
from geoflow.formats.base.contents import Request, Sheet, Stated
from geoflow.formats.base.files import fault
from geoflow.formats.base.headings import fold, read_heading
from geoflow.formats.base.vocabulary import Meaning, meaning_of
from geoflow.formats.tables.angles import are_whole, check_angles, look_like_degrees_and_minutes
from geoflow.geodesy.quantities import BOUGUER

COORDINATES = ("longitude", "latitude")
_AXES = ("easting", "northing")
_MEASURED = ("height", "ellipsoidal_height", "value", "sigma", "azimuth")
_READ = (*COORDINATES, *_MEASURED, "line", "time", "date", "statement")


def assign_roles(sheet: Sheet, request: Request, label: str, is_projected: bool = False) -> dict[str, int]:
    """The position of each role that is to be read."""
    if sheet.roles is not None:
        roles = dict(sheet.roles)
    elif request.columns is not None and not isinstance(request.columns, Mapping):
        roles = sheet.given_roles | _by_position(sheet, list(request.columns), label)
    elif sheet.names is None and request.keep_all:
        raise fault(
            label,
            "the table has no header, and geoflow never guesses which column is the latitude. "
            "Name its columns in a first line, such as longitude,latitude,height",
        )
    elif sheet.names is None:
        raise fault(
            label,
            "the table has no header, and geoflow never guesses which column is the latitude. List its "
            f"{sheet.width} columns in order, as in `columns: [latitude, longitude, value]` (GRAVSOFT points "
            "are `[id, latitude, longitude, height, value]`), or add a header line",
        )
    else:
        roles = _by_name(sheet, sheet.names, request, label, is_projected)
    for role in request.required:
        if role not in roles:
            among = f" among {_listed(sheet.names)}" if sheet.names else ""
            projected = not is_projected and role in COORDINATES and _projected_columns(sheet.names or ())
            hint = ". For projected coordinates, name their system in `crs`" * bool(projected)
            advice = f"Name it, as in `columns: {{{role}: NAME}}`, or list the roles of all columns in order"
            if request.keep_all:  # Points have no catalog entry.
                advice = f"Call it {role} in the header"
                hint = ". Projected coordinates must be converted to degrees" * bool(projected)
            raise fault(label, f"no column is the {role}{among}. {advice}{hint}")
    if roles.get("ellipsoidal_height", -1) == roles.get("height"):
        among = _listed(sheet.names or ())
        raise fault(label, f"one column is taken for both heights, among {among}. Correct `columns`")
    if sheet.roles is None and not is_projected:
        check_angles(sheet, roles, label)
    ignored = {*request.ignore, *(["date"] if "time" in request.ignore else [])}
    return {role: roles[role] for role in _READ if role in roles and role not in ignored}


def plain_roles(sheet: Sheet) -> dict[str, list[int]]:
    """The columns that could play each role, going by the header."""
    found: dict[str, list[int]] = {}
    headings = [read_heading(name) for name in sheet.names or ()]
    stems = {heading.stem for heading in headings}
    others, empty = [], []
    for index, heading in enumerate(headings):
        of = re.fullmatch(r"(?:sigma|std) (.+)|(.+) (?:sigma|std|sd|error|err|uncertainty)", heading.stem)
        subject = of and (of[1] or of[2])
        if index in sheet.given_roles.values():
            continue
        if heading.role:
            found.setdefault(heading.role, []).append(index)
        elif subject and read_heading(subject).role not in (None, "value"):
            continue  # the error of a coordinate
        elif subject in stems:
            found.setdefault("sigma", []).append(index)
        elif any(looks_numeric(row[index]) for row in sheet.first_rows) or heading.unit:
            others.append(index)
        elif all(is_missing(row[index]) for row in sheet.first_rows):
            empty.append(index)
    if "value" not in found and (others or empty):
        found["value"] = others or empty
    return found | {role: [index] for role, index in sheet.given_roles.items()}


def _projected_columns(names: Sequence[str]) -> dict[str, list[int]]:
    """The eastings and the northings, under the roles that they play. Empty unless there are both."""
    kinds = [meaning_of(name).kind for name in names]
    found = {
        role: [index for index, kind in enumerate(kinds) if kind == wanted]
        for role, wanted in zip(COORDINATES, _AXES, strict=True)
    }
    return found if all(found.values()) else {}


def stated_by_header(sheet: Sheet, roles: Mapping[str, int]) -> Stated:
    """What the format states, completed by the units and words in the names of the columns."""
    if sheet.names is None or sheet.roles is not None:
        return sheet.stated
    value, sigma, height = (
        read_heading(sheet.names[roles[role]] if role in roles else "")
        for role in ("value", "sigma", "height")
    )
    stated, said = sheet.stated, meaning_at(sheet, roles["value"]).kind if "value" in roles else None
    return replace(
        stated,
        unit=value.unit or stated.unit,
        sigma_unit=sigma.unit or stated.sigma_unit,
        height_unit=height.length_unit or stated.height_unit,
        height_type=height.height_type or stated.height_type,
        quantity=stated.quantity or (said if said in BOUGUER else None),
    )


def meaning_at(sheet: Sheet, index: int) -> Meaning:
    return meaning_of(sheet.names[index] if sheet.names else "", sheet.about[index] if sheet.about else "")


def _by_position(sheet: Sheet, listed: list[str], label: str) -> dict[str, int]:
    roles = {role: index for index, role in enumerate(listed) if role != "skip"}
    if max(roles.values(), default=0) >= sheet.width:
        raise fault(label, f"`columns` lists {len(listed)} columns, but the table has {sheet.width}")
    positions = [roles[role] for role in COORDINATES if role in roles]
    if sheet.names is not None:
        for role, index in roles.items():
            named = read_heading(sheet.names[index]).role
            if named in COORDINATES and role != named and role != "id":
                raise fault(
                    label,
                    f"`columns` makes {sheet.names[index]!r} the {role}. Are columns swapped? If the header "
                    f"is wrong, say so with a mapping, as in `columns: {{{role}: NAME}}`",
                )
    elif len(listed) < sheet.width - len(sheet.given_roles):
        if are_whole(sheet, positions) or look_like_degrees_and_minutes(sheet, min(positions, default=0)):
            raise fault(
                label,
                f"the table has {sheet.width} columns, but `columns` lists {len(listed)}. Are numbers split "
                "at decimal commas, or angles at spaces? If not, write `skip` for each further column",
            )
        ends = (" ".join(map(tidy, row[len(listed) - 1 : len(listed) + 1])) for row in sheet.first_rows)
        if all(re.fullmatch(r"-?[1-9]\d{0,2} \d{3}([.,]\d*)?", pair) for pair in ends):
            raise fault(
                label,
                f"columns {len(listed)} and {len(listed) + 1} look like one number with a thousands "
                "separator. Remove it, or write `skip` for each further column",
            )
        sheet.notes.append(f"{label}: only the first {len(listed)} of its {sheet.width} columns are read.")
    return roles


def _by_name(
    sheet: Sheet, names: list[str], request: Request, label: str, is_projected: bool
) -> dict[str, int]:
    given = dict(request.columns) if isinstance(request.columns, Mapping) else {}
    if request.variable and request.variable != sheet.title:
        given.setdefault("value", request.variable)
    roles = {role: _find(names, name, label) for role, name in given.items()}
    found = plain_roles(sheet)
    if is_projected and "longitude" not in sheet.given_roles:
        found |= _projected_columns(names)
    if is_projected:
        found["value"] = [at for at in found.get("value", []) if meaning_of(names[at]).kind not in _AXES]
    if request.as_grid and "height" in found and "value" not in [read_heading(name).role for name in names]:
        found["value"] = found.pop("height") + found.get("value", [])
    if "value" not in request.required:
        found.pop("value", None)
    taken = {*roles.values(), *([] if "value" in roles else found.get("value", []))}
    depth = [at for at, name in enumerate(names) if read_heading(name).stem == "z" and at not in taken]
    found.setdefault("height", depth)
    for role, candidates in found.items():
        free = [index for index in candidates if index not in roles.values()]
        if role in roles or role in request.ignore or role not in _READ:
            continue
        if role == "sigma" and "value" in roles:
            free = [index for index in free if _is_sigma_of(names[index], names[roles["value"]])]
        if len(free) == 1:
            roles[role] = free[0]
        elif not set(COORDINATES) <= {*given, *found}:
            continue  # The missing coordinate is the fault to report.
        elif free and (role in request.required or role == "height"):
            choices = _listed([names[index] for index in free])
            advice = "Keep one" if request.keep_all else f"Choose with `columns: {{{role}: NAME}}`"
            raise fault(label, f"the {role} could be any of {choices}. {advice}")
        elif free and role == "sigma" and "value" in request.required:
            sheet.notes.append(
                f"{label}: several columns could be the sigma, so none is read. See `columns`."
            )
    # The error of some column that is not read is not ours.
    is_found = "sigma" in roles and "sigma" not in given
    if is_found and "value" not in roles and read_heading(names[roles["sigma"]]).role != "sigma":
        del roles["sigma"]
    return roles


def _is_sigma_of(name: str, value: str) -> bool:
    heading = read_heading(name)
    stem = re.escape(read_heading(value).stem)
    return heading.role == "sigma" or re.fullmatch(rf"\w+ {stem}|{stem} \w+", heading.stem) is not None


def _find(names: list[str], wanted: str, label: str) -> int:
    """The column of that name: exactly, or else whatever its letter case, or else without its unit."""
    for key in (str.strip, fold, lambda name: read_heading(name).stem):
        target = key(wanted) if key in (str.strip, fold) else re.sub(r"[\W_]+", " ", fold(wanted)).strip()
        matches = [index for index, name in enumerate(names) if key(name) == target]
        if len(matches) > 1:
            raise fault(label, f"{len(matches)} columns are called {wanted!r}. List `columns` by position")
        if matches:
            return matches[0]
    raise fault(label, f"there is no column {wanted!r} among {_listed(names)}. Correct `columns`")


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:30]) + (", ..." if len(names) > 30 else "")
