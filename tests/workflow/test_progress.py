import logging
import re
from types import SimpleNamespace

import pytest

from geoflow.workflow import progress


def forecasts_over_truth(monkeypatch, caplog, ends, batch):
    """By the time at which each was made, for batches that end at those times."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    shown, ratios = progress.Progress("solve", [1.0] * len(ends) * batch), {}
    monkeypatch.setattr(progress, "logger", logging.getLogger("forecasts"))
    caplog.set_level(logging.INFO, "forecasts")
    for at, clock.now in enumerate(ends):
        caplog.clear()
        shown.advance(*range(at * batch, (at + 1) * batch))
        if (said := re.search(r"about (\d+) (s|min) left", caplog.text)) and ends[-1] - clock.now > 3:
            ratios[clock.now] = int(said[1]) * (60 if said[2] == "min" else 1) / (ends[-1] - clock.now)
    return ratios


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
    # Each worker takes a little longer to start than the one before.
    ends = sorted(
        start_up * (1 + 0.2 * (at % workers) / workers) + each * (at // workers + 1) for at in range(count)
    )
    ratios = forecasts_over_truth(monkeypatch, caplog, ends, batch).values()
    assert 0.75 < min(ratios) <= max(ratios) < 1.4


def test_a_resumed_run_soon_forgets_the_pace_of_its_finished_tiles(monkeypatch, caplog):
    ends = [0.02 * at for at in range(1, 201)] + [4.0 + at for at in range(1, 81)]
    ratios = forecasts_over_truth(monkeypatch, caplog, ends, 16)
    later = [ratio for time, ratio in ratios.items() if time > 4]
    assert later == pytest.approx([1.0] * 5, abs=0.02)
