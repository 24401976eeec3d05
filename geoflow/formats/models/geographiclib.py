"""GeographicLib's models: constants in NAME.egm, and coefficients in the binary NAME.egm.cof."""

import struct

import numpy as np

from geoflow.formats.base.files import File
from geoflow.formats.base.icgem import key_number
from geoflow.formats.base.text import head_lines, head_text
from geoflow.formats.models.coefficients import ModelRequest, finish
from geoflow.geodesy.arrays import Floats
from geoflow.reference.model import HarmonicModel

_HEADER = struct.Struct("<8sii")


def recognise(file: File) -> bool:
    return head_text(file).startswith("EGMF-") or (
        file.path.suffix.lower() == ".cof" and b"\0" in file.head[:16]
    )


def read(file: File, request: ModelRequest) -> HarmonicModel:
    if not head_text(file).startswith("EGMF-"):
        file = File(file.path.with_suffix(""), file.label.removesuffix(file.path.suffix))
    pairs = (line.partition("#")[0].split(None, 1) for line in head_lines(file, 200))
    keys = {pair[0].lower(): pair[1].strip() for pair in pairs if len(pair) == 2}
    if (
        keys.get("normalization", "full").lower() != "full"
        or keys.get("byteorder", "little").lower() != "little"
    ):
        raise file.error("only fully normalised, little-endian models are read")
    constants = request.constants(
        file, key_number(file, keys, "modelmass"), key_number(file, keys, "modelradius"), None
    )
    binary = File(f"{file.path}.cof", f"{file.label}.cof")
    if binary.head[:8] != keys.get("id", "").encode():
        raise binary.error(f"its id is not the ID in {file.label}. The two files belong to different models")
    return HarmonicModel(keys.get("name", file.path.stem), *constants, *read_coefficients(binary, request))


def read_coefficients(file: File, request: ModelRequest) -> tuple[Floats, Floats]:
    """C and S of the potential. Only the wanted degrees are read."""
    _, degree, orders = _HEADER.unpack(file.head[: _HEADER.size].ljust(_HEADER.size, b"\xff"))
    cosines = (orders + 1) * (2 * degree - orders + 2) // 2
    if not 0 <= orders <= degree or file.size < _HEADER.size + 8 * (2 * cosines - degree - 1):
        raise file.error(
            f"it is too short for degree {degree} and order {orders}. Is it damaged or cut short?"
        )
    size = request.degree(file, degree) + 1
    cosine, sine = np.zeros((size, size)), np.zeros((size, size))
    with file.for_library("a GeographicLib model") as path, path.open("rb") as stream:
        for order in range(min(size, orders + 1)):
            start = order * (2 * degree - order + 3) // 2
            for target, offset in ((cosine, start), (sine, start + cosines - degree - 1))[: 1 + (order > 0)]:
                stream.seek(_HEADER.size + 8 * offset)
                target[order:, order] = np.frombuffer(stream.read(8 * (size - order)), "<f8")
    finish(file, cosine, sine)
    return cosine, sine
