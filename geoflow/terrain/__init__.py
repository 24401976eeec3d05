"""Residual terrain effects."""
