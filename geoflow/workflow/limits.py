"""The failure of a run whose version breaks a limit on its controls."""

from typing import Any

from geoflow.errors import RunError
from geoflow.pipeline.quality.summary import RunSummary


class BrokenLimits(RunError):
    """The run's version was kept, but its controls are outside the catalog's limits."""

    def __init__(self, summary: RunSummary) -> None:
        held = f"Version {summary.version} is kept, but is not the latest, because it breaks a limit."
        super().__init__("\n".join([held, *summary.broken_limits]))
        self.summary = summary

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.summary,)
