"""How the loops of this package are compiled."""

from numba import njit

compiled = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
