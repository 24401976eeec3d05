"""Degree variances, kernel tables, finite kernels and their fitting."""

from geoflow.moved import keep_old_paths

keep_old_paths()
