"""Readers and writers, one format a file."""

from geoflow.moved import keep_old_paths

keep_old_paths()
