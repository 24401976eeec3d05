"""Versions, and the writing of Zarr."""
