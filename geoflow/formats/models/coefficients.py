"""What all model files share: records of coefficients, their checks, and the constants."""

import datetime
import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from geoflow.formats.base.files import File
from geoflow.formats.base.limits import MAX_DEGREE
from geoflow.formats.base.text import Block
from geoflow.geodesy.arrays import Floats
from geoflow.reference.errors import polar_variances
from geoflow.reference.model import HarmonicModel

_J2, _C20 = 1.0826e-3, -4.84165e-4


@dataclass(frozen=True)
class ModelRequest:
    """What the user says about a model. ``epoch`` is a decimal year."""

    max_degree: int | None = None
    epoch: float | None = None
    gm: float | None = None
    radius: float | None = None
    tide_system: str | None = None

    def degree(self, file: File, held: int) -> int:
        """The degree to read up to, of a model that reaches ``held``."""
        if self.max_degree is not None and not 0 <= self.max_degree <= held:
            raise file.error(f"the model ends at degree {held}, so `max_degree` cannot be {self.max_degree}")
        degree = held if self.max_degree is None else self.max_degree
        if degree > MAX_DEGREE:
            raise file.error(f"degree {degree} is beyond the limit of {MAX_DEGREE}. Set a lower `max_degree`")
        return degree

    def constants(
        self, file: File, gm: float | None, radius: float | None, tide_system: str | None
    ) -> tuple[float, float, str | None]:
        """The file's constants, completed by the user's. They must not contradict each other."""
        for key, own in (("gm", gm), ("radius", radius), ("tide_system", tide_system)):
            given = getattr(self, key)
            close = isinstance(own, float) and given is not None and math.isclose(own, given, rel_tol=1e-12)
            if own is not None and given is not None and own != given and not close:
                hint = ". `conventions.tide_system` sets that of the result" * (key == "tide_system")
                raise file.error(f"the model's {key} is {own}, not {given}. Remove `reference.{key}`{hint}")
        gm, radius = self.gm if gm is None else gm, self.radius if radius is None else radius
        if gm is None or radius is None:
            raise file.error(
                "the file does not give the model's constants. Set `gm` and `radius` under `reference`, "
                "and `tide_system` too. Most recent models have 3.986004415e14 and 6378136.3"
            )
        if not (3.98e14 < gm < 3.99e14 and 6.3e6 < radius < 6.4e6):
            raise file.error(f"GM {gm:g} and radius {radius:g} are not the Earth's, in m3 s-2 and metres")
        return gm, radius, tide_system or self.tide_system


def uniform_records(block: Block, max_degree: int | None, key: str = "") -> Floats | None:
    """A block's records through numpy's parser, if each line is ``key`` and equally many numbers."""
    text = block[1].rstrip()
    count = text.count("\n") + 1
    if not text or (key and ("\n" + text).count(f"\n{key} ") != count):
        return None
    lines = text.replace(key and f"{key} ", "").replace("D", "e").replace("d", "e").split("\n")
    try:
        # Of records beyond the wanted degree, only the degree and order are parsed.
        beyond = float(lines[0].split()[0]) > (max_degree or math.inf)
        numbers = np.loadtxt(lines, comments=None, ndmin=2, usecols=(0, 1) if beyond else None)
        if beyond and numbers[:, 0].min() > max_degree:
            numbers = np.pad(numbers, ((0, 0), (0, len(lines[0].split()) - 2)))
        elif beyond:
            numbers = np.loadtxt(lines, comments=None, ndmin=2)
    except (ValueError, IndexError):
        return None
    if len(numbers) != count or numbers.shape[1] not in (4, 6, 8):
        return None
    with np.errstate(over="ignore"):
        variance = (numbers[:, 4:6] ** 2).sum(axis=1)
    return np.column_stack(
        [block[0] + np.arange(count), np.full(count, numbers.shape[1]), numbers[:, :4], variance]
    )


def record_of(file: File, line: int, numbers: list[float]) -> list[float]:
    """Line, count of numbers, n, m, C, S and variance. Of four sigmas, the first two are calibrated."""
    if len(numbers) not in (4, 6, 8):
        raise file.error(
            f"expected n, m, C, S and 0, 2 or 4 sigmas, not {len(numbers)} numbers. Is it cut short?", line
        )
    return [line, len(numbers), *numbers[:4], sum(sigma * sigma for sigma in numbers[4:6])]


def decimal_year(file: File, stamp: float, line: int) -> float:
    """From yyyymmdd.hhmm."""
    try:
        date, clock = divmod(round(stamp * 10_000), 10_000)
        day = datetime.datetime(date // 10_000, date // 100 % 100, date % 100)
        start, end = datetime.datetime(day.year, 1, 1), datetime.datetime(day.year + 1, 1, 1)
    except (ValueError, OverflowError):
        raise file.error(f"{stamp:.12g} is not a date as yyyymmdd or yyyymmdd.hhmm", line) from None
    moment = day + datetime.timedelta(hours=clock // 100, minutes=clock % 100)
    return day.year + (moment - start) / (end - start)


def assemble(
    file: File,
    parts: Iterable[Floats],
    request: ModelRequest,
    name: str,
    constants: tuple[float, float, str | None],
    *,
    normalised: bool = True,
) -> HarmonicModel:
    """The model from its records, which may come in any order and leave coefficients out."""
    kept, held = [], -1
    for part in (part for part in parts if len(part)):
        _check_records(file, part)
        held = max(held, int(part[:, 2].max()))
        kept.append(part[part[:, 2] <= min(MAX_DEGREE, request.max_degree or MAX_DEGREE)])
        last = part[-2:]
    if held < 0:
        raise file.error("it holds no coefficients. Is this the right file, and is it complete?")
    if last[-1, 1] < last[0, 1] and last[-1, 3] > 0:
        raise file.error(
            "the last record has fewer numbers than the one before. Is it cut short?", int(last[-1, 0])
        )
    if held < 2:
        raise file.error(f"it ends at degree {held}, without the Earth's flattening. Is it cut short?")
    size = request.degree(file, held) + 1
    records = np.concatenate(kept)
    records = records[records[:, 2] < size]
    degree, order = records[:, 2].astype(np.int64), records[:, 3].astype(np.int64)
    cosine, sine = np.zeros((size, size)), np.zeros((size, size))
    cosine[degree, order] = records[:, 0]
    if (again := cosine[degree, order] != records[:, 0]).any():
        at = np.argmax(again)
        problem = f"degree {degree[at]}, order {order[at]} is on line {cosine[degree[at], order[at]]:.0f} too"
        raise file.error(f"{problem}. Remove one", int(records[at, 0]))
    scale = np.ones(len(records)) if normalised else _normalising_factors(degree, order)
    with np.errstate(all="ignore"):
        cosine[degree, order], sine[degree, order] = records[:, 4] * scale, records[:, 5] * scale
        stated = np.where(records[:, 6] > 0, records[:, 6] * scale * scale, 0.0)
    absent = size * (size + 1) // 2 - 3 - int((degree > 1).sum())
    if absent > 0:
        logging.getLogger("geoflow").warning(
            "%s lacks %d coefficients up to degree %d. They are taken as 0.", file.label, absent, size - 1
        )
    finish(file, cosine, sine)
    if not stated.any():
        return HarmonicModel(name, *constants, cosine, sine)
    variances, polar = (
        np.bincount(degree, stated, size).astype(float),
        polar_variances(degree, order, stated, size),
    )
    return HarmonicModel(name, *constants, cosine, sine, variances, polar_variances=polar)


def finish(file: File, cosine: Floats, sine: Floats) -> None:
    """Supply the central term where it is left out, and refuse what cannot be the Earth's field."""
    central, cosine[0, 0], sine[:, 0] = cosine[0, 0] or 1.0, 0.0, 0.0
    if abs(central - 1) > 1e-3 or not max(cosine.max(), -cosine.min(), sine.max(), -sine.min()) < 0.01:
        raise file.error(
            "these are not coefficients of the Earth's potential: C00 is near 1, and the rest small"
        )
    if not np.isfinite(sine.sum() + central):
        raise file.error("some coefficients are not numbers")
    if len(cosine) > 2 and abs(abs(cosine[2, 0]) / _J2 - 1) < 0.01:
        raise file.error(
            "C20 shows that the coefficients are not normalised. Use a .gfc with `norm unnormalized`"
        )
    if len(cosine) > 2 and abs(cosine[2, 0] / _C20 - 1) > 0.01:
        raise file.error(
            f"C20 is {cosine[2, 0]:.4g}, not the Earth's {_C20:.4g}, so the geoid would be up to kilometres off. "
            "Use a model of the whole field, not a residual, a difference or one without the normal field"
        )
    cosine[0, 0] = central


def _check_records(file: File, records: Floats) -> None:
    line, _, degree, order, cosine, sine, _ = records.T
    with np.errstate(invalid="ignore"):
        whole = (degree % 1 == 0) & (order % 1 == 0)
    for wrong, problem in (
        (~np.isfinite(records).all(axis=1), "a coefficient is not a number"),
        (~whole | (order < 0) | (order > degree), "expected whole numbers n and m first, with 0 <= m <= n"),
        (degree > 1e6, f"the degree is beyond the limit of {MAX_DEGREE}"),
        (
            (degree > 0) & (np.maximum(abs(cosine), abs(sine)) >= 0.01),
            "a coefficient is too large. Is it cut short?",
        ),
    ):
        if wrong.any():
            raise file.error(problem, int(line[np.argmax(wrong)]))


def _normalising_factors(degree: np.ndarray, order: np.ndarray) -> Floats:
    from scipy.special import gammaln

    ratio = gammaln(degree + order + 1) - gammaln(degree - order + 1)
    with np.errstate(over="ignore"):
        return np.exp(ratio / 2) / np.sqrt((2 - (order == 0)) * (2 * degree + 1))
