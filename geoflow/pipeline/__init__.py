"""The catalog, and each stage as a plain function."""

from geoflow.moved import keep_old_paths

keep_old_paths()
