"""Lengths of time, as users write a grace period."""

import re
from datetime import timedelta

from geoflow.errors import InputError

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}


def parse_duration(text: str) -> timedelta:
    """A number and its unit. Only 0 needs none."""
    match = re.fullmatch(r"(\d{1,6}(?:\.\d*)?) ?([a-z]*)", text.strip().lower())
    if not match or (match[2] not in _SECONDS and float(match[1]) > 0):
        raise InputError(f"{text[:40]!r} is not a length of time. Write 0, 90min, 12h or 7d.")
    return timedelta(seconds=float(match[1]) * _SECONDS.get(match[2], 0))
