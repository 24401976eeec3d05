import io

import numpy as np
import pandas as pd
import pytest
from support.products import DATELINE, GLOBE, command, error, field, publish


@pytest.fixture
def points(tmp_path):
    (path := tmp_path / "points.csv").write_text("lat,lon\n-40,-179\n-35,175\n-40,181\n-35,175\n")
    return path


def test_rows_come_in_order_on_standard_output(tmp_path, points, capsys):
    publish(tmp_path, DATELINE, height=100.0)
    assert command("query", tmp_path, "--at", points) == 0
    printed = capsys.readouterr()
    rows = pd.read_csv(io.StringIO(printed.out))
    assert list(rows) == ["longitude", "latitude", "height_anomaly", "height_anomaly_sigma"]
    assert rows.longitude.tolist() == [-179, 175, 181, 175]
    np.testing.assert_allclose(rows.height_anomaly, field(rows.longitude, rows.latitude), rtol=1e-12)
    np.testing.assert_allclose(rows.height_anomaly_sigma, error(rows.longitude, rows.latitude), rtol=1e-6)
    assert printed.err.startswith("warning: The grid lies at 100 m") and printed.err.count("\n") == 1


def test_a_catalog_names_its_store_and_heights_are_not_read(tmp_path, points, capsys):
    publish(tmp_path / "out" / "a", DATELINE)
    (tmp_path / "a.yaml").write_text("{name: a, reference: egm96, quantities: height_anomaly}")
    points.write_text("lon,lat,h,H\n175,-35,,12\n")
    assert command("query", tmp_path / "a.yaml", "--at", points) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert found.height_anomaly.item() == pytest.approx(field(175, -35))


def test_an_earlier_version_goes_to_a_file_and_wraps(tmp_path, points, capsys):
    old = publish(tmp_path, GLOBE)
    publish(tmp_path)
    points.write_text("longitude latitude\n179.95 10\n")
    assert command("query", tmp_path, "--at", points, "--output", tmp_path / "out.csv", "--version", old) == 0
    assert pd.read_csv(tmp_path / "out.csv").height_anomaly.item() == pytest.approx(
        field(179.95, 10), abs=0.005
    )
    assert capsys.readouterr().out == ""


def test_points_outside_keep_their_row_and_are_counted(tmp_path, points, capsys):
    publish(tmp_path, (172, 179, -48, -34, 0.5))
    assert command("query", tmp_path, "--at", points) == 0
    printed = capsys.readouterr()
    assert pd.read_csv(io.StringIO(printed.out)).height_anomaly.isna().tolist() == [True, False, True, False]
    assert "2 of 4 points lie outside" in printed.err


def test_bad_input_exits_2_and_loses_nothing(tmp_path, points, capsys):
    assert command("query", tmp_path, "--at", points) == 2
    publish(tmp_path, DATELINE)
    before = points.read_text()
    assert command("query", tmp_path, "--at", points, "--output", points) == 2
    assert points.read_text() == before
    points.write_text("lat,lon\n-40,175\n175,-40\n")
    assert command("query", tmp_path, "--at", points) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert all(words in printed.err for words in ("no published version", "overwrite", "line 3"))
