"""Tables that white space alone does not divide rightly: aligned, of fixed width, under prose, or mostly empty."""

import pandas as pd
import pytest
from support.saved_files import rows_of, save

from geoflow.errors import InputError
from geoflow.formats.reading import describe, read_table

ROLES = ["longitude", "latitude", "height", "value"]
LISTED = ["id", *ROLES]
HEADER = f"{'Name':<26}{'Lon':>10}{'Lat':>11}{'Height':>11}{'Gravity':>12}\n"
NAMES = {
    "some": lambda row: "Old Mill" if row % 7 == 3 else f"Church{row}",
    "all": lambda row: ("Old Mill", "Church Lane", "St Mary's")[row % 3],
    "numbered": lambda row: f"BM {row + 5}",
    "mixed": lambda row: ("BM 12", "Peak", "Old Mill Road North Side", "12 Apostles", "km 12.5")[row % 5],
    "late": lambda row: "Far Away Farm 2" if row == 250 else f"P{row}",
    "accented": lambda row: ("Côte de l'Été", "Pré")[row % 2],
}


def station(row):
    return [round(2.5 + row / 997, 5), round(45.25 + row / 991, 5), 950.25 + row, 980_400.5 + row]


def expected(rows):
    return dict(zip(ROLES, map(list, zip(*map(station, rows), strict=True)), strict=True))


def aligned(name, row, blank=None):
    cells = [
        f"{number:{form}}"
        for number, form in zip(station(row), ("10.5f", "11.5f", "11.2f", "12.2f"), strict=True)
    ]
    cells = [" " * len(cell) if at == blank else cell for at, cell in enumerate(cells)]
    return f"{name:<26}{''.join(cells)}".rstrip() + "\n"


@pytest.mark.parametrize(
    "header",
    [HEADER, "#" + HEADER[:25] + HEADER[26:], HEADER.replace("Name    ", "Site name")[:25] + HEADER[25:], ""],
)
@pytest.mark.parametrize("names", NAMES)
def test_names_with_spaces(tmp_path, names, header):
    rows = range(260 if names == "late" else 20)
    path = save(tmp_path, header + "".join(aligned(NAMES[names](row), row) for row in rows))
    assert rows_of(path, columns=None if header else LISTED) == expected(rows)
    assert describe(path).sample[-4].tolist() == expected(rows)["longitude"]
    assert len(describe(path).sample) == 5 or "Site name" in header


def test_names_padded_by_bytes(tmp_path):
    lines = (aligned("", row)[26:].encode() for row in range(9))
    content = b"".join(NAMES["accented"](row).encode().ljust(26) + line for row, line in enumerate(lines))
    path = save(tmp_path, content)
    assert rows_of(path, columns=LISTED) == expected(range(9))
    assert rows_of(path, columns=LISTED, widths=[26, 10, 11, 11, 12]) == expected(range(9))


def test_a_list_may_count_the_words_of_a_name(tmp_path):
    path = save(tmp_path, "".join(aligned(f"BM {row}", row) for row in range(20)))
    assert rows_of(path, columns=["skip", *LISTED]) == expected(range(20))


@pytest.mark.parametrize("header", [HEADER, ""])
@pytest.mark.parametrize("gap", [0, 4, 230])
@pytest.mark.parametrize("blank", [2, 3])
def test_a_blank_cell_is_missing_although_a_name_makes_up_the_count(tmp_path, header, gap, blank):
    lines = (aligned("BM 12", row, blank) if row == gap else aligned(f"P{row}", row) for row in range(240))
    table = read_table(save(tmp_path, header + "".join(lines)), columns=LISTED)
    columns = table.whole().columns
    assert {role: columns[role].tolist() for role in ROLES} == expected(set(range(240)) - {gap})
    assert table.skipped == {f"no {ROLES[blank]}": 1}


def test_blanks_that_leave_equal_counts(tmp_path):
    path = save(tmp_path, "".join(aligned("", row, 2 + row % 2)[26:] for row in range(10)))
    assert rows_of(path, columns=[*ROLES[:2], "skip", "value"])["value"] == expected(range(0, 10, 2))["value"]
    with pytest.raises(InputError, match="3 fields each, but they stand in 4 columns"):
        read_table(path, columns=[*ROLES[:2], "value"])


@pytest.mark.parametrize("widths", [None, [26, 10, 11, 11, 12]])
@pytest.mark.parametrize("count", [9, 230])
def test_a_row_that_ends_inside_a_number_is_refused(tmp_path, widths, count):
    text = HEADER + "".join(aligned("Old Mill", row) for row in range(count))
    with pytest.raises(InputError, match=f"line {count + 1}"):
        rows_of(save(tmp_path, text[:-17]), widths=widths)


def punched(row, bouguer):
    longitude, latitude, height, gravity = station(row)
    position = f"{latitude * 1e5:8.0f}{longitude * 1e5:9.0f}{height * 100:8.0f}"
    return f"    1234{position}       0{gravity * 1000:9.0f}  -310{bouguer:6}\n"


def test_widths_and_scales(tmp_path):
    lines = [punched(row, -10745 if row == 3 else -7430) for row in range(8)]
    path = save(tmp_path, "".join(lines))
    with pytest.raises(
        InputError, match=r"line 4: the table is of fixed width.*widths: \[8, 8, 9, 8, 17, 6, 6\].*scales"
    ):
        describe(path)
    lines[5], lines[6] = lines[5][:33] + "\n", lines[6][:25] + " " * 8 + lines[6][33:]
    table = read_table(
        save(tmp_path, "".join(lines)),
        widths=[8, 8, 9, 8, 8, 9, 6, 6],
        columns=["id", "latitude", "longitude", "height", "skip", "value", "skip", "skip"],
        scales={"latitude": 1e-5, "longitude": 1e-5, "height": 0.01, "value": 0.001},
    )
    columns = table.whole().columns
    for role, values in expected([0, 1, 2, 3, 4, 7]).items():
        assert columns[role] == pytest.approx(values, abs=1e-8)
    assert (table.skipped, table.notes) == ({"no value": 1, "no height": 1}, [])


@pytest.mark.parametrize(
    "header", ["name lon lat h g\n", "name    lon   lat    h    g\n", "# name lon lat h g\n"]
)
def test_widths_under_a_header(tmp_path, header):
    path = save(
        tmp_path,
        "A survey of 1998\n" + header + "A 1 -120.25-45.501032.5-10.5\nB      2.25 45.50  12.5  1.5\n",
    )
    assert rows_of(path, widths=[4, 7, 6, 6, 5]) == dict(
        zip(ROLES, ([-120.25, 2.25], [-45.5, 45.5], [1032.5, 12.5], [-10.5, 1.5]), strict=True)
    )


@pytest.mark.parametrize(
    "text",
    [
        "  2.5  45.5   1210000   12    7\n  2.6  45.6   13  900   1410000\n  2.7  45.7   1410000   12    7\n",
        "  2.5  45.5  12.25-100.25  3.5\n  2.6  45.6  13.25-101.25  3.5\n",
    ],
)
def test_run_together_fields_with_equal_counts_are_refused(tmp_path, text):
    with pytest.raises(InputError, match="fixed width"):
        read_table(save(tmp_path, text), columns=["longitude", "latitude", "skip", "value"])


def test_rows_that_are_equally_long_by_chance_are_not_of_fixed_width(tmp_path):
    path = save(tmp_path, "1.5  2.5  3.12345\n1.5  2.53125  3.5\n1.5  2.5  3.5\n")
    assert rows_of(path, columns=[*ROLES[:2], "value"])["value"] == [3.12345, 3.5, 3.5]


PROSE = {
    "numbers": "Compiled in 1998 from 3 surveys, 1200 stations in all.\nDensity 2.67, datum IGSN 71\nScale 1 : 50000\n",
    "long": "".join(f"Note {row}: meter {row + 1} drifted, by 0.0{row} mGal.\n" for row in range(450)),
    "long without numbers": "These data come with no warranty, express or implied\n" * 2500,
    "bounds": "Extent of the survey\nwest east\n2.5 3.5\nIt was levelled in 1987 and 1988\n",
    "on columns": "Each record gives longitude, latitude, height in m and gravity, to 2 places\n",
}


@pytest.mark.parametrize("separator", ["  ", ","])
@pytest.mark.parametrize("header", ["lon lat height g\n", ""])
@pytest.mark.parametrize("prose", PROSE)
def test_prose_above_a_table(tmp_path, prose, header, separator):
    body = header + "".join(" ".join(map(str, station(row))) + "\n" for row in range(1, 5))
    table = read_table(
        save(tmp_path, PROSE[prose] + body.replace(" ", separator)), columns=None if header else ROLES
    )
    assert {role: column.tolist() for role, column in table.whole().columns.items()} == expected(range(1, 5))
    assert f"{PROSE[prose].count(chr(10))} line(s) of text" in table.notes[0]


def test_rows_above_a_line_of_text_are_not_taken_for_prose(tmp_path):
    rows = "".join(f"2.5 45.5 {row}\n" for row in range(3))
    with pytest.raises(InputError, match="line 4"):
        rows_of(
            save(tmp_path, rows + "Second day, with meter 2\n" + rows * 99), columns=ROLES[:2] + ["value"]
        )


@pytest.mark.parametrize(("separator", "gap"), [("\t", "NaN"), ("\t", ""), (",", ""), (" ", "*")])
def test_a_last_column_that_starts_late(tmp_path, separator, gap):
    lines = (separator.join(("-158.25", f"20.{row}", "-49.5" if row == 300 else gap)) for row in range(320))
    path = save(tmp_path, "\n".join(lines))
    table = read_table(path, columns=["longitude", "latitude", "value"])
    assert (table.whole().rows.tolist(), table.skipped) == ([301], {"no value": 319})
    assert -49.5 in describe(path).sample[2]


def test_an_aligned_column_that_starts_late(tmp_path):
    path = save(tmp_path, HEADER + "".join(aligned("P", row, 3 if row < 210 else None) for row in range(213)))
    assert rows_of(path) == expected(range(210, 213))


@pytest.mark.parametrize("form", ["csv", "parquet", "excel", "frame"])
def test_a_column_that_starts_late_may_be_the_value(tmp_path, form):
    source = frame = pd.DataFrame({"lon": 3.5, "lat": 45.5, "depth": 4000.0, "faa": [None] * 210 + [7.5]})
    if form != "frame":
        getattr(frame, f"to_{form}")(source := tmp_path / "table.xlsx", index=False)
    with pytest.raises(InputError, match="any of 'depth', 'faa'"):
        read_table(source)
