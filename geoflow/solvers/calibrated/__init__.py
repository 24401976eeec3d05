"""What the methods without formal errors share: tuning, integrals of gravity, and calibrated sigmas."""
