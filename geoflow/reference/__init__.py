"""Harmonic models and their synthesis."""
