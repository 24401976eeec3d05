"""A run's progress, as an artifact in Prefect's UI."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.actions import ArtifactCreate, ArtifactUpdate
from prefect.context import SettingsContext, get_settings_context

from geoflow.workflow.artifact import plain
from geoflow.workflow.progress import listener

# Seconds between reports. Each is a write to the server's database, and the UI looks no more often.
REPORT_SECONDS = 5.0
# Each stage's rough share of a large run, in percent. One that is not named here moves only the words.
_SHARES = {
    "read": 5,
    "sort": 2,
    "plan": 3,
    "terrain": 5,
    "remove": 15,
    "coarse": 3,
    "fit": 17,
    "adjust": 4,
    "screen": 4,
    "solve": 30,
    "datum": 1,
    "stitch": 9,
    "publish": 1,
}
_STARTS = dict(zip(_SHARES, accumulate(_SHARES.values(), initial=0), strict=False))

logger = logging.getLogger("geoflow")


class ProgressBar:
    """How far a run has come. It never moves back, though stages may be repeated."""

    def __init__(self) -> None:
        self.shown = 0.0, "starting"
        self._stage = ""

    def begin(self, stage: str) -> None:
        self._stage = stage
        self.advance(0.0, stage)

    def advance(self, fraction: float, words: str) -> None:
        """Note what part of the present stage is done."""
        percent = _STARTS.get(self._stage, 0) + fraction * _SHARES.get(self._stage, 0)
        self.shown = max(self.shown[0], float(int(percent))), words


@contextmanager
def progress_bar(flow_run_id: UUID) -> Iterator[ProgressBar]:
    """A bar that each ``Progress`` in the block moves. A thread reports it, so no stage waits for the server."""
    bar, ended = ProgressBar(), threading.Event()
    # The thread gets the run's settings but not its client, which waits minutes for a server that is down.
    present = get_settings_context()
    settings = SettingsContext(profile=present.profile, settings=present.settings)
    reporter = threading.Thread(target=_report, args=(bar, flow_run_id, ended, settings), daemon=True)
    reporter.start()
    token = listener.set(bar.advance)
    try:
        yield bar
        bar.shown = 100.0, "Finished"
    except BaseException:
        bar.shown = bar.shown[0], f"Stopped ({bar.shown[1]})"
        raise
    finally:
        listener.reset(token)
        ended.set()
        reporter.join(REPORT_SECONDS)


def _report(bar: ProgressBar, flow_run_id: UUID, ended: threading.Event, settings: SettingsContext) -> None:
    artifact_id, sent, last = None, None, False
    while not last:
        last = ended.wait(REPORT_SECONDS)
        if (shown := bar.shown) != sent:
            try:
                with settings:
                    artifact_id, sent = _send(flow_run_id, artifact_id, *shown), shown
            except Exception as error:  # The next report makes up for it.
                logger.debug(f"The progress bar was not saved: {type(error).__name__}")


def _send(flow_run_id: UUID, artifact_id: UUID | None, percent: float, words: str) -> UUID:
    # On a run's page, the UI shows only the description.
    description = f"`{'█' * int(percent / 10):░<10}` {percent:.0f} % {plain(words)}"
    with get_client(sync_client=True) as client:
        if artifact_id is None:
            new = ArtifactCreate(
                type="progress", data=percent, description=description, flow_run_id=flow_run_id
            )
            return client.create_artifact(new).id
        client.update_artifact(artifact_id, ArtifactUpdate(data=percent, description=description))
        return artifact_id
