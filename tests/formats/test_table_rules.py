"""Which column is which, which rows are skipped, and what is refused."""

import numpy as np
import pytest
from support.saved_files import MGD77T, rows_of, save

from geoflow.errors import InputError
from geoflow.formats.reading import read_table
from geoflow.formats.tables import table as table_module

HEADER = "lon,lat,value\n"
LIST = ["latitude", "longitude", "value"]


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("45.1 3.2 10\n45.2 3.3 11\n", None, "no header.*never guesses"),
        ("", None, "no rows"),
        (HEADER, None, "no rows"),
        (HEADER + "1,2,3\n1,2,abc\n", None, "line 3: 'abc' in value is not a number"),
        (HEADER + "x,y,z\n1,2,3\n", None, "line 2: 'x'"),
        (HEADER + "1,2,1_000\n", None, "line 2: '1_000'"),
        (HEADER + "1,2,inf\n", None, "line 2: the value is infinite"),
        ("45.1 3.2 1O.5\n45.2 3.3 11\n45.2 3.4 11\n", LIST, "line 1: '1O.5'"),
        ("45.1 3.2\n45.2 3.3 11\n45.2 3.4 11\n", LIST, "line 1: the row has 2 fields"),
        (HEADER + "1,2,3\n1,2\n", None, "line 3: the row has 2 fields.*cut short"),
        (HEADER + "1,2,3\n\n1,2,3,5\n", None, "line 4: the row has 4 fields"),
        (HEADER + "1,5,2,5,3,5\n1,6,2,6,3,6\n", None, "line 2: the row has 6 fields"),
        ("45,1,3,2,10,5\n45,2,3,3,11,5\n", LIST, "decimal commas"),
        ("45 30 15.2 3 10 5.0 10.5\n", LIST, "angles at spaces"),
        ("45.1 3.2 979 656.1\n45.2 3.3 979 657.1\n", LIST, "thousands"),
        (HEADER + '1.5,2.5,"1,234"\n', None, "line 2: '1,234' in value is ambiguous"),
        ("lon;lat;value\n1,5;2,5;1.234\n", None, "line 2: '1.234' in value is ambiguous"),
        (HEADER + "1,2,3\n45,135,3\n", None, "line 3: latitude 135.*swapped"),
        (HEADER + "500000,4649776,3\n", None, "line 2.*projected"),
        ("easting,northing,value\n500000,4649776,3\n", None, "no column is the longitude.*projected.*`crs`"),
        ("x,y,value\n5,45,3\n", None, "no column is the longitude"),
        (HEADER + "45N,3E,3\n", None, "line 2.*swapped"),
        (HEADER + "3,-45S,3\n", None, "both a sign and a hemisphere"),
        (HEADER + "3,45°75',3\n", None, "minutes and seconds run to 60"),
        ("lon,ew,lat,ns,value\n3,W,45,N,3\n", None, "hemisphere is in a column of its own"),
        ("S,45.5,3.5,1\n", ["skip", *LIST], "latitude's hemisphere is in a column"),
        ("lat,lon,value,N/S,E/W\n45.5,3.5,1,N,W\n", None, "longitude's hemisphere is in a column"),
        ("lat_deg,lat_min,lon_deg,lon_min,value\n45,30,2,15,1\n", None, "minutes are in a column"),
        ("lat,min,sec,lon,min,sec,value\n45,30,1,2,15,1,1\n", None, "minutes are in a column"),
        ("45 30.5 2 15.1 12.5\n45 31.5 2 16.1 12.5\n", LIST, "angles at spaces"),
        ("lat (dd.mmss),lon (dd.mmss),value\n45.3015,2.1530,1\n", None, "pack minutes into its decimals"),
        (
            "# lon lat value\n1 45 3\n# lat lon value\n45 1 4\n",
            None,
            "line 3: the columns change their order",
        ),
        (HEADER + "#DIV/0!,2,3\n1,2,3\n", None, "line 2: '#DIV/0!' in lon"),
        (HEADER + "1,2,3\n#WERT!,2,3\n", None, "line 3: '#WERT!' in lon"),
        (HEADER + "3,45,1\n", LIST, "makes 'lon' the latitude"),
        ("lon,lat,a,b\n3,45,1,2\n", None, "any of 'a', 'b'"),
        ("lon,lat,h,H,value\n3,45,1,2,3\n", None, "height could be any of 'h', 'H'"),
        (HEADER + "3,45,1\n", {"value": "gravity"}, "no column 'gravity' among 'lon'"),
        ("45.1 3.2 10\n", ["id", *LIST], "lists 4 columns, but the table has 3"),
        ("lon,lat,value,time\n1,2,3,01/02/2024\n", None, "line 2.*day or the month"),
        ("lon,lat,value,time\n1,2,3,2024-02-31\n", None, "line 2.*not a date"),
        ('n,lon,lat,value\na,1,2,3\n"b,1,2,3\nc,1,2,3\n', None, "line 3: a quote opens"),
        ('n,lon,lat,value\na,1,2,3\n",1,2,4\n",1,2,5\n', None, "line 3: a quote opens"),
        (HEADER + "1,2,9999\n", None, "no usable row; 1 skipped: no-data marker as value"),
    ],
)
def test_refused_with_file_line_and_cause(tmp_path, text, columns, message):
    with pytest.raises(InputError, match=f"^survey.*{message}"):
        rows_of(save(tmp_path, text), columns=columns, label="survey")


def test_every_skipped_row_is_counted(tmp_path):
    rows = ["a,1,2,0,3", "b,1,2,0,9999", "c,1,2,0,-9999.0", "d,1,2,0,NaN", "e,1,2,0,", "f,1,2,9999,3"]
    rows += ["g,,2,0,3", "#h,1,2,0,3", "id,lon,lat,h,g", "i,0,0,0,0", "j,0,0,0,4", "Total,7,16,0,9"]
    table = read_table(save(tmp_path, "id,lon,lat,h,g\n" + "\n".join(rows)), no_data=0)
    piece = table.whole()
    assert (piece.rows.tolist(), piece.columns["value"].tolist()) == ([2, 12], [3, 4])
    assert table.skipped == {
        "no-data marker as value": 3,
        "no value": 2,
        "no-data marker as height": 1,
        "no longitude": 1,
        "commented out": 1,
        "the header again": 1,
        "a row of totals": 1,
    }


@pytest.mark.parametrize(("row", "reason"), [("#1,2,3", "commented out"), ("#N/A,2,3", "no longitude")])
def test_the_first_row_is_counted_too(tmp_path, row, reason):
    table = read_table(save(tmp_path, f"{HEADER}{row}\n4,5,6\n"))
    assert (table.whole().rows.tolist(), table.skipped) == ([3], {reason: 1})


def test_a_value_column_may_start_with_a_long_gap(tmp_path):
    table = read_table(save(tmp_path, "lon,lat,gravity\n" + "1,2,\n" * 500 + "1,2,3\n"))
    assert (table.whole().rows.tolist(), table.skipped) == ([502], {"no value": 500})


def test_variable_names_the_value_of_a_table(tmp_path):
    path = save(tmp_path, "lon,lat,a,b\n1,2,3,4\n")
    assert rows_of(path, variable="b")["value"] == [4]
    with pytest.raises(InputError, match="no column 'c'"):
        read_table(path, variable="c")


def test_points_keep_every_row_or_fail(tmp_path):
    options = {"required": ("longitude", "latitude"), "keep_all": True}
    path = save(tmp_path, "lon,lat,z\n-180,90,5\n180,90,5\n")
    assert rows_of(path, **options) == {"longitude": [-180, 180], "latitude": [90, 90], "height": [5, 5]}
    with pytest.raises(InputError, match="line 3: no height"):
        rows_of(save(tmp_path, "lon,lat,height\n1,2,3\n1,2,\n"), **options)


def test_nodes_repeated_at_the_seam_or_a_pole_count_once(tmp_path):
    nodes = [(x, y, 5 if y == 90 else x % 360) for y in (0, 90) for x in (-180, 0, 0, 180)]
    table = read_table(save(tmp_path, HEADER + "".join("{},{},{}\n".format(*node) for node in nodes)))
    assert table.whole().rows.tolist() == [2, 3, 4, 6]
    assert table.skipped == {"repeated node": 4}


def test_a_plain_header_gives_roles_and_units(tmp_path):
    header = "Station,Lon (°W),Lat_dd,ellipsoidal height [ft],g (µGal),g_sigma,height_error,Line\n"
    table = read_table(save(tmp_path, header + "7,3,45,100,5,0.5,2,12.0\n8,4,46,100,6,9999,2,12\n"))
    columns = table.whole().columns
    assert (columns["longitude"].tolist(), columns["line"].tolist()) == ([-3, -4], ["12", "12"])
    np.testing.assert_array_equal(columns["sigma"], [0.5, np.nan])
    assert (table.stated.unit, table.stated.height_unit) == ("µGal", "ft")
    assert table.stated.height_type == "ellipsoidal"


def test_a_mapping_is_completed_from_the_header(tmp_path):
    path = save(tmp_path, "X,Y,elevation,geoid_height,Free Air (mGal)\n3,45,,50,7\n")
    columns = {"longitude": "x", "latitude": "Y", "value": "free air"}
    assert rows_of(path, columns=columns, ignore=["height"]) == {
        "longitude": [3],
        "latitude": [45],
        "value": [7],
    }


def test_long_tables_come_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(table_module, "PIECE_ROWS", 100_000)
    path = save(tmp_path, HEADER + "".join(f"3.25,45.5,{row}.5\n" for row in range(150_000)) + "\n1,2,x\n")
    pieces = read_table(path).pieces()
    first = next(pieces)
    assert 0 < len(first) <= 100_000
    np.testing.assert_array_equal(first.columns["value"], first.rows - 1.5)
    with pytest.raises(InputError, match="line 150003"):
        list(pieces)


def test_frames_parquet_and_workbooks(tmp_path):
    import pandas as pd

    when = pd.to_datetime(["1970-01-02 00:00", "1970-01-02 00:01", "1970-01-02 00:02"])
    value = pd.array([1.5, None, 3.0], dtype="Float64")
    frame = pd.DataFrame(
        {"Lon": [1, 2, 3], "lat": ["4°30'", "5", "6"], "g": value, "time": when}, index=[7, 9, 8]
    )
    frame.to_parquet(tmp_path / "parquet")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["A survey"]}).to_excel(book, sheet_name="cover", index=False)
        frame.to_excel(book, sheet_name="first", startrow=2, startcol=1)
        frame[:1].to_excel(book, sheet_name="second")
    expected = {"longitude": [1, 3], "latitude": [4.5, 6], "value": [1.5, 3], "time": [86_400, 86_520]}
    for source in (frame, frame.set_index("Lon"), dict(frame), tmp_path / "parquet", tmp_path / "book.xlsx"):
        assert rows_of(source) == expected
    assert rows_of(tmp_path / "book.xlsx", variable="second")["value"] == [1.5]
    assert "2 sheets" in read_table(tmp_path / "book.xlsx").notes[0]
    with pytest.raises(InputError, match="DataFrame, row 2: 'x'"):
        rows_of(frame.assign(lat=["1", "x", "2"]))


def test_mgd77t_with_its_header_beside_it(tmp_path):
    path = save(tmp_path, MGD77T, "c1.m77t")
    assert "no header" in read_table(path).notes[0]
    save(tmp_path, "SURVEY_ID\tFORMAT_77\tG_FORMU_CO\tG_RFSYS_CO\nC1\tMGD77T\t2\t2\n", "c1.h77t")
    table = read_table(path)
    columns = table.whole().columns
    assert (table.stated.normal_gravity, table.stated.gravity_datum, table.notes) == ("1930", "potsdam", [])
    assert (columns["value"].tolist(), columns["latitude"].tolist()) == ([12.5, -7.25], [-20.5, -20.7])
    assert columns["time"].astype("datetime64[s]").astype(str).tolist() == [
        "1975-03-01T12:30:30",
        "1975-03-01T14:10:00",
    ]
    assert table.skipped == {"no value": 1}
    assert rows_of(path, quantity="gravity")["value"] == [978650.5, 978655.0]
