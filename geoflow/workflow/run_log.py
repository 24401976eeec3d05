"""The log of a run in Prefect, and what of it reaches the console."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from prefect import get_run_logger
from prefect.exceptions import MissingContextError
from prefect.logging.handlers import PrefectConsoleHandler
from prefect.settings import get_current_settings

from geoflow.errors import GeoflowError

logger = logging.getLogger("geoflow")


class _RunLog(logging.Handler):
    """Copies geoflow's log to the log of the current task or flow run."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            run_logger = get_run_logger()
        except MissingContextError:  # A thread outside the run.
            return
        run_logger.log(record.levelno, record.getMessage(), extra={"from_geoflow": True})


def _without_own_traceback(record: logging.LogRecord) -> bool:
    """The message of one of geoflow's own errors says all there is. Its causes may hold credentials."""
    if record.exc_info and isinstance(record.exc_info[1], GeoflowError):
        record.exc_info = None
    return True


logging.getLogger("prefect.flow_runs").addFilter(_without_own_traceback)
logging.getLogger("prefect.task_runs").addFilter(_without_own_traceback)
# These would count aloud the reports that are still on their way when a run ends.
for _sender in ("EventsWorker", "APILogWorker"):
    logging.getLogger(_sender).addFilter(lambda record: not str(record.msg).startswith("Still processing"))


@contextmanager
def _console_filter(keep: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    consoles = [handler for handler in logging.root.handlers if isinstance(handler, PrefectConsoleHandler)]
    for console in consoles:
        console.addFilter(keep)
    try:
        yield
    finally:
        for console in consoles:
            console.removeFilter(keep)


@contextmanager
def copied_to_prefect() -> Iterator[None]:
    """Copy geoflow's log to the run's. Prefect does not print the copies."""
    logger.addHandler(handler := _RunLog())
    try:
        with _console_filter(lambda record: not hasattr(record, "from_geoflow")):
            yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def without_prefect_console() -> Iterator[None]:
    """Prefect's running commentary goes to its server only, unless the user asks to debug it."""
    debug = get_current_settings().logging.level == "DEBUG"
    with _console_filter(lambda record: debug or not record.name.startswith("prefect")):
        yield


def log_in_prefect(message: str) -> None:
    """Write to the run's log alone, whatever the level of geoflow's."""
    get_run_logger().info(message, extra={"from_geoflow": True})
