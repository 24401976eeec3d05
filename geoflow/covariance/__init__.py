"""Degree variances, kernel tables, finite kernels and their fitting."""
