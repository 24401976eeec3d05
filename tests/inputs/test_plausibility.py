import numpy as np
import pandas as pd
import pytest
from support.sources import read_source, simulated, write_table

from geoflow.errors import InputError
from geoflow.geodesy.quantities import BOUGUER, QUANTITIES

RANDOM = np.random.default_rng(5)
ALPS = RANDOM.uniform(5, 14, 30), RANDOM.uniform(43, 49, 30), RANDOM.uniform(200, 2500, 30)


@pytest.mark.parametrize(
    ("truth", "change", "claimed", "cause"),
    [
        ("gravity", lambda value: value * 1e-5, "gravity", "write `unit: m/s2`"),
        ("gravity", lambda value: value * 1e-3, "gravity", "write `unit: Gal`"),
        ("gravity", lambda value: value * 1e3, "gravity", "write `unit: uGal`"),
        ("gravity", lambda value: value, "gravity_anomaly", "write `quantity: gravity`"),
        ("gravity", lambda value: value, "height_anomaly", "write `quantity: gravity`"),
        ("gravity_anomaly", lambda value: value, "gravity", "write `quantity: gravity_anomaly`"),
        ("gravity_anomaly", lambda value: value * 1e3, "gravity_anomaly", "uGal"),
        ("gravity_anomaly", lambda value: value * 1e-5, "gravity_anomaly", "SI units"),
        ("height_anomaly", lambda value: value * 100, "height_anomaly", "cm"),
        ("deflection_east", lambda value: value / 3600, "deflection_east", "Set `unit`"),
        ("gradient_uu", lambda value: value + 3086, "gradient_uu", "normal field"),
        ("disturbing_potential", lambda value: value + 6.26e7, "disturbing_potential", "normal field"),
    ],
)
def test_a_wrong_unit_or_quantity_is_refused_with_its_cause(tmp_path, truth, change, claimed, cause):
    survey = simulated(truth, *ALPS)
    path = write_table(tmp_path / "a.csv", survey | {"value": change(survey["value"])})
    with pytest.raises(InputError, match=rf"a.csv, line \d+: .*{cause}"):
        read_source(path, quantity=claimed)


@pytest.mark.parametrize(("quantity", "wild"), [("gravity", 97_965.6), ("gravity_anomaly", -999.9)])
def test_one_wild_value_is_refused_by_its_line(tmp_path, quantity, wild):
    survey = simulated(quantity, *ALPS)
    survey["value"][7] = wild
    path = write_table(tmp_path / "a.csv", survey)
    with pytest.raises(InputError, match=f"line 9: {wild} mGal .*`no_data`"):
        read_source(path, quantity=quantity)
    assert len(read_source(path, quantity=quantity, no_data=wild)[0]) == 29
    stations, reader = read_source(path, quantity=quantity, implausible="warn")
    assert len(stations) == 30 and "line 9" in reader.warnings[0]


def test_swapped_columns_are_refused(data):
    survey = pd.read_csv(data / "southern-africa/southern-africa-gravity.csv.xz")
    survey.columns = ["latitude", "longitude", "height", "value"]
    with pytest.raises(InputError, match="latitude and longitude swapped"):
        read_source(survey, quantity="gravity")
    with pytest.raises(InputError, match="swap"):
        read_source(survey.assign(latitude=135.0))
    survey.columns = ["longitude", "latitude", "value", "height"]
    with pytest.raises(InputError, match="heights look like gravity"):
        read_source(survey, quantity="gravity")


@pytest.mark.parametrize("height", [-3000, 0, 10_000, 250_000, 1_300_000])
def test_sound_data_pass_from_a_mine_to_a_satellite(height):
    for quantity in QUANTITIES.keys() - {"geoid_height", "deflection", *BOUGUER}:
        height_type = "ellipsoidal" if quantity == "geopotential_number" else "orthometric"
        survey = simulated(quantity, *ALPS[:2], height, height_type=height_type)
        stations, reader = read_source(
            survey, quantity=quantity, negative_heights="as_given", height_type=height_type
        )
        assert (len(stations), reader.warnings) == (30, [])


def test_extremes_of_the_real_earth_pass():
    summit = {"longitude": -73.7, "latitude": np.linspace(10.8, 10.9, 30), "height": 5000.0}
    assert len(read_source(pd.DataFrame(summit | {"value": np.linspace(700, 966, 30)}))[0]) == 30
    trench = simulated("gravity", 142.2, np.linspace(11, 12, 30), 0) | {"height": np.full(30, -10_000.0)}
    assert "water_depth" in read_source(trench, quantity="gravity")[1].warnings[0]


def test_slips_that_only_the_model_can_show_draw_a_warning(data):
    def warnings(survey, **keys):
        return " ".join(read_source(survey, **keys)[1].warnings)

    mexico = pd.read_csv(
        data / "new-mexico/nmfa", sep=r"\s+", names=["id", "latitude", "longitude", "height", "value"]
    )
    assert warnings(mexico) == ""
    assert "Bouguer" in warnings(mexico.assign(value=mexico.value - 0.1119 * mexico.height))
    assert "um/s2" in warnings(mexico.assign(value=mexico.value * 10))
    africa = pd.read_csv(data / "southern-africa/southern-africa-gravity.csv.xz")
    assert warnings(africa, quantity="gravity") == ""
    assert "feet" in warnings(
        africa.assign(height_sea_level_m=africa.iloc[:, 2] / 0.3048), quantity="gravity"
    )
    marks = pd.read_csv(data / "auvergne/gnss.dat", sep=r"\s+", names=["latitude", "longitude", "value"])
    keys = {"quantity": "height_anomaly", "height": 0}
    assert warnings(marks, **keys) == ""
    assert "sign" in warnings(marks.assign(value=-marks.value), **keys)
    swapped = {"columns": ["longitude", "latitude", "value"], "height": 0}
    assert "swapped" in warnings(data / "auvergne/anomaly.xyz", **swapped)
