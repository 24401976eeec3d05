"""`init` on many surveys with shuffled columns, decoys, other units and languages, and often no header."""

import pytest

from benchmarks.drafts import verdicts


@pytest.mark.parametrize("seeds", [range(30), pytest.param(range(30, 430), marks=pytest.mark.slow)])
def test_invented_surveys(seeds):
    found = verdicts(seeds)
    assert found["right"] >= 0.9 * len(seeds) and found["right"] + found["asks"] == len(seeds)


@pytest.mark.slow
def test_parts_of_real_surveys(data):
    found = verdicts(range(30), data)
    assert found["right"] >= 27 and found["right"] + found["asks"] == 30


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(58, id="an anomaly and a disturbance show the kind of height"),
        pytest.param(5337, id="a Bouguer anomaly shows the kind of height"),
        pytest.param(5020, id="columns in m/s2 are no position"),
        pytest.param(5141, id="hauteur ellipsoidale"),
        pytest.param(7014, id="a plateau at 990 m is not gravity in Gal"),
    ],
)
def test_telling_surveys(seed):
    assert verdicts([seed]) == {"right": 1}
