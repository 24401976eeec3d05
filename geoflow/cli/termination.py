"""SIGTERM, as from ``scancel``, a time limit or a container's stop, ends a command in good order."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager


class Terminated(BaseException):
    """Like ``KeyboardInterrupt``, it passes every handler of errors, and closes each ``with`` block on its way."""

    exit_code = 128 + signal.SIGTERM

    def __str__(self) -> str:
        return (
            "Stopped by SIGTERM: the job was cancelled or ran out of time, or the machine is shutting down. "
            "Run it again: finished tiles are kept."
        )


@contextmanager
def sigterm_raised() -> Iterator[None]:
    """Raise ``Terminated`` on the signal, also in place of any error that the signal led to."""

    def stop(*arguments: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)  # A second one is meant to be obeyed at once.
        raise Terminated

    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    except BaseException as error:
        if _follows_sigterm(error):
            raise Terminated from None
        raise
    finally:
        signal.signal(signal.SIGTERM, before)


def _follows_sigterm(error: BaseException | None) -> bool:
    """During a flow Prefect takes the signal, and may fail to report it to a server that is stopping too."""
    prefect = sys.modules.get("prefect.exceptions")
    signs = Terminated, getattr(prefect, "TerminationSignal", Terminated)
    while error is not None and not isinstance(error, signs):
        error = error.__context__
    return error is not None
