"""The covariance between any two sites: spectra, their tables, and the loop that assembles matrices."""

from geoflow.moved import former_names

__getattr__ = former_names(__name__)
