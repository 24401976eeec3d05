"""Writing a file so that a reader finds the old one or the new one, never a part."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from geoflow.errors import InputError, RunError

_WRONG_PATH = {errno.EACCES, errno.EEXIST, errno.ENAMETOOLONG, errno.ENOENT, errno.ENOTDIR, errno.EROFS}


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch file that takes the place of ``path`` if the block succeeds. Missing folders are made."""
    given = Path(path)
    try:
        if given.is_dir():
            raise InputError(f"{given} is a folder. Give the name of a file.")
        if given.exists() and not given.is_file():
            yield given  # A pipe or a device, such as /dev/stdout, must be written and not replaced.
            return
        target = given.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = target.with_name(f".geoflow-{uuid.uuid4().hex}.part")
        scratch.touch()
        try:
            yield scratch
            if target.exists():
                shutil.copymode(target, scratch)
            os.replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        if error.errno in _WRONG_PATH:
            raise InputError(f"Cannot write {given}: {error.strerror}. Choose another place.") from None
        raise RunError(f"Cannot write {given}: {error.strerror or error}.") from error
