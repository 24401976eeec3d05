"""How far a stage has come, and the time left, on standard error."""

import logging
import sys
import time
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

LOG_SECONDS, _NOTICED_SECONDS = 15.0, 2.0
# How far behind the first result the other workers' first ones come, as a share of the time to it.
_TOGETHER = 0.25

logger = logging.getLogger("geoflow")
# Told after each result what part of the cost is done, and the count in words. It must return at once.
listener: ContextVar[Callable[[float, str], None] | None] = ContextVar("listener", default=None)


def duration(seconds: float) -> str:
    """A time, no more precise than a forecast deserves."""
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Progress:
    """One line that is redrawn on a terminal, and a logged line now and then elsewhere."""

    def __init__(self, label: str, costs: Sequence[float]) -> None:
        self._label = label
        self._costs = costs
        self._total_cost, self._done_cost, self._done = float(sum(self._costs)), 0.0, 0
        self._start = self._first_done = time.monotonic()
        # Times, and the cost done by each. The first items also pay for starting up, so these begin after those.
        self._marks = [(self._start, 0.0)]
        self._shown, self._began = -float("inf"), False
        self._live = sys.stderr.isatty() and logger.isEnabledFor(logging.INFO)
        self._listener, self._drawn = listener.get(), 0

    def advance(self, index: int, *others: int) -> None:
        """Count an item as done, and the others of its batch."""
        now = time.monotonic()
        if not self._done:
            self._first_done = now
        self._done += 1 + len(others)
        self._done_cost += sum(self._costs[each] for each in (index, *others))
        if now - self._first_done < _TOGETHER * (self._first_done - self._start):
            self._marks = [(now, self._done_cost)]
        # Workers tend to finish together, and the first of them would seem to have worked alone. So the pace is
        # taken anew only after as much work as their first results held.
        elif self._done_cost - self._marks[-1][1] >= self._marks[0][1]:
            self._marks.append((now, self._done_cost))
        elapsed, count = now - self._start, f"{self._label}: {self._done:,}/{len(self._costs):,}"
        if self._listener:
            self._listener(self._done_cost / (self._total_cost or 1), count)
        if self._done == len(self._costs):
            self._draw("")
            logger.log(
                logging.DEBUG if self._is_trifle(now) else logging.INFO, f"{count} in {duration(elapsed)}"
            )
        elif self._done_cost > 0 and self._is_due(now):
            if (left := self._left(now)) is not None:
                self._shown = now
                self._show(f"{count}, about {duration(left)} left")
            elif not self._began:
                self._show(f"{count}, time left not yet known")

    def _show(self, line: str) -> None:
        self._began = True
        if self._live:
            self._draw(f"[{'#' * round(20 * self._done_cost / self._total_cost):<20}] {line}")
        else:
            logger.info(line)

    def _left(self, now: float) -> float | None:
        """In seconds, once a pace has been seen."""
        until, after = self._marks[-1]
        # Only the later half of the time counts, since a resumed run first races through what it had finished.
        half = bisect_right(self._marks, (self._marks[0][0] + until) / 2, key=lambda mark: mark[0])
        since, before = self._marks[half - 1]
        if after == before:
            return None
        return (until - since) * (self._total_cost - after) / (after - before) - (now - until)

    def _is_trifle(self, now: float) -> bool:
        """A label with brackets is that of a step within a stage, which a small run passes at once."""
        return self._label.endswith(")") and now - self._start < _NOTICED_SECONDS

    def _is_due(self, now: float) -> bool:
        settled = self._done_cost >= 0.05 * self._total_cost or now - self._first_done >= LOG_SECONDS
        return (
            settled and not self._is_trifle(now) and now - self._shown >= (0.2 if self._live else LOG_SECONDS)
        )

    def close(self) -> None:
        """Clear the line, for whatever is printed next."""
        self._draw("")

    def _draw(self, line: str) -> None:
        if self._live:
            # Spaces cover the last line, since Windows' old console prints an escape code as text.
            print(line.ljust(self._drawn), end="\r", file=sys.stderr, flush=True)
            self._drawn = len(line)


@contextmanager
def progress_shown() -> Iterator[None]:
    """Print geoflow's log, unless the program has given the ``geoflow`` logger a level or a handler."""
    if logger.handlers or logger.level:
        yield
        return
    handler, propagate = logging.StreamHandler(), logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(logging.NOTSET)
        logger.propagate = propagate
