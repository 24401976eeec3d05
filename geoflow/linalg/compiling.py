"""How geoflow's loops are compiled, and when compiled code may be kept."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import njit

from geoflow.fingerprint import module_digest


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Numba's ``njit``, free of the interpreter lock, and cached on disk wherever that is safe and possible."""

    def compile_function(function: Callable[..., Any]) -> Any:
        if (digest := module_digest(function.__module__)) is not None:
            # Numba watches only the function's own file, yet builds in the functions and constants that this
            # imports. It names its cache after the function, so a digest of them all goes into that name.
            function.__qualname__ = f"{function.__name__}__{digest}"
            with suppress(RuntimeError):  # No folder can be written, so each process compiles for itself.
                cached = njit(cache=True, nogil=True, **options)(function)
                _delete_outdated(cached, digest)
                return cached
        return njit(nogil=True, **options)(function)

    return compile_function


# For sums that may be reordered, and divisions that need no check for zero.
compiled_fast = compiled(fastmath=True, error_model="numpy")


def _delete_outdated(cached: Any, digest: str) -> None:
    """Each upgrade would otherwise leave a copy behind."""
    if not hasattr(cached, "stats"):  # NUMBA_DISABLE_JIT is set.
        return
    name = f"{cached.__module__.rpartition('.')[2]}.{cached.__name__}"
    with suppress(OSError):
        for path in Path(cached.stats.cache_path).glob(f"{name}__*.nb[ic]"):
            if digest not in path.name:
                path.unlink()
