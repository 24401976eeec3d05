"""Drafting a catalog for a user's files, for ``geoflow init``."""
