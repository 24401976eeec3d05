"""Readers of harmonic models."""
