"""Covariance functions that are zero beyond a distance, and their sparse matrices."""

from geoflow.moved import former_names

__getattr__ = former_names(__name__)
