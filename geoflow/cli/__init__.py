"""The geoflow command."""
