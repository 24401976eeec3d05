"""Dask clusters, and the executor that gives them work."""
