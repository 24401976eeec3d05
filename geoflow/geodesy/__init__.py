"""The ellipsoid, positions, quantities and conventions."""

# All numerics import this package, so their source is noted before any of it is loaded.
import geoflow.fingerprint  # noqa: F401
