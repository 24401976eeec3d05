"""How often `geoflow init` is right on surveys with shuffled columns, decoys, other units and languages."""

import logging
import tempfile
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import DATA
from benchmarks.surveys.messy import invented, part_of, published, real_surveys, verdict
from geoflow.formats.reading import read_model
from geoflow.reference.field import ReferenceField

# No choice in `init` was made on the seeds from here on.
_FIRST_SEED = 10_000


def verdicts(seeds: Iterable[int], data: Path | None = None) -> Counter[str]:
    """Of invented surveys or, with ``data``, of parts of real ones."""
    field = ReferenceField(read_model("egm2008", max_degree=2190 if data else 360))
    surveys = real_surveys(data, field) if data else []
    found: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            random, path = np.random.default_rng(seed), Path(folder) / f"{seed}.txt"
            truth = part_of(random, surveys[seed % len(surveys)], field) if data else invented(random, field)
            published(random, truth, field, path)
            found[verdict(path, truth, field)] += 1
    return found


def measure(full: bool) -> dict[str, Any]:
    logging.getLogger("geoflow").propagate = False
    counts = {"invented": (2000 if full else 100, None), "real": (150 if full else 6, DATA)}
    return {
        f"{name}_{outcome}": found[outcome]
        for name, (count, data) in counts.items()
        for found in [verdicts(range(_FIRST_SEED, _FIRST_SEED + count), data)]
        for outcome in ("right", "asks", "told", "wrong")
    }
