"""The SHM form of CHAMP's and GRACE's models, under its old header or the YAML one of later releases."""

import logging
import re
from collections.abc import Iterator

import numpy as np

from geoflow.formats.base.files import File
from geoflow.formats.base.icgem import key_number
from geoflow.formats.base.text import blocks, head_text, line_numbers, numbered_lines
from geoflow.formats.models.coefficients import ModelRequest, assemble, decimal_year, record_of
from geoflow.geodesy.arrays import Floats
from geoflow.reference.model import HarmonicModel

_RECORD = re.compile(r"^[ \t]*(GRCOF2|GRCOEF|GRDOTA)\s+\d", re.MULTILINE)
# Published YAML headers are not always valid YAML.
_CONSTANTS = {
    "GM": r"^\s*EARTH\s+(\S+)|earth_gravity_param\s*:(?:.*\n){1,6}?\s*value\s*:\s*(\S+)",
    "radius": r"^\s*EARTH\s+\S+\s+(\S+)|mean_equator_radius\s*:(?:.*\n){1,6}?\s*value\s*:\s*(\S+)",
}
_TIDE = r"^\s*(?:SHM\s.*?|permanent_tide_flag\s*:\W*)(inclusive|exclusive)"
_TIDE_SYSTEMS = {"inclusive": "zero_tide", "exclusive": "tide_free"}
_NOT_NORMALISED = r"^\s*(SHM\s|normalization\s*:).*\b(un|non|not)[- ]?normali"


def recognise(file: File) -> bool:
    return _RECORD.search(head_text(file)) is not None


def read(file: File, request: ModelRequest) -> HarmonicModel:
    header = _RECORD.split(head_text(file), maxsplit=1)[0]
    keys = {
        key: found[1] or found[2]
        for key, pattern in _CONSTANTS.items()
        if (found := re.search(pattern, header, re.MULTILINE))
    }
    tide = re.search(_TIDE, header, re.MULTILINE | re.IGNORECASE)
    gm, radius = (key_number(file, keys, key) for key in _CONSTANTS)
    constants = request.constants(file, gm, radius, _TIDE_SYSTEMS[tide[1].lower()] if tide else None)
    return assemble(
        file,
        _records(file, header.count("\n") + 1, request.epoch),
        request,
        file.path.name.partition(".")[0],
        constants,
        normalised=not re.search(_NOT_NORMALISED, header, re.MULTILINE | re.IGNORECASE),
    )


def _records(file: File, start: int, epoch: float | None) -> Iterator[Floats]:
    """Rates may come before their coefficients or after, so all are held until the end."""
    parts, rates = [], []
    for block in blocks(file, start):
        rows = []
        for number, line in numbered_lines(block):
            key, *cells = line.split()
            if key == "CMMNT":
                continue
            if key not in ("GRCOF2", "GRCOEF", "GRDOTA"):
                raise file.error(f"{key[:20]!r} is none of GRCOF2, GRCOEF, GRDOTA and CMMNT", number)
            # Dates and flags follow the sigmas.
            record = record_of(file, number, line_numbers(file, number, " ".join(cells[:6])))
            if key == "GRDOTA":
                rates.append((record, cells[6:7]))
            else:
                rows.append(record)
        parts.append(np.reshape(rows, (-1, 7)))
    records = np.concatenate(parts)
    if rates and epoch is None:
        logging.getLogger("geoflow").warning(
            "%s varies with time. With no `epoch`, its mean field at its own epoch is used.", file.label
        )
    elif epoch is not None and rates:
        places = {(degree, order): at for at, (degree, order) in enumerate(records[:, 2:4].tolist())}
        for rate, date in rates:
            line_number = int(rate[0])
            if (rate[2], rate[3]) not in places or not date:
                raise file.error("this GRDOTA record has no date, or no coefficient to add to", line_number)
            years = epoch - decimal_year(file, line_numbers(file, line_number, date[0])[0], line_number)
            records[places[rate[2], rate[3]], 4:6] += years * np.array(rate[4:6])
    yield records
