"""The true harmonic field, and reference models that differ from it as their kinds really do."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from geoflow.formats.reading import read_model
from geoflow.geodesy.ellipsoid import ELLIPSOIDS
from geoflow.reference.field import ReferenceField
from geoflow.reference.model import HarmonicModel

# Each kind's degree. "poor" is EGM2008 where it had no ground data, and a "bare" file states no errors.
REFERENCES = {"egm2008": 2190, "poor": 2190, "egm2008_360": 360, "egm96": 360, "satellite": 240, "bare": 300}
# EGM2008's errors of the anomaly in mGal^2 by degree (Pavlis et al. 2012).
_EGM2008_ERRORS = {
    2: 3e-10,
    20: 1e-7,
    50: 5e-5,
    70: 1.3e-3,
    90: 0.01,
    120: 0.02,
    360: 7e-3,
    720: 6e-3,
    2190: 0.012,
}
# Random spherical harmonics above this degree would grow without bound towards the poles of the ellipsoid.
_LAST_ERROR_DEGREE = 1100


def _noise(generator: np.random.Generator, anomaly_variances: Any) -> tuple[Any, Any]:
    """Random coefficients with those degree variances, and each degree's sigma of one coefficient."""
    degree = np.arange(len(anomaly_variances))
    sigma = (
        (degree > 1) * np.sqrt(anomaly_variances / (2 * degree + 1)) / (9.798e5 * np.maximum(degree - 1, 1))
    )
    noise = np.tril(generator.normal(size=(2, len(degree), len(degree)))) * sigma[:, None]
    noise[1, :, 0] = 0
    return noise, sigma


def _changed(model: HarmonicModel, noise: Any) -> HarmonicModel:
    padded = np.pad(noise, [(0, 0), *[(0, len(model.cosine) - noise.shape[1])] * 2])
    return replace(model, cosine=model.cosine + padded[0], sine=model.sine + padded[1])


@cache
def true_field(*, poor: bool = False) -> ReferenceField:
    """EGM2008 with errors of its stated size. If ``poor``, they are four times that beyond GRACE's degrees."""
    degree = np.arange(_LAST_ERROR_DEGREE + 1)
    variances = np.exp(np.interp(degree, list(_EGM2008_ERRORS), np.log(list(_EGM2008_ERRORS.values()))))
    variances *= 16 ** np.clip((degree - 90) / 50, 0, 1) if poor else 1
    # The stated errors hold on the ground, which at mid-latitudes lies 7 km inside the model's sphere.
    variances *= (6371 / 6378.137) ** (2 * degree)
    return ReferenceField(_changed(read_model("egm2008"), _noise(np.random.default_rng(0), variances)[0]))


def random_field(generator: np.random.Generator, degree: int, latitude: float) -> ReferenceField:
    """EGM2008 to that degree. Above it comes an even field, whose spectrum at that latitude is a random power law."""
    every, model = np.arange(2191), read_model("egm2008", max_degree=degree)
    slope, size = generator.uniform(1, 2), generator.uniform(0.3, 1.5)
    variances = size * (every > degree) * (degree / np.maximum(every, 1)) ** slope
    radius = ELLIPSOIDS["GRS80"].geocentric(latitude, 0.0)[1]
    (cosine, sine), low = (
        _noise(generator, variances * (radius / model.radius) ** (2 * every))[0],
        slice(degree + 1),
    )
    cosine[low, low], sine[low, low] = model.cosine, model.sine
    return ReferenceField(HarmonicModel(model.name, model.gm, model.radius, model.tide_system, cosine, sine))


@cache
def reference_entry(kind: str, folder: Path) -> dict[str, Any]:
    """The catalog's ``reference``. A satellite model is written to the folder."""
    if kind not in ("satellite", "bare"):
        return {"model": "egm96" if kind == "egm96" else "egm2008", "max_degree": REFERENCES[kind]}
    return {"model": str(write_satellite_model(folder / f"{kind}.gfc", true_field().model, kind, 1))}


def satellite_variances(degree: Any) -> Any:
    """GOCE's noise, in mGal^2."""
    return 1e-4 * np.minimum(degree / 100, 1) ** 3 + 0.01 * np.exp((degree - 200) / 14)


def write_satellite_model(path: Path, truth: HarmonicModel, kind: str, seed: int) -> Path:
    """The bare kind is damped where its noise exceeds the signal, as TIM_R6 is."""
    degree = np.arange(REFERENCES[kind] + 1)
    variances = satellite_variances(degree)
    noise, sigma = _noise(np.random.default_rng(seed), variances)
    values = np.array([truth.cosine, truth.sine])[:, : len(degree), : len(degree)] + noise
    if kind == "bare":
        values /= 1 + (variances * np.maximum(degree, 1) / 230)[:, None] * (degree[:, None] > 100)
    n, m = np.tril_indices(len(degree))
    columns = [n, m, *values[:, n, m], *([sigma[n], sigma[n] * (m > 0)] if kind == "satellite" else [])]
    head = f"earth_gravity_constant {truth.gm}\nradius {truth.radius}\ntide_system tide_free\nend_of_head"
    layout = "gfc %d %d" + " %.12e" * (len(columns) - 2)
    np.savetxt(path, np.transpose(columns), layout, header=head, comments="")
    return path
