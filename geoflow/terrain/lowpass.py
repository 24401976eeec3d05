"""A filter by spherical harmonic degree, for fields that fill only a part of the sphere.

Libraries analyse whole spheres. Here the cost follows the rows and the longitudes that hold something.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.arrays import Floats
from geoflow.linalg.compiling import compiled_fast

_HUGE = 1e100
_RESCALE_EVERY = 16
_ROWS_AT_ONCE = 128


def filter_degrees(
    values: NDArray[Any], latitude: Floats, gains: Floats, repeats: int, out: NDArray[Any] | None = None
) -> NDArray[Any]:
    """Multiply each degree n of a field by ``gains[n]``, and drop the degrees beyond. ``out`` may be the field.

    The rows lie at evenly spaced latitudes, and the field is zero north and south of them. Rows beyond a
    pole are written but not read. The columns, taken ``repeats`` times, go round the Earth.
    """
    angle, (rows, columns) = np.radians(latitude), values.shape
    area = np.maximum(np.cos(angle), 0.0) * (angle[1] - angle[0])
    orders = min((len(gains) - 1) // repeats, columns // 2) + 1
    real, imaginary = np.empty((2, orders, rows), values.dtype)
    bands = [slice(start, start + _ROWS_AT_ONCE) for start in range(0, rows, _ROWS_AT_ONCE)]
    for band in bands:
        spectrum = np.fft.rfft(values[band].astype(np.float64), axis=1)[:, :orders].T
        real[:, band], imaginary[:, band] = spectrum.real, spectrum.imag
    _filter_orders(real, imaginary, np.sin(angle), np.cos(angle), area, gains, repeats)
    out = np.empty_like(values) if out is None else out
    for band in bands:
        out[band] = np.fft.irfft((real[:, band] + np.complex128(1j) * imaginary[:, band]).T, columns, axis=1)
    return out


@compiled_fast
def _filter_orders(
    real: Floats, imaginary: Floats, sine: Floats, cosine: Floats, area: Floats, gains: Floats, repeats: int
) -> None:
    """Project each order on its Legendre functions and sum them again, in place.

    Sectoral functions underflow at high orders, so each row counts the factors of _HUGE that it carries,
    and takes part once it has shed them.
    """
    rows = len(sine)
    sectoral, sectoral_scale = np.full(rows, math.sqrt(0.5)), np.zeros(rows)
    for m in range(len(gains)):
        for row in range(rows if m else 0):
            sectoral[row] *= math.sqrt(1 + 0.5 / m) * cosine[row]
            if abs(sectoral[row]) < 1 / _HUGE:
                sectoral[row] *= _HUGE
                sectoral_scale[row] += 1
        if m % repeats:
            continue
        order, out_real, out_imaginary = m // repeats, np.zeros(rows), np.zeros(rows)
        in_real, in_imaginary = np.empty(rows), np.empty(rows)
        current, previous, scale, live = np.empty(rows), np.zeros(rows), np.empty(rows), np.zeros(rows)
        for row in range(rows):
            in_real[row], in_imaginary[row] = real[order, row] * area[row], imaginary[order, row] * area[row]
            current[row], scale[row] = sectoral[row], sectoral_scale[row]
        behind = 0.0
        for n in range(m, len(gains)):
            if (n - m) % _RESCALE_EVERY == 0:
                for row in range(rows):
                    if scale[row] > 0 and abs(current[row]) > 1:
                        current[row] /= _HUGE
                        previous[row] /= _HUGE
                        scale[row] -= 1
                    live[row] = scale[row] == 0
            sum_real = sum_imaginary = 0.0
            for row in range(rows):
                sum_real += live[row] * current[row] * in_real[row]
                sum_imaginary += live[row] * current[row] * in_imaginary[row]
            sum_real, sum_imaginary = gains[n] * sum_real, gains[n] * sum_imaginary
            ahead = math.sqrt(((n + 1.0) ** 2 - m * m) / (4 * (n + 1.0) ** 2 - 1))
            for row in range(rows):
                out_real[row] += live[row] * current[row] * sum_real
                out_imaginary[row] += live[row] * current[row] * sum_imaginary
            for row in range(rows):
                previous[row] = (sine[row] * current[row] - behind * previous[row]) / ahead
            current, previous, behind = previous, current, ahead
        for row in range(rows):
            real[order, row], imaginary[order, row] = out_real[row], out_imaginary[row]
