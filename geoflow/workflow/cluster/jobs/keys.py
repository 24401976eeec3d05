"""The files from which worker jobs read a run's certificate and key."""

import copy
import os
import shlex
import tempfile
from pathlib import Path
from typing import Any

from geoflow.errors import InputError
from geoflow.workflow.cluster.jobs.janitor import Janitor

_WORKER_FIELDS = ("tls_ca_file", "tls_worker_cert", "tls_worker_key")


def key_folder(shared: str | None, janitor: Janitor) -> Path:
    """A new folder that only its owner can enter, inside ``shared`` or the working folder. The janitor removes it."""
    parent = Path(os.path.expandvars(shared or ".")).expanduser().absolute()
    try:
        folder = Path(tempfile.mkdtemp(prefix=".geoflow-keys-", dir=parent))
    except OSError as error:
        raise InputError(
            f"The workers' key cannot be written in {parent} ({error.strerror}). Set `shared_temp_directory` "
            "in `cluster.options` to a folder that every node sees."
        ) from None
    janitor.will_remove(folder)
    return folder


def with_key_files(security: Any, folder: Path) -> Any:
    """A Dask ``Security``, or a new one for ``True``, whose workers' part is in files rather than in memory."""
    from distributed import Security

    if security is not True and not isinstance(security, Security):
        raise InputError("cluster.options: `security` must be true, or in Python a distributed.Security.")
    security = Security.temporary() if security is True else copy.copy(security)
    for field in _WORKER_FIELDS:
        if "\n" in (content := getattr(security, field) or ""):  # This is how Dask tells a key from a path.
            (path := folder / field).touch(0o600)
            path.write_text(content, encoding="ascii")
            setattr(security, field, str(path))
    return security


def quoted_for_shell(security: Any) -> Any:
    """dask-jobqueue pastes these paths into a job's script as they are, where a space would split them."""
    security = copy.copy(security)
    for field in _WORKER_FIELDS:
        if (path := getattr(security, field)) and os.path.exists(path):
            setattr(security, field, shlex.quote(path))
    return security
