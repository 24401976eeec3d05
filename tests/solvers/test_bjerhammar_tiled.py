"""Each method through the whole pipeline, with tiles and halo rows, and with no settings."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree
from support.closed_loop import PLACES, REFERENCE_DEGREE, closed_loop, columns, rms, truth
from support.small_survey import solve_here, write_catalog

from geoflow import Points
from geoflow.analyses.prediction import predict_columns
from geoflow.inputs.simulation import true_values

QUANTITIES = ("gravity_disturbance", "height_anomaly", "deflection_east")


@pytest.fixture(scope="module")
def loop():
    catalog, points = closed_loop(PLACES["dateline"], QUANTITIES)
    truths = {quantity: truth(quantity, points) for quantity in QUANTITIES}
    table = catalog["observations"][0]["path"]
    stations = Points(table["longitude"], table["latitude"], table["height"])
    nearest = KDTree(stations.up()).query(points.up())[1]
    # The nearest neighbour also has the reference removed and restored, which makes it harder to beat.
    removed, restored = (
        true_values(QUANTITIES[0], at, REFERENCE_DEGREE) for at in (stations[nearest], points)
    )
    return catalog, points, truths, rms(table["value"][nearest] - removed + restored - truths[QUANTITIES[0]])


@pytest.mark.parametrize(
    ("method", "share", "metres"),
    [
        ({"name": "collocation"}, 0.25, 0.03),
        ({"name": "finite"}, 0.5, 0.03),
        ({"name": "finite", "exact": True}, 0.25, 0.03),
        ({"name": "dirac"}, 0.5, 0.03),
        ({"name": "robust"}, 0.8, 0.05),
        ({"name": "inversion_free"}, 0.8, 0.08),
        ([{"name": "inversion_free", "filtering": 50_000, "neighbours": 100}, {"name": "dirac"}], 0.5, 0.05),
    ],
)
def test_closed_loop(loop, method, share, metres):
    catalog, points, truths, nearest_error = loop
    result = predict_columns(catalog | {"method": method}, columns(points))
    errors = {quantity: result[quantity] - truths[quantity] for quantity in QUANTITIES}
    assert rms(errors["gravity_disturbance"]) <= share * nearest_error
    assert rms(errors["height_anomaly"]) <= metres
    for quantity, error in errors.items():
        assert np.mean(np.abs(error) < 2 * result[f"{quantity}_sigma"]) > 0.85
        assert rms(result[f"{quantity}_sigma"]) < (6 if quantity == "height_anomaly" else 3) * rms(error)


@pytest.fixture(scope="module")
def africa(data):
    """A catalog without every tenth station, those stations, and the whole of EGM2008 at a fifth of them."""
    table = pd.read_csv(data / "southern-africa" / "southern-africa-gravity.csv.xz")
    table.columns = ["longitude", "latitude", "height", "value"]
    hidden, others = table[::10], table.drop(table.index[::10])
    quantities = ["gravity", "gravity_anomaly", "gravity_disturbance", "height_anomaly", "deflection_north"]
    model = {"name": "africa", "reference": {"model": "egm2008"}, "quantities": quantities}
    catalog = model | {
        "reference": {"model": "egm2008", "max_degree": 360},
        "observations": [{"path": others, "quantity": "gravity", "sigma": 1.0, "atmosphere": True}],
    }
    return catalog, hidden, predict_columns(model, hidden[::5].drop(columns="value"))


@pytest.mark.parametrize("method", ["finite", "dirac", "robust", "inversion_free"])
@pytest.mark.slow
def test_southern_africa(africa, method):
    catalog, hidden, model = africa
    result = predict_columns(catalog | {"method": {"name": method}}, hidden.drop(columns="value"))
    error = result["gravity"] - hidden["value"].to_numpy()
    assert rms(error) < 8.1
    assert 0.90 <= np.mean(np.abs(error) < 2 * np.hypot(result["gravity_sigma"], 1.0)) <= 0.98
    difference = {quantity: result[quantity][::5] - model[quantity] for quantity in catalog["quantities"]}
    assert np.std(difference["height_anomaly"]) < 0.17
    assert np.std(difference["deflection_north"]) < 1.5
    # The two gravity residuals differ by the normal gradient times the height anomaly's.
    between = difference["gravity_disturbance"] - difference["gravity_anomaly"]
    assert between == pytest.approx(0.3086 * difference["height_anomaly"], abs=0.02)


@pytest.mark.parametrize(
    ("method", "kind"),
    [("collocation", "formal"), ("finite", "calibrated"), (["collocation", "inversion_free"], "calibrated")],
)
def test_the_store_says_what_kind_its_sigmas_are(tmp_path, method, kind):
    grid = solve_here(write_catalog(tmp_path, method=method, tiles={"points": 200}))
    assert grid.attrs["sigma_kind"] == kind
    assert (grid.height_anomaly_sigma > 0).all()
