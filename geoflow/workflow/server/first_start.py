"""The first start in a new Prefect home, when Prefect takes some seconds to make its database.

Two servers that do so at once collide, and one that is killed meanwhile can leave tables that no later one
accepts. So they take turns, and each leaves a mark until its server answers.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock
from prefect.settings import get_current_settings

_SQLITE = "sqlite+aiosqlite:///"


@contextmanager
def first_start() -> Iterator[None]:
    """Start the server in this block. Where the database is already made, it does nothing."""
    setting = get_current_settings().server.database.connection_url
    url = setting.get_secret_value() if setting else ""
    database = Path(url.removeprefix(_SQLITE))
    mark = Path(f"{database}.unfinished")
    is_file = url.startswith(_SQLITE) and database.is_absolute() and "?" not in url
    if not is_file or (database.exists() and not mark.exists()):
        yield
        return
    with ExitStack() as turn:
        with suppress(OSError, NotImplementedError):  # A home that cannot be written is Prefect's to explain.
            database.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            turn.enter_context(FileLock(f"{database}.lock", thread_local=False))
            if not database.exists():
                mark.touch()
            elif mark.exists() and not _can_be_finished():
                _set_aside(database)
        yield
        with suppress(OSError):
            mark.unlink()


def _can_be_finished() -> bool:
    command = [sys.executable, "-P", "-m", "prefect", "server", "database", "upgrade", "--yes"]
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True).returncode == 0


def _set_aside(database: Path) -> None:
    for ending in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            Path(f"{database}{ending}").replace(f"{database}.broken{ending}")
