"""Fitting a covariance model and the noise to residuals, by maximum likelihood."""
