"""Matrices and compiled loops. Nothing here knows of gravity."""
