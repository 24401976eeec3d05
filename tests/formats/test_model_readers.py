import math
import struct

import numpy as np
import pytest
from support.saved_files import GFC, GFC_HEADER, RECORDS, save

from geoflow.errors import InputError, RunError
from geoflow.formats.models import built_in
from geoflow.formats.models.degree_variances import read_degree_variances
from geoflow.formats.reading import read_model

CONSTANTS = {"gm": 3.986004415e14, "radius": 6378136.3}
COSINE = [[1, 0, 0], [0, 0, 0], [-4.8416e-04, -2.0e-10, 2.4393e-06]]
SINE = [[0, 0, 0], [0, 0, 0], [0, 1.4e-09, -1.4002e-06]]
INTERVALS = GFC_HEADER.replace("max_degree 2", "format icgem2.0") + (
    "gfct 2 2 1e-6 0 20000101.0000 20100101.0000\n"
    "trnd 2 2 1e-7 0 20000101.0000 20100101.0000\n"
    "gfct 2 2 5e-6 0 20100101.0000 20200101.0000\n"
    "asin 2 2 1e-7 0 20100101.0000 20200101.0000 0.5\n"
    "gfc 2 0 -4.8416e-04 0\n"
)


@pytest.mark.parametrize(
    "content",
    [
        GFC,
        GFC.replace("e-", "D-").replace("\n", "\r\n\r\n").encode("utf-16"),
        GFC.upper().replace(" ", "\t").replace("ZERO\t", "ZERO-"),
        "The radius of the Earth\nbegin_of_head\n"
        + GFC.replace("earth_", "  ").replace("degree 2", "degree 9"),
        RECORDS,
        "n,m,C,S\n" + "\n".join(reversed(RECORDS.replace(" ", ",").splitlines()[1:])),
    ],
)
def test_ways_to_write_a_model(tmp_path, content):
    model = read_model(save(tmp_path, content), **CONSTANTS, tide_system="zero_tide")
    assert (model.cosine.tolist(), model.sine.tolist(), model.coefficient_variances) == (COSINE, SINE, None)


def test_unnormalised_coefficients(tmp_path):
    text = "norm unnormalized\n" + GFC_HEADER + "gfc 2 0 -1.0826e-3 0 3e-9 0\ngfc 2 2 1.5e-6 -9e-7 0 0\n"
    model = read_model(save(tmp_path, text))
    assert model.cosine[2, 0] == pytest.approx(-1.0826e-3 / math.sqrt(5), rel=1e-12)
    assert model.sine[2, 2] == pytest.approx(-9e-7 / math.sqrt(5 / 12), rel=1e-12)
    assert model.coefficient_variances[2] == pytest.approx(9e-18 / 5, rel=1e-12, abs=0)


def test_time_variable_terms(tmp_path):
    path = save(tmp_path, INTERVALS)
    for epoch, expected in ((2004.0, 1.4e-6), (2010.0, 5e-6), (2012.125, 5.1e-6)):
        assert read_model(path, epoch=epoch).cosine[2, 2] == pytest.approx(expected, rel=1e-9)
    path = save(
        tmp_path, GFC_HEADER + "gfct 2 2 1D-6 0 0 0 20050101\ndot 2 2 1d-7 0 0 0\ngfc 2 0 -4.8416e-04 0\n"
    )
    assert read_model(path, epoch=2003.0).cosine[2, 2] == pytest.approx(8e-7, rel=1e-9)
    assert read_model(path).cosine[2, 2] == 1e-6


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (RECORDS, {}, "Set `gm` and `radius`"),
        (RECORDS.replace("-4.8416e-04", "-1.0826e-3"), CONSTANTS, "not normalised"),
        ("45.1 3.2 10 5\n", CONSTANTS, "line 1: expected whole numbers"),
        (GFC, {"max_degree": 3}, "ends at degree 2"),
        (GFC, {"tide_system": "tide_free"}, "tide_system is zero_tide"),
        (GFC, {"radius": 6378137.0}, "radius is 6378136.3"),
        (GFC[:-13], {}, "line 10.*cut short"),
        (GFC[:-5], {}, "line 10.*cut short"),
        (GFC.replace("1.4e-09", "nan"), {}, "line 9.*not a number"),
        (GFC + "gfc 2 1 0 0\n", {}, "line 9: degree 2, order 1 is on line 11 too"),
        (GFC + "gfc 2 3 0 0\n", {}, "line 11.*m <= n"),
        (GFC + "gfc 90000 0 0 0\n", {}, "beyond the limit"),
        (GFC_HEADER, {}, "no coefficients"),
        (GFC_HEADER[:-12], {}, "no `end_of_head`"),
        (INTERVALS, {}, "Set `epoch`"),
        (INTERVALS, {"epoch": 2030.0}, "runs from 2000.0 to 2020.0"),
    ],
)
def test_faulty_models_are_refused(tmp_path, content, options, message):
    with pytest.raises(InputError, match=f"data.txt.*{message}"):
        read_model(save(tmp_path, content), **options)


def test_geographiclib_with_fewer_orders_than_degrees(tmp_path):
    text = save(tmp_path, "EGMF-1\nModelRadius 6378137\nModelMass 3986004.418e8\nID SMALL000\n", "m.egm")
    content = struct.pack("<8sii7d", b"SMALL000", 2, 1, 0, 0, -4.8e-4, 1e-9, 2e-9, 3e-9, 4e-9)
    for path in (save(tmp_path, content, "m.egm.cof"), text):
        model = read_model(path)
        assert (model.gm, model.radius) == (3.986004418e14, 6378137)
        assert model.cosine.tolist() == [[1, 0, 0], [0, 1e-9, 0], [-4.8e-4, 2e-9, 0]]
        assert model.sine[:, 1].tolist() == [0, 3e-9, 4e-9]
    for damaged, message in ((content[:-8], "cut short"), (b"OTHER" + content[5:], "different models")):
        save(tmp_path, damaged, "m.egm.cof")
        with pytest.raises(InputError, match=message):
            read_model(text)


def test_built_in_models(monkeypatch):
    whole, cut = read_model("egm96"), read_model("egm96", max_degree=50)
    assert (whole.max_degree, whole.gm, whole.radius, whole.tide_system) == (
        360,
        *CONSTANTS.values(),
        "tide_free",
    )
    np.testing.assert_array_equal(cut.sine, whole.sine[:51, :51])
    with pytest.raises(InputError, match="egm2008: the model ends at degree 2190"):
        read_model("egm2008", max_degree=2191)
    monkeypatch.setitem(built_in.BUILT_IN, "egm96", built_in.BuiltIn("0" * 64))
    with pytest.raises(RunError, match="digest"):
        read_model("egm96")


def test_degree_variances_as_a_list_or_in_pairs(tmp_path):
    assert read_degree_variances(save(tmp_path, "0.5D0 0.25\n0.125\n")).tolist() == [0, 0, 0.5, 0.25, 0.125]
    assert read_degree_variances(save(tmp_path, "# n c\n2 0.5\n4 0.125\n")).tolist() == [0, 0, 0.5, 0, 0.125]
    with pytest.raises(InputError, match="none negative"):
        read_degree_variances(save(tmp_path, "0.5 -1\n"))
