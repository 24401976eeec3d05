"""The header that ICGEM's models and grids share."""

import re

from geoflow.formats.base.files import File
from geoflow.formats.base.text import plain_number, read_header


def read_keys(file: File) -> tuple[dict[str, str], list[str], int]:
    """The header's values by lower-case key, its lines, and the number of the first line after it."""
    lines, start = read_header(file)
    pairs = (
        line.replace(":", " ", line.split()[0].count(":")).split(None, 1) for line in lines if line.strip()
    )
    return {pair[0].lower(): pair[1].strip() for pair in pairs if len(pair) == 2}, lines, start


def key_number(file: File, keys: dict[str, str], key: str) -> float | None:
    """The number under a key, without its unit. None if the key is absent."""
    try:
        return plain_number(keys[key].split()[0]) if key in keys else None
    except ValueError:
        raise file.error(f"`{key}` in the header is {keys[key][:40]!r}, not a number") from None


def tide_system_named(text: str) -> str | None:
    """Our name for a tide system, however it is spelled. None if it is unknown."""
    match = re.match(r"(zero|mean)|tide[-_ ]?free|non[-_ ]?tidal", text.strip().lower())
    return match and (f"{match[1]}_tide" if match[1] else "tide_free")
