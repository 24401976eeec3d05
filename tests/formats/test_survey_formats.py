"""The formats of ships, aircraft and archives: MGD77, BGI, Geosoft, ASEG-GDF2 and ICGEM's points."""

import datetime
import math

import pyproj
import pytest
from support.saved_files import rows_of, save
from support.sources import read_source

from geoflow.errors import InputError
from geoflow.formats.reading import describe, read_table
from geoflow.formats.tables.mgd77t import FIELDS


def seconds(*moment):
    return datetime.datetime(*moment, tzinfo=datetime.UTC).timestamp()


def conventions(table):
    """Each row's datum and normal formula."""
    stated = [table.statements[int(at)] for at in table.whole().columns["statement"]]
    return [(each.gravity_datum, each.normal_gravity) for each in stated]


def tab_header(cruise, formula, datum):
    return f"{cruise}\tMGD77T" + "\t" * 45 + f"{formula}\t\t{datum}\n"


def tab_record(cruise, latitude, navigation="", quality=""):
    return f"{cruise}\t0\t19750101\t1200\t{latitude}\t-30\t\t{navigation}" + "\t" * 15 + f"10\t{quality}\n"


OLD, NEW = tab_header("OLD", 2, 2), tab_header("NEW", 4, 3)
NAMED = "\t".join(FIELDS) + "\n"
OLD_ROWS = tab_record("OLD", 60)
NEW_ROWS = (
    tab_record("NEW", 45, 1, 3)
    + tab_record("NEW", 46, 4)
    + tab_record("NEW", 47, "", 5)
    + tab_record("NEW", 48)
)


@pytest.mark.parametrize(
    ("text", "beside"),
    [
        (NAMED + OLD_ROWS + NEW_ROWS, "SURVEY_ID\tFORMAT_77\n" + NEW + OLD),
        (OLD + NEW + OLD_ROWS + NEW_ROWS, ""),
        (OLD + NAMED + OLD_ROWS + NEW + NAMED + NEW_ROWS, ""),
        (OLD_ROWS + NEW_ROWS + NEW, OLD),
    ],
    ids=["beside", "above", "joined", "below"],
)
def test_each_cruise_of_mgd77t_has_its_own_header(tmp_path, text, beside):
    path = save(tmp_path, text, "both.m77t")
    save(tmp_path, beside, "both.h77t")
    table = read_table(path)
    assert conventions(table) == [("potsdam", "1930"), ("igsn71", "1980"), ("igsn71", "1980")]
    assert (table.skipped, table.notes, table.stated.gravity_datum) == ({"flagged as bad": 2}, [], None)


def test_only_the_old_cruise_is_corrected(tmp_path):
    stations, _ = read_source(save(tmp_path, OLD + NEW + OLD_ROWS + NEW_ROWS, "both.m77t"))
    assert stations.value * 1e5 == pytest.approx([2.05, 10, 10], abs=0.2)


def test_a_cruise_without_a_header_is_named(tmp_path):
    table = read_table(save(tmp_path, OLD + OLD_ROWS + NEW_ROWS))
    assert "for cruise NEW." in table.notes[0]
    assert conventions(table) == [("potsdam", "1930"), (None, None), (None, None)]
    with pytest.raises(InputError, match="'OLD' has two headers that disagree"):
        read_table(save(tmp_path, OLD + tab_header("OLD", 4, 3) + OLD_ROWS))


def card_header(cruise, formula, datum):
    texts = {1: f"4{cruise:8}MGD7701010221", 14: f"201  {formula}{'':17}{datum}"}
    return "".join(f"{texts.get(number, ''):78}{number:02}\n" for number in range(1, 25))


def card(cruise, anomaly="-0486", gravity="9999999", quality="9", when="5{:8}-10198208130130500"):
    return f"{when.format(cruise)}+2050000-15830000{'9' * 46}{gravity}+99999{anomaly}{'9' * 11}{quality}\n"


def test_old_mgd77(tmp_path):
    first = card("A") + card("A", "+9999", "9786505") + card("A", "99999") + card("A", quality="6")
    path = save(tmp_path, card_header("A", 2, 2) + first + card_header("B", 3, 3) + card("B", "+0999"))
    assert rows_of(path) == {
        "longitude": [-158.3] * 2,
        "latitude": [20.5] * 2,
        "height": [0, 0],
        "value": [-48.6, 99.9],
        "line": ["A", "B"],
        "time": [seconds(1982, 8, 12, 15, 30, 30)] * 2,
        "statement": [0, 1],
    }
    table = read_table(path)
    assert conventions(table) == [("potsdam", "1930"), ("igsn71", "1967")]
    assert table.skipped == {"no value": 2, "flagged as bad": 1}
    assert rows_of(path, quantity="gravity")["value"] == [978650.5]


def test_old_mgd77_with_its_header_beside_it_and_years_of_two_digits(tmp_path):
    path = save(tmp_path, card("A", when="3{:8}-10008208130130500"), "a.a77")
    assert "cruise A." in read_table(path).notes[0]
    save(tmp_path, card_header("A", 2, 2), "a.h77")
    table = read_table(path)
    assert (table.stated.gravity_datum, table.stated.normal_gravity, table.notes) == ("potsdam", "1930", [])
    assert table.whole().columns["time"] == [seconds(1982, 8, 12, 15, 30, 30)]
    with pytest.raises(InputError, match="line 26.*cut short"):
        rows_of(save(tmp_path, card_header("A", 2, 2) + card("A") + card("A")[:106]))


def bgi_record(height, kind=1, validity=1, at_sea=False, offset=0.0):
    """29.07 mGal at 45.97197 N, by the formula of 1967."""
    sine = math.sin(math.radians(45.97197))
    normal = 978031.85 * (1 + 0.005278895 * sine**2 + 0.000023462 * sine**4)
    gravity = normal + 29.07 + offset - (0 if at_sea else 0.3086 * height)
    start = f"    1234 4597197  -296921 1 11{height * 100:8.0f}{kind:2} 1 1{'':8}{gravity * 1000:9.0f}  2907-10745"
    return f"{start:122}{validity}{1:22}\n" if at_sea else f"{start:112}{validity}{1:13}\n"


def test_bgi_land_and_sea(tmp_path):
    land = (
        bgi_record(923.75) + bgi_record(100, kind=2) + bgi_record(10, validity=3) + bgi_record(2000, kind=10)
    )
    table = read_table(save(tmp_path, land))
    assert {role: column.tolist() for role, column in table.whole().columns.items()} == {
        "longitude": [-2.96921] * 2,
        "latitude": [45.97197] * 2,
        "height": [923.75, 2000],
        "value": [29.07] * 2,
    }
    assert (table.stated.normal_gravity, table.stated.free_air_gradient) == ("1967", 0.3086)
    assert table.skipped == {"not at the surface": 1, "flagged as bad": 1}
    assert rows_of(save(tmp_path, land), quantity="gravity")["value"][0] == pytest.approx(980451.0, abs=0.1)
    assert rows_of(save(tmp_path, bgi_record(4000, at_sea=True) + bgi_record(90, 3, at_sea=True)))[
        "height"
    ] == [0]


def test_bgi_is_checked_against_its_own_gravity(tmp_path):
    assert read_table(save(tmp_path, bgi_record(500, offset=0.9))).stated.normal_gravity == "1980"
    with pytest.raises(InputError, match="looks like BGI.*widths"):
        read_table(save(tmp_path, bgi_record(500, offset=50)))


XYZ_HEADER = """\
/ XYZ EXPORT [07/31/2012]
/ A survey in France
/   Longitude   Latitude   Height   FreeAir
/ =========== ========== ======== =========
/
"""
XYZ = """\
//Flight 7
Line  1010
     2.96921   45.97197   923.75     29.07
     3.17175   45.52131   709.95         *
/    3.17175   45.52131   709.95      5.00
TIE 1010
     3.08118   45.43619   546.50     62.47
//Flight 8
Line 1010
     2.79201   45.87760  1033.50     27.07
"""
XYZ_ROLES = ["longitude", "latitude", "height", "value"]


@pytest.mark.parametrize(
    ("header", "columns"), [(XYZ_HEADER, None), (XYZ_HEADER, XYZ_ROLES), ("", XYZ_ROLES)]
)
def test_geosoft_xyz(tmp_path, header, columns):
    table = read_table(save(tmp_path, header + XYZ), columns=columns)
    piece = table.whole()
    assert {role: column.tolist() for role, column in piece.columns.items()} == {
        "longitude": [2.96921, 3.08118, 2.79201],
        "latitude": [45.97197, 45.43619, 45.8776],
        "height": [923.75, 546.5, 1033.5],
        "value": [29.07, 62.47, 27.07],
        "line": ["Line 1010", "Tie 1010", "Line 1010, flight 8"],
    }
    assert (piece.rows - header.count("\n")).tolist() == [3, 7, 10]
    assert (table.skipped, table.notes) == ({"no value": 1, "commented out": 1}, [])


def test_geosoft_dates_units_and_joined_files(tmp_path):
    text = "/ lon lat time g\n/ deg deg s uGal\n//Date 2012/05/18\nLine 1\n2 45 3600 7\n"
    text += "//Date 2012/05/19\nLine 2\n2 46 60 8\n"
    table = read_table(save(tmp_path, text))
    assert table.whole().columns["time"].tolist() == [seconds(2012, 5, 18, 1), seconds(2012, 5, 19, 0, 1)]
    assert table.stated.unit == "uGal"
    with pytest.raises(InputError, match="line 9: the columns change"):
        rows_of(save(tmp_path, text + "/ lat lon time g\nLine 3\n46 2 60 8\n"))


DFN = """\
DEFN   ST=RECD,RT=COMM;RT:A4;COMMENTS:A76
DEFN 1 ST=RECD,RT=;STATION:A8:NAME=Station name
DEFN 2 ST=RECD,RT=;TC:2F5.1:NULL=-9.9;LONGITUDE:F10.5:UNIT=degrees
DEFN 3 ST=RECD,RT=;LATITUDE:f9.5:UNIT=dega
DEFN 4 ST=RECD,RT=;HEIGHT:F7.2:NULL=-99.99,UNIT=m,Height above the ellipsoid
DEFN 5 ST=RECD,RT=;FA:F8.2:NULL=-999.99:UNIT=micrometres_per_second_squared:NAME=Free air
DEFN 6 ST=RECD,RT=;END DEFN
"""
DAT = """\
COMM Stations of 1989
Old Mill  0.1  0.2 142.02784-33.002841050.99 -111.95
B         0.1 -9.9 142.07055-33.00151  51.82 -999.99
C              0.3 142.11438-33.00029  63.77  -38.49
"""
SEPARATED = "A 0.1 0.2 142.02784 -33.00284 1050.99 -111.95\n"
SEPARATED += "B 0 0 142 -33 5 -999.990\nC 0 0 142.11438 -33.00029 63.77 -38.49\n"


@pytest.mark.parametrize("named", ["survey.dat", "survey.dfn"])
@pytest.mark.parametrize(
    "records", [DAT, DAT.replace("\n", "\nDATA")[:-4], SEPARATED, SEPARATED.replace(" ", "\t")], ids=range(4)
)
def test_aseg_gdf2(tmp_path, records, named):
    save(tmp_path, DFN, "survey.dfn")
    save(tmp_path, records, "survey.dat")
    table = read_table(tmp_path / named, columns={"value": "FA"})
    assert {role: column.tolist() for role, column in table.whole().columns.items()} == {
        "longitude": [142.02784, 142.11438],
        "latitude": [-33.00284, -33.00029],
        "height": [1050.99, 63.77],
        "value": [-111.95, -38.49],
    }
    assert (table.stated.unit, table.skipped) == ("um/s2", {"no value": 1})
    assert describe(tmp_path / named).names[:3] == ["STATION", "TC_1", "TC_2"]


@pytest.mark.parametrize(
    ("files", "named", "change"),
    [
        ({"a.dat": DAT, "a.dfn": DFN}, "a.dat", ("a.dfn", DFN.replace("Station name", "Name"))),
        ({"a.dat": DAT, "a.dfn": DFN}, "a.dfn", ("a.dat", DAT.replace("-38.49", "-38.48"))),
        ({"a.a77": card("A"), "a.h77": card_header("A", 2, 2)}, "a.*", ("a.h77", card_header("A", 4, 3))),
    ],
    ids=["definition", "records", "header"],
)
def test_a_change_in_the_file_beside_changes_the_digest(tmp_path, files, named, change):
    for name, text in files.items():
        save(tmp_path, text, name)
    keys = {"columns": {"value": "FA"}} if "a.dfn" in files else {}
    (before,) = read_source(tmp_path / named, **keys)[1].inputs
    save(tmp_path, change[1], change[0])
    (after,) = read_source(tmp_path / named, **keys)[1].inputs
    assert before.sha256 != after.sha256


def test_gdf2_projection_and_implied_decimals(tmp_path):
    fields = "DEFN 1 ST=RECD,RT=;EASTING:F9.1:UNIT=m;NORTHING:F10.1:UNIT=m;G:F6.2"
    save(tmp_path, fields, "survey.dfn")
    record = "PROJGDA94 / UTM zone 54S     GDA94      6378137 0.08181919104 0"
    record += "Transverse Mercator      0 141 0.9996 500000 10000000"
    save(tmp_path, record, "survey.prj")
    table = read_table(save(tmp_path, " 596016.1 6347928.7 -1195\n", "survey.dat"))
    columns = table.whole().columns
    position = pyproj.Transformer.from_crs(28354, 4283, always_xy=True).transform(596016.1, 6347928.7)
    assert (columns["longitude"][0], columns["latitude"][0]) == pytest.approx(position, abs=3e-5)
    assert columns["value"] == [-11.95] and "no decimal points" in table.notes[0]
    # The projection is not that of columns in degrees.
    save(tmp_path, DFN, "survey.dfn")
    assert rows_of(save(tmp_path, DAT, "survey.dat"), variable="FA")["longitude"][0] == 142.02784


@pytest.mark.parametrize(
    ("definition", "records", "message"),
    [
        (DFN, DAT + DAT.split("\n")[1][:-2], "line 5.*cut short"),
        (DFN.replace("2F5.1", "99999999999F5.1"), DAT, "beyond the limit of 2,000 columns"),
        (DFN.replace("A8", "A99999999999"), DAT, "beyond the limit of 100,000 characters"),
        (DFN + " " * 2**22, DAT, "beyond the limit of 4,194,304 bytes"),
        (DFN.replace("f9.5", "real"), DAT, "dfn, line 4.*Fortran format"),
    ],
    ids=range(5),
)
def test_gdf2_refused(tmp_path, definition, records, message):
    save(tmp_path, definition, "survey.dfn")
    with pytest.raises(InputError, match=message):
        rows_of(save(tmp_path, records, "survey.dat"), variable="FA")


POINTS = """\
         tide_system     zero_tide
          refsysname     GRS80
        gmrefpot     3.98600500000E+14[m**3/s**2]
    number_of_points     2
description of columns ----------
 1 identifier (from input)
 2 longitude  (from input)    [degree]
 3 latitude   (from input)    [degree]
 4 h_over_ell (from input)     [meter]
 ----------
 5 height_anomaly              [meter]  T(h)/normal_gravity(h)
 6 gravity_anomaly_sa           [mGal]  sph. approx. (h=0)
 7 gravity_anomaly              [mGal]  gravity(h) - gamma(h-h_anomaly)
end_of_head ==========
1   2.96921000   45.97197000  9.743150E+02  5.05E+01  3.1E+01  2.907000000000E+01
2   3.17175000   45.52131000  7.618590E+02  5.19E+01  1.9E+01  1.839000000000E+01
"""


@pytest.mark.parametrize(
    ("options", "value", "height", "quantity", "unit"),
    [
        ({}, 29.07, 974.315, "gravity_anomaly", "mGal"),
        ({"quantity": "gravity_anomaly"}, 29.07, 974.315, "gravity_anomaly", "mGal"),
        ({"quantity": "height_anomaly"}, 50.5, 974.315, "height_anomaly", "meter"),
        ({"variable": "gravity_anomaly_sa"}, 31, 0, "gravity_anomaly", "mGal"),
        ({"columns": ["id", *XYZ_ROLES]}, 50.5, 974.315, "height_anomaly", "meter"),
    ],
)
def test_icgem_points(tmp_path, options, value, height, quantity, unit):
    table = read_table(save(tmp_path, POINTS), **options)
    first = {role: column[0] for role, column in table.whole().columns.items()}
    assert first == {"longitude": 2.96921, "latitude": 45.97197, "height": height, "value": value}
    stated = table.stated
    assert (stated.quantity, stated.unit, stated.height_type) == (quantity, unit, "ellipsoidal")
    assert (stated.tide_system, stated.ellipsoid.semimajor_axis) == ("zero_tide", 6378137)


def test_icgem_points_that_lack_the_quantity_or_some_rows(tmp_path):
    with pytest.raises(InputError, match="none of its functionals is gravity_disturbance"):
        read_table(save(tmp_path, POINTS), quantity="gravity_disturbance")
    table = read_table(
        save(tmp_path, POINTS.replace("points     2", "points     3")), quantity="height_anomaly"
    )
    assert len(table.whole()) == 2 and "promises 3 points" in table.notes[0]
