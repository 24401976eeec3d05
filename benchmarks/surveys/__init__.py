"""Seeded surveys whose truth is known: a harmonic model and prisms, and none of geoflow's covariances."""
