"""The partition of the sphere, halos and blending."""
