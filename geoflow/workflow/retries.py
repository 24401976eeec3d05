"""Try a deployment's run again, since nobody is there to do so.

Prefect's own retries of a flow cannot tell an outage from bad input, and need its server to be up.
"""

import logging
import math
import os
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import TypeVar
from uuid import UUID

import httpx

from geoflow.errors import GeoflowError, InputError
from geoflow.workflow.causes import is_another_writer, may_pass
from geoflow.workflow.history import waiting_runs
from geoflow.workflow.progress import duration

DELAYS_VARIABLE = "GEOFLOW_RETRY_SECONDS"
# Seconds. The first outlasts a service's restart or a prune, and all together a machine's reboot.
DEFAULT_DELAYS = "60,300,900"

Result = TypeVar("Result")

logger = logging.getLogger("geoflow")


def retry_delays() -> list[float]:
    """The seconds to wait before each further attempt."""
    text = os.environ.get(DELAYS_VARIABLE, DEFAULT_DELAYS)
    try:
        delays = [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        delays = [math.nan]
    if not all(0 <= delay <= 86400 for delay in delays):
        raise InputError(
            f"{DELAYS_VARIABLE} must list seconds from 0 to 86400, as in {DEFAULT_DELAYS}, not {text[:60]!r}."
        )
    return delays


def with_retries(attempt: Callable[[], Result], deployment_id: UUID) -> Result:
    """Call ``attempt`` until it succeeds, fails for a lasting cause, or has used up the delays."""
    delays = retry_delays()
    for count, delay in enumerate(delays):
        try:
            return attempt()
        except GeoflowError as error:
            # One wait outlasts a prune or a rollback. A writer that is there after it is another run.
            worth_waiting = count == 0 if is_another_writer(error) else may_pass(error)
            # Waiting runs would otherwise pile up, and take the places of other catalogs.
            if not worth_waiting or _next_run_is_due(deployment_id, within=delay):
                raise
            logger.warning(f"Trying again in {duration(delay)} ({count + 1} of {len(delays)}). {error}")
        time.sleep(delay)
    return attempt()


def _next_run_is_due(deployment_id: UUID, within: float) -> bool:
    try:
        return bool(waiting_runs(deployment_id, datetime.now(UTC) + timedelta(seconds=within)))
    except httpx.HTTPError:
        return False
