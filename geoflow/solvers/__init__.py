"""Collocation and its alternatives, behind one protocol."""
