"""The reference's errors as a term of the covariance, in three bands of degrees with a factor each.

Data revise a band only if they span its waves. The others keep their stated size.
"""

from functools import lru_cache

import numpy as np

from geoflow.covariance.kernel.spectra import ListedSpectrum

# Each band's key in the settings, and the most that data may raise its variance. Satellites know the first band
# alike everywhere. Above it a model is as good as its ground data, and EGM2008 is 7 times worse in the Andes.
BANDS = {"error_scale_low": 3.0, "error_scale": 50.0, "error_scale_high": 50.0}
# Likewise for the waves just above the reference's degree, where a survey is too small to show their size.
OMISSION = "omission_scale"
MOST_SCALES = BANDS | {OMISSION: 2.0}
# Even a model that made the data must leave a tenth of its sigma, or sigmas would hang on rounding.
LEAST_SCALE = 0.01
# The degrees over which one band hands over to the next: the end of GRACE's, and of any satellite's.
_HANDOVERS = (70, 130), (330, 500)


@lru_cache(maxsize=16)
def split_into_bands(errors: ListedSpectrum) -> dict[str, ListedSpectrum]:
    """The bands that hold anything. They sum to the whole."""
    degree = np.arange(errors.ringing_degree + 1.0)
    passed = [
        np.sin(np.pi / 2 * np.clip((degree - start) / (end - start), 0, 1)) ** 2 for start, end in _HANDOVERS
    ]
    # The start of a band is no band of its own.
    passed = [
        share * (errors.ringing_degree > end) for share, (_, end) in zip(passed, _HANDOVERS, strict=True)
    ]
    shares = 1 - passed[0], passed[0] - passed[1], passed[1]
    bands = (ListedSpectrum.of(errors.variances(degree) * share, errors.ringing_degree) for share in shares)
    return {name: band for name, band in zip(BANDS, bands, strict=True) if band.packed}
