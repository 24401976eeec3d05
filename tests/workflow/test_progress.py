import logging
import re
from types import SimpleNamespace

import pytest

from geoflow.workflow import progress


@pytest.mark.parametrize(
    ("start_up", "each", "count", "workers", "batch"),
    [
        (20, 0.3, 100, 2, 1),
        (0, 0.5, 200, 2, 1),
        (10, 5, 64, 2, 1),
        (8, 1, 640, 16, 1),
        (10, 25, 96, 2, 16),
        (5, 30, 2000, 200, 4),
    ],
)
def test_forecasts_hold_after_a_slow_start_and_when_workers_finish_together(
    monkeypatch, caplog, start_up, each, count, workers, batch
):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    # Each worker takes a little longer to start than the one before.
    ends = sorted(
        start_up * (1 + 0.2 * (at % workers) / workers) + each * (at // workers + 1) for at in range(count)
    )
    shown, ratios = progress.Progress("solve", [1.0] * count * batch), []
    monkeypatch.setattr(progress, "logger", logging.getLogger("forecasts"))
    caplog.set_level(logging.INFO, "forecasts")
    for at, clock.now in enumerate(ends):
        caplog.clear()
        shown.advance(*range(at * batch, (at + 1) * batch))
        if (said := re.search(r"about (\d+) (s|min) left", caplog.text)) and ends[-1] - clock.now > 3:
            ratios.append(int(said[1]) * (60 if said[2] == "min" else 1) / (ends[-1] - clock.now))
    assert 0.75 < min(ratios) <= max(ratios) < 1.4
