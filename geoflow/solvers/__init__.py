"""Collocation and its alternatives, behind one protocol."""

from geoflow.moved import keep_old_paths

keep_old_paths()
