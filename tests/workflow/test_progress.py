import logging
import re
from types import SimpleNamespace

import pytest

from geoflow.workflow import progress


@pytest.mark.parametrize(
    ("start_up", "each", "count", "workers"),
    [(20, 0.3, 100, 2), (0, 0.5, 200, 2), (10, 5, 64, 2), (8, 1, 640, 16)],
)
def test_no_forecast_counts_the_start_up_again(monkeypatch, caplog, start_up, each, count, workers):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    # Each worker takes a little longer to start than the one before.
    ends = sorted(
        start_up * (1 + 0.2 * (at % workers) / workers) + each * (at // workers + 1) for at in range(count)
    )
    shown, ratios = progress.Progress("solve", [1.0] * count), []
    monkeypatch.setattr(progress, "logger", logging.getLogger("forecasts"))
    caplog.set_level(logging.INFO, "forecasts")
    for at, clock.now in enumerate(ends):
        caplog.clear()
        shown.advance(at)
        if (said := re.search(r"about (\d+) (s|min) left", caplog.text)) and ends[-1] - clock.now > 3:
            ratios.append(int(said[1]) * (60 if said[2] == "min" else 1) / (ends[-1] - clock.now))
    assert 0.7 < min(ratios) <= max(ratios) < 1.7
