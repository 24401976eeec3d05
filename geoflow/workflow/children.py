"""Processes that end with the one that started them, even if that is killed.

A child reads a pipe from its parent, which the operating system closes when the parent ends. Unlike
``multiprocessing``, this never imports the user's script again, so that script needs no ``__main__`` guard.
"""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import IO, Any

# Ctrl-C is the parent's business. Imports go faster without the collector; main() turns it on again.
# The raw read takes no more than its own line.
_START = (
    "import gc, json, signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); gc.disable(); "
    "sys.path[:] = json.loads(sys.stdin.buffer.raw.readline()); from {module} import main; main()"
)


class Child:
    """The ``main()`` of a module, in a process of its own. Messages are lines of JSON."""

    def __init__(
        self,
        module: str,
        environment: Mapping[str, str],
        *,
        stdout: int = subprocess.DEVNULL,
        stderr: IO[bytes] | None = None,
    ) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START.format(module=module)],
            env={**os.environ, **environment},
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=stdout,
            stderr=stderr,
        )
        self.send([str(entry) for entry in sys.path])

    def send(self, message: Any) -> None:
        """Write to the child, unless it has ended."""
        assert self.process.stdin is not None
        with suppress(OSError):  # Windows calls a broken pipe an invalid argument.
            self.process.stdin.write(json.dumps(message).encode() + b"\n")

    def stop(self, patience: float = 0.0) -> None:
        """Close the pipe, give the child some seconds to end by itself, and then kill it."""
        assert self.process.stdin is not None
        try:
            self.process.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(patience)
        finally:
            self.process.kill()
            self.process.wait()
            if self.process.stdout is not None:
                self.process.stdout.close()


def follow_parent(on_message: Callable[[Any], object], on_end: Callable[[], object]) -> None:
    """In a child: pass on each message. When the pipe closes, call ``on_end`` and leave at once."""
    # On Windows, a library that examines standard input as it loads, as numpy's does, hangs while another thread
    # is reading from it (numpy issue 24290). So the pipe moves to a descriptor that nothing else knows.
    pipe = os.fdopen(os.dup(0), "rb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)

    def listen() -> None:
        try:
            for line in pipe:
                if line.endswith(b"\n"):  # The parent may be killed in mid-sentence.
                    on_message(json.loads(line))
            on_end()
        finally:
            os._exit(0)

    threading.Thread(target=listen, name="parent", daemon=True).start()
