"""The errors of a reference model, by degree and by place. Variances are sums over a degree's coefficients."""

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.geodesy.quantities import MILLIGAL
from geoflow.reference.model import HarmonicModel

# EGM2008's errors of the anomaly in mGal^2 by degree, as its makers state them (Pavlis et al. 2012).
_EGM2008 = {2: 3e-10, 10: 2e-8, 20: 1.5e-7, 30: 1.2e-6, 50: 5e-5, 70: 1.3e-3, 90: 0.01, 120: 0.02}
_EGM2008 |= {200: 0.014, 360: 7.3e-3, 720: 5.8e-3, 2190: 0.012}
# GOCE has shown EGM2008's errors to be up to this many times those. A smaller difference may be all its own.
_EGM2008_AT_WORST = 8.0
# A model from before GRACE differs from EGM2008, in these degrees, by over this many times the latter's errors.
_GRACE_DEGREES, _BEFORE_GRACE = slice(20, 50), 100.0
# A satellite's noise has reached the signal where the difference from EGM2008 is between these shares of it.
_FADING_SHARES = 0.15, 0.85
# In mGal^2 at degree 100, and growing with its cube: the noise of GRACE and GOCE before height damps their signal.
_SATELLITE_NOISE = 1e-4
# GOCE saw nothing beyond this latitude.
_POLAR_GAP = 83.3
_SMOOTHED_DEGREES = 9


def egm2008_variances(max_degree: int) -> Floats:
    """They also stand for any model that cannot be told from EGM2008."""
    degree = np.arange(max_degree + 1)
    return _from_anomaly(np.exp(np.interp(degree, list(_EGM2008), np.log(list(_EGM2008.values())))))


def measured_variances(model: HarmonicModel, egm2008: HarmonicModel) -> tuple[Floats, Floats]:
    """For a model that states none: its errors, from how it differs from EGM2008, and their polar part."""
    size = min(len(model.cosine), len(egm2008.cosine))
    degree, order = np.tril_indices(size)
    scale = model.gm / egm2008.gm * (model.radius / egm2008.radius) ** degree
    theirs = np.array([egm2008.cosine[degree, order], egm2008.sine[degree, order]])
    ours = scale * np.array([model.cosine[degree, order], model.sine[degree, order]])
    # C20 differs by the tide system, and the other low zonals with time.
    squares = ((ours - theirs) ** 2).sum(axis=0) * ((order > 0) | (degree > 6))
    # Stated errors hold on the ground, which on average lies inside the model's sphere.
    inwards = (model.radius / MEAN_RADIUS) ** (2 * np.minimum(np.arange(size), 360))
    polar, known = polar_variances(degree, order, squares, size), egm2008_variances(size - 1)
    difference = _smoothed(np.bincount(degree, squares).astype(float), known)
    signal = _smoothed(np.bincount(degree, (theirs**2).sum(axis=0) * (degree > 2)).astype(float), known)
    if (difference > _BEFORE_GRACE * known)[_GRACE_DEGREES].any():
        variances = np.maximum(difference * inwards, known)
    else:
        least = _satellite_noise(difference, signal)
        variances = np.maximum(
            known if least is None else least, difference - polar - _EGM2008_AT_WORST * known
        )
        variances = (variances if least is None else variances * inwards) + polar
    beyond = egm2008_variances(model.max_degree)[size:]
    return np.r_[variances, beyond], np.r_[polar, 0 * beyond]


def _satellite_noise(difference: Floats, signal: Floats) -> Floats | None:
    """Noise grows exponentially with the degree. Its rate is measured where it is large, and continued down."""
    degree = np.arange(len(signal))
    share = np.divide(difference, signal, out=np.zeros(len(signal)), where=degree > 50)
    fading = (share > _FADING_SHARES[0]) & (share < _FADING_SHARES[1])
    # Beyond 360, only ground data can have gone into a model.
    if fading.sum() < _SMOOTHED_DEGREES or len(signal) > 360 or share[-1] < _FADING_SHARES[0]:
        return None
    # A damped model's error tends to the signal, and an undamped one's grows without bound.
    odds = share[fading] / (1 - share[fading] * (share.max() < 1.5))
    rate, start = np.polyfit(degree[fading], np.log(odds), 1)
    if rate <= 0:
        return None
    continued = np.where(
        degree < degree[fading][0], signal / (1 + np.exp(-start - rate * degree)), difference
    )
    return continued + _from_anomaly(_SATELLITE_NOISE * np.minimum(degree / 100, 1) ** 3)


def polar_variances(degree: Integers, order: Integers, variances: Floats, size: int) -> Floats:
    """What the lowest orders, which alone reach the polar gap, have beyond twice the variance of the others."""
    low = order <= degree * np.cos(np.radians(_POLAR_GAP))
    sums = [np.bincount(degree[each], variances[each], size) for each in (low, ~low)]
    counts = [np.bincount(degree[each], 1 + (order[each] > 0), size) for each in (low, ~low)]
    excess = sums[0] - 2 * counts[0] * sums[1] / np.maximum(counts[1], 1)
    return np.clip(_smoothed(excess, egm2008_variances(size - 1)), 0, sums[0]) * (counts[1] > 0)


def polar_share(latitude: Floats) -> Floats:
    """How many times its global mean the polar part is there. It reaches as far again beyond the gap."""
    within = np.clip((np.abs(latitude) - _POLAR_GAP) / (90 - _POLAR_GAP) * 1.5 + 1, 0, 1)
    return within**3 / (1 - np.sin(np.radians(_POLAR_GAP))) / 1.4


def _smoothed(variances: Floats, shape: Floats) -> Floats:
    """A running mean over the degrees, of their ratio to a spectrum of about their shape."""
    window, known = np.ones(min(_SMOOTHED_DEGREES, len(shape))), shape > 0
    ratio = np.divide(variances, shape, out=np.zeros(len(shape)), where=known)
    return shape * np.convolve(ratio, window, "same") / np.maximum(np.convolve(known, window, "same"), 1)


def _from_anomaly(variances: Floats) -> Floats:
    degree = np.arange(len(variances))
    return (degree > 1) * variances * (MILLIGAL / (9.798 * np.maximum(degree - 1, 1))) ** 2
