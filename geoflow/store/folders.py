"""On a disk, a writer that leaves no file leaves no new folder either. An object store has no folders."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from geoflow.store.storage import Storage


@contextmanager
def removing_new_folders(storage: Storage, name: str = "") -> Iterator[None]:
    """After the block, remove a folder and those above it, as far as they are new and empty."""
    path = Path(storage.display, name)
    new = [each for each in (path, *path.parents) if storage.is_local and not os.path.lexists(each)]
    try:
        yield
    finally:
        for folder in new:
            with suppress(OSError):
                folder.rmdir()


@contextmanager
def removing_new_subfolders(storage: Storage) -> Iterator[None]:
    """Likewise, and also the new folders in it that hold no file. Only the lock's holder may do this."""
    if not storage.is_local:
        yield
        return
    with removing_new_folders(storage):
        before = set(storage.entries())
        try:
            yield
        finally:
            with suppress(OSError):
                for name in set(os.listdir(storage.display)) - before:
                    for folder, _, _ in os.walk(Path(storage.display, name), topdown=False):
                        with suppress(OSError):
                            os.rmdir(folder)
