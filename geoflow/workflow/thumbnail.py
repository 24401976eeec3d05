"""A small map as SVG. Every run draws one, and loading matplotlib for it would take a second."""

import base64
import struct
import zlib
from html import escape

import numpy as np

from geoflow.geodesy.arrays import Floats

# From low to high, ever lighter, so that the order shows without colour vision.
_RAMP = np.array([(60, 20, 90), (55, 85, 140), (35, 145, 140), (100, 195, 100), (245, 230, 60)])
_MISSING = 195, 201, 207
_LEVELS = 32  # Few enough to show as contours, and to compress well.
_LONGEST_SIDE, _LEFT, _TOP, _WIDTH = 520, 70, 34, 620  # pixels


def draw_thumbnail(values: Floats, longitude: Floats, latitude: Floats, title: str) -> str:
    """Map rows of values from south to north, between the ends of the two axes, with a colour bar."""
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [0.5, 99.5]) if finite.size else (0.0, 0.0)
    levels = np.floor(_LEVELS * (values - low) / (high - low or 1)).clip(0, _LEVELS - 1)
    digits = 3 + int(np.log10(max(abs(low) / (high - low or 1), 1)))  # Enough to tell the two ends apart.
    across = np.ptp(longitude) * np.cos(np.radians(latitude[0] + latitude[-1]) / 2)
    proportion = float(np.clip(np.ptp(latitude) / max(across, 1e-9), 0.15, 3))
    width, height = round(_LONGEST_SIDE / max(proportion, 1)), round(_LONGEST_SIDE * min(proportion, 1))
    left, bottom = _LEFT + (_LONGEST_SIDE - width) // 2, _TOP + height
    bar_left, bar_width = _LEFT + _LONGEST_SIDE // 4, _LONGEST_SIDE // 2
    parts = [
        '<rect width="100%" height="100%" fill="white"/>',
        _text(_LEFT + _LONGEST_SIDE // 2, _TOP - 12, "middle", title),
        _image(np.where(np.isfinite(values), levels, _LEVELS)[::-1], left, _TOP, width, height),
        _text(left - 6, _TOP + 10, "end", _angle(latitude[-1], "NS")),
        _text(left - 6, bottom, "end", _angle(latitude[0], "NS")),
        _text(left, bottom + 16, "start", _angle(longitude[0], "EW")),
        _text(left + width, bottom + 16, "end", _angle(longitude[-1], "EW")),
        _image(np.arange(float(_LEVELS))[np.newaxis], bar_left, bottom + 30, bar_width, 12),
        _text(bar_left - 6, bottom + 41, "end", f"≤ {low:.{digits}g}"),
        _text(bar_left + bar_width + 6, bottom + 41, "start", f"≥ {high:.{digits}g}"),
    ]
    size = f'width="{_WIDTH}" height="{bottom + 54}" viewBox="0 0 {_WIDTH} {bottom + 54}"'
    font = 'font-family="sans-serif" font-size="13"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size} {font}>{"".join(parts)}</svg>'


def _angle(degrees: float, letters: str) -> str:
    degrees = degrees - 360 if degrees > 180 else degrees
    return f"{abs(degrees):.5g}°{letters[int(degrees < 0)]}"


def _text(x: int, y: int, anchor: str, words: str) -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{escape(words)}</text>'


def _image(levels: Floats, x: int, y: int, width: int, height: int) -> str:
    return (
        f'<image x="{x}" y="{y}" width="{width}" height="{height}" preserveAspectRatio="none" '
        f'image-rendering="pixelated" href="data:image/png;base64,{base64.b64encode(_png(levels)).decode()}"/>'
    )


def _png(levels: Floats) -> bytes:
    """An image with a palette, and one byte for each pixel."""
    at = np.linspace(0, len(_RAMP) - 1, _LEVELS)
    colours = np.column_stack([np.interp(at, np.arange(len(_RAMP)), channel) for channel in _RAMP.T])
    rows = np.pad(levels.astype(np.uint8), ((0, 0), (1, 0)))  # Each begins with its filter, which is none.
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", levels.shape[1], levels.shape[0], 8, 3, 0, 0, 0),
        b"PLTE" + np.vstack([colours, _MISSING]).astype(np.uint8).tobytes(),
        b"IDAT" + zlib.compress(rows.tobytes(), 9),
        b"IEND",
    )
    framed = (
        struct.pack(">I", len(each) - 4) + each + struct.pack(">I", zlib.crc32(each)) for each in chunks
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
