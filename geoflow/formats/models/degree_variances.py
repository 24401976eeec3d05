"""Degree variances of the gravity anomaly: a GRAVSOFT list from degree 2, or rows of degree and variance."""

import os

import numpy as np

from geoflow.formats.base.files import File
from geoflow.formats.base.text import read_numbers
from geoflow.geodesy.arrays import Floats

_MAX_BYTES = 10_000_000
_MAX_DEGREE = 200_000


def read_degree_variances(path: str | os.PathLike[str]) -> Floats:
    """The variances in mGal^2, indexed by degree. Degrees that the file lacks are 0."""
    file = File(path)
    if file.head and file.size > _MAX_BYTES:
        raise file.error(f"it is beyond the limit of {_MAX_BYTES:,} bytes for degree variances")
    numbers = np.concatenate([np.zeros(0), *read_numbers(file)])
    if not len(numbers) or not (np.isfinite(numbers) & (numbers >= 0)).all():
        raise file.error("degree variances must be numbers, none negative: in mGal^2, from degree 2")
    degrees, values = numbers[::2], numbers[1::2]
    in_pairs = len(degrees) == len(values) > 1 and (degrees % 1 == 0).all() and (np.diff(degrees) > 0).all()
    if not in_pairs:
        degrees, values = np.arange(len(numbers)) + 2.0, numbers
    if degrees[-1] > _MAX_DEGREE:
        raise file.error(f"degree {degrees[-1]:g} is beyond the limit of {_MAX_DEGREE:,}")
    variances = np.zeros(int(degrees[-1]) + 1)
    variances[degrees.astype(int)] = values
    return variances
