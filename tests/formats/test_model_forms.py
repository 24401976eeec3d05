"""Models in GRACE's form and with SHTOOLS's header, and those that are not of the whole field."""

import pytest
from support.saved_files import GFC, GFC_HEADER, RECORDS, save

from geoflow.errors import InputError
from geoflow.formats.reading import read_model

OLD_HEADER = """\
FIRST  GSM-2_TEST SHM MADE UP
CMMNT inclusive of nothing
EARTH 0.3986004415E+15 0.6378136460E+07
SHM    2    2 1.00 fully normalized exclusive permanent tide
"""
YAML_HEADER = """\
header:
  non-standard_attributes:
    normalization         : fully normalized
    permanent_tide_flag   : inclusive permanent tide
    earth_gravity_param   :
      long_name           : gravitational constant times mass of Earth
      units               : m3/s2
      value               : 3.9860044150E+14
    mean_equator_radius   :
      long_name           : mean equator radius
      value               : 6.3781364600E+06
  global_attributes:
    title: not: valid YAML

# End of YAML header
"""


def shm(header=OLD_HEADER, key="GRCOF2", dates="20080501.0000 20080601.0000"):
    lines = (line.replace("e", "D") for line in RECORDS.splitlines())
    return header + "".join(f"{key} {line} 0.3E-11 0.4E-11 {dates} yynn\n" for line in lines)


@pytest.mark.parametrize(
    ("content", "tide_system"),
    [
        (shm(), "tide_free"),
        (shm(key="GRCOEF", dates="19970101"), "tide_free"),
        (shm(YAML_HEADER), "zero_tide"),
    ],
)
def test_shm(tmp_path, content, tide_system):
    model = read_model(save(tmp_path, content))
    assert (model.gm, model.radius, model.tide_system) == (3.986004415e14, 6378136.46, tide_system)
    assert (model.cosine[2, 0], model.sine[2, 2]) == (-4.8416e-4, -1.4002e-6)
    assert model.coefficient_variances[2] == pytest.approx(3 * 25e-24, abs=1e-30)


def test_shm_rates_run_from_their_own_date(tmp_path, caplog):
    path = save(tmp_path, shm(OLD_HEADER + "GRDOTA 2 2 1.0D-10 -2.0D-10 0.0 0.0 19970101 nnnn\n"))
    model = read_model(path, epoch=2007.0)
    assert (model.cosine[2, 2], model.sine[2, 2]) == pytest.approx((2.4403e-6, -1.4022e-6), abs=1e-15)
    assert read_model(path).cosine[2, 2] == 2.4393e-6 and "varies with time" in caplog.text


@pytest.mark.parametrize(
    "header",
    [
        "6378136.3, 3.986004415e14, 0.0, 2",
        "6378136,3;3.986004415e14;0,0;2",
        "# A comment\n3.986004415e14 6378136.3 2",
        " 0.63781363E+04, 0.3986004415E+06, 0.8E-03,  2,  2,  1, 0.0E+00, 0.0E+00",
    ],
)
def test_the_header_line_of_shtools(tmp_path, header):
    model = read_model(save(tmp_path, f"{header}\n{RECORDS.replace(' ', ', ')}"))
    assert (model.gm, model.radius) == pytest.approx((3.986004415e14, 6378136.3), rel=1e-14)
    assert (model.max_degree, model.cosine[2, 0]) == (2, -4.8416e-4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            GFC.replace("-4.8416e-04", "1.0e-09").replace("0 0 1.0", "0 0 0.0"),
            "C20 is 1e-09, not the Earth's",
        ),
        (GFC.replace("-4.8416e-04", "4.8416e-04"), "not the Earth's"),
        (GFC_HEADER + "gfc 0 0 1.0 0.0\n", "without the Earth's flattening"),
        (shm()[:-51], "cut short"),
        (shm() + "GRDOTA 3 0 1e-11 0 0 0 19970101\n", "no coefficient to add to"),
        (shm() + "GRCOF2 9000 0 1e-11 0 0 0\n", "beyond the limit"),
    ],
    ids=["residual", "sign", "degree 0", "cut", "rate alone", "degree"],
)
def test_faulty_models_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_model(save(tmp_path, content), epoch=2010.0)
