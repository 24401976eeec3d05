"""A real tile of 3 arcseconds: against Harmonica's prisms, and in a closed loop. The benchmarks have more of both."""

import pytest

from benchmarks import prisms, valleys
from benchmarks.harness import rms

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("real_relief")]


@pytest.mark.parametrize(
    ("varying", "gravity", "bouguer", "separation"),
    [(False, 0.0137, 0.0257, 0.0313), (True, 0.013, 0.0137, 0.0177)],
    ids=["one density", "a grid of densities"],
)
def test_inside_a_coarser_grid_the_effects_are_those_of_prisms(data, varying, gravity, bouguer, separation):
    found = {name: rms(each) for name, each in prisms.differences(data, 0.15, 8, varying=varying).items()}
    assert found["gravity_mgal"] < gravity and found["size_of_gravity_mgal"] > 20
    assert found["height_anomaly_mm"] < 0.56 and found["size_of_height_anomaly_mm"] > 200
    assert found["complete_bouguer_mgal"] < bouguer
    assert found["separation_mm"] < separation and found["size_of_rigorous_less_helmert_mm"] > 5


def test_with_stations_in_the_valleys_the_fine_grid_gives_a_better_geoid_than_its_means(data):
    found = valleys.figures(data, range(2), exact=True)
    assert found["fine_error_cm"] < 0.71 and found["means_error_cm"] > 5.2 * found["fine_error_cm"]
    assert min(found["fine_within_two_sigma"], found["means_within_two_sigma"]) > 0.95
