"""The Prefect server that a run reports to."""

from geoflow.moved import former_names

__getattr__ = former_names(__name__)
