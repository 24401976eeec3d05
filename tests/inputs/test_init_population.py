"""`init` on many surveys with shuffled columns, decoys, other units and languages, and often no header."""

from collections import Counter

import numpy as np
import pytest
from support.messy_surveys import invented, published, verdict
from support.sources import egm2008


def verdicts(folder, seeds, make, field):
    found = Counter()
    for seed in seeds:
        random, path = np.random.default_rng(seed), folder / f"{seed}.txt"
        truth = make(random)
        published(random, truth, field, path)
        found[verdict(path, truth, field)] += 1
    return found


@pytest.mark.parametrize("seeds", [range(30), pytest.param(range(30, 430), marks=pytest.mark.slow)])
def test_invented_surveys(tmp_path, seeds):
    found = verdicts(tmp_path, seeds, lambda random: invented(random, egm2008()), egm2008())
    assert found["right"] >= 0.9 * len(seeds) and found["right"] + found["asks"] == len(seeds)
