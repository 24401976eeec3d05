"""The ellipsoid, positions, quantities and conventions."""
