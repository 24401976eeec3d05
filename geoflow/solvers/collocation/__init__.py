"""Least-squares collocation."""

from geoflow.moved import former_names

__getattr__ = former_names(__name__)
