"""The errors of models that state none."""

import shutil

import numpy as np
import pytest

from benchmarks.surveys.earth import write_satellite_model
from geoflow.formats.reading import read_model
from geoflow.reference.field import ReferenceField


def test_measured_errors_are_close_to_the_true_ones_whatever_the_file_is_called(tmp_path):
    truth = read_model("egm2008", max_degree=300)
    path = write_satellite_model(tmp_path / "model.gfc", truth, "bare", 0)
    model, renamed = read_model(path), read_model(shutil.copy(path, tmp_path / "egm96.gfc"))
    assert np.array_equal(ReferenceField(model).error_variances, ReferenceField(renamed).error_variances)
    true = ((model.cosine - truth.cosine) ** 2 + (model.sine - truth.sine) ** 2).sum(axis=1)
    for band in (slice(100, 200), slice(200, 250), slice(250, 301)):
        assert np.sqrt(model.measured_variances[band].sum() / true[band].sum()) == pytest.approx(1, abs=0.4)


def test_goce_is_worse_in_its_polar_gap(data):
    model = read_model(
        data / "models/tim-r6.txt", gm=3.986004415e14, radius=6378136.3, tide_system="zero_tide"
    )
    field = ReferenceField(model)
    equator, middle, pole = (field.error_variances_at(each)[:200].sum() for each in (0.0, 60.0, -89.0))
    assert equator == middle and pole > 4 * equator
