"""Points from ICGEM's calculation service: a header that describes the columns, and one or more functionals."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from geoflow.formats.base.contents import Batch, Request, Sheet, Stated
from geoflow.formats.base.files import File
from geoflow.formats.base.icgem import key_number, read_keys, stated_by_keys
from geoflow.formats.base.text import blocks, head_text
from geoflow.formats.tables.delimited import text_batches
from geoflow.formats.tables.extent import TableExtent
from geoflow.formats.tables.sparse import listed_roles
from geoflow.formats.tables.splitting import Splitter

_DESCRIBED = re.compile(r"description\s+of\s+columns", re.IGNORECASE)
_COLUMN = re.compile(r"\s*(\d{1,9})\s+([A-Za-z]\w*)([^\[]*)(?:\[([^\]]*)\])?(.*)")
_HEIGHTS = {"h_over_ell": "ellipsoidal", "h_over_geoid": "orthometric"}
# Without a quantity to go by, the first of these is read.
_USUAL = ("gravity_anomaly", "gravity_disturbance", "gravity", "height_anomaly", "geoid_height")


def recognise(file: File, request: Request) -> bool:
    text = head_text(file).lower()
    return "end_of_head" in text and "latitude_parallels" not in text and _DESCRIBED.search(text) is not None


def read(file: File, request: Request) -> Sheet:
    keys, lines, start = read_keys(file)
    # A unit may touch its number.
    keys = {key: text.replace("[", " [") for key, text in keys.items()}
    first = next((at for at, line in enumerate(lines) if _DESCRIBED.search(line)), len(lines))
    columns = [match for line in lines[first:] if (match := _COLUMN.match(line))]
    names = [column[2].lower() for column in columns]
    file.check_columns(len(names))
    if [int(column[1]) for column in columns] != list(range(1, len(names) + 1)) or not {
        "longitude",
        "latitude",
    } <= set(names):
        raise file.error(
            "its description of columns must number them from 1, with a longitude and a latitude"
        )
    functionals = {
        name: stated_by_keys(file, {**keys, "functional": name, "unit": column[4] or ""})
        for name, column in zip(names, columns, strict=True)
        if name not in ("identifier", "longitude", "latitude", *_HEIGHTS)
    }
    notes: list[str] = []
    name = _chosen(file, request, names, functionals, notes)
    height = next((each for each in names if each in _HEIGHTS), None)
    # These are computed on the ellipsoid or the geoid, whatever the point's height.
    level = (
        "orthometric"
        if name.endswith(("_cl", "_geoid"))
        else "ellipsoidal"
        if name.endswith(("_sa", "_ell"))
        else None
    )
    if level is None and "h=0" in columns[names.index(name)][5].replace(" ", ""):
        level = "ellipsoidal"
    if "value" not in request.required and not request.describing:
        level = None
    read_names = ["longitude", "latitude", name, *(["height 0"] if level else [height] if height else [])]
    extent, splitter = TableExtent(names, None, start, len(names), []), Splitter(file, None, [])
    gap, promised = key_number(file, keys, "gapvalue"), key_number(file, keys, "number_of_points")
    skipped: Counter[str] = Counter()

    def batches(wanted: Mapping[int, bool]) -> Iterator[Batch]:
        places = {at: names.index(read_names[at]) for at in wanted if read_names[at] in names}
        count = 0
        for numbers, cells in text_batches(
            blocks(file, start), splitter, extent, dict.fromkeys(places.values(), True), skipped
        ):
            count += len(numbers)
            found = {at: cells[places[at]] if at in places else np.zeros(len(numbers)) for at in wanted}
            yield (
                numbers,
                found | {at: _without(found[at], gap) for at in wanted if at == 2 and gap is not None},
            )
        if promised is not None and count + skipped.total() < promised:
            notes.append(
                f"{file.label}: its header promises {promised:,.0f} points, but {count:,} follow. Is it cut short?"
            )

    roles = dict(zip(("longitude", "latitude", "value", "height"), range(len(read_names)), strict=False))
    stated = replace(
        functionals[name],
        unit=functionals[name].unit or None,
        height_type=level or _HEIGHTS.get(height or ""),
    )
    return Sheet(read_names, [], batches, "line", roles, stated, notes, skipped)


def _chosen(
    file: File, request: Request, names: list[str], functionals: dict[str, Stated], notes: list[str]
) -> str:
    listed = dict(zip(listed_roles(request) or (), names, strict=False))
    given = (request.columns if isinstance(request.columns, Mapping) else listed).get(
        "value"
    ) or request.variable
    choices = ", ".join(functionals)
    if given and given.lower() not in functionals or not functionals:
        raise file.error(f"it has no functional {given or 'at all'!r}. Choose from {choices} with `variable`")
    if given:
        return given.lower()
    for quantity in [request.quantity] if request.quantity else _USUAL:
        # The exact one has the shortest name.
        if found := sorted(
            (name for name, stated in functionals.items() if stated.quantity == quantity), key=len
        ):
            break
    if not found and request.quantity and len(functionals) > 1:
        raise file.error(
            f"none of its functionals is {request.quantity}. Choose from {choices} with `variable`"
        )
    name = (found or list(functionals))[0]
    if not request.quantity and len(functionals) > 1 and (request.describing or "value" in request.required):
        notes.append(
            f"{file.label} has {len(functionals)} functionals. {name!r} is read: `variable` names another."
        )
    return name


def _without(cells: np.ndarray | list[str], gap: float) -> np.ndarray | list[str]:
    if isinstance(cells, np.ndarray):
        return np.where(cells == gap, np.nan, cells)
    return [
        "" if re.fullmatch(r"[-+]?\d+\.?\d*([eE][-+]?\d+)?", cell) and float(cell) == gap else cell
        for cell in cells
    ]
