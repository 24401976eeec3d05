"""Bjerhammar's methods: Dirac, robust and inversion-free."""
