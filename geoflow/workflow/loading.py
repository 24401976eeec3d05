"""Load libraries quickly, and while the Prefect server starts instead of when a stage first needs them."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module


@contextmanager
def collector_paused() -> Iterator[None]:
    """For large imports, which make a million objects and free none. The collector doubles their time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # Count them as old, without walking through them.
            gc.freeze()
            gc.unfreeze()
        if enabled:
            gc.enable()


def load_numerics() -> None:
    """The pipeline, and what the first compiled function and the first chunk bring in."""
    from numba.core.registry import cpu_target

    for module in ("geoflow.pipeline.recompute", "zarr"):
        import_module(module)
    cpu_target.target_context.refresh()
