"""A table gives the same numbers however it was saved."""

import bz2
import datetime
import gzip
import io
import lzma
import re
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.saved_files import rows_of, save

from geoflow.formats.base import files
from geoflow.formats.base.text import read_text
from geoflow.formats.reading import describe, read_table

HEADER = "name,longitude,latitude,height,gravity\n"
BODY = "Côte,18.5,-34.125,1032.25,979656.12\nB,-0.25,45.75,-18.0,980508.2\nC,170.0,0.5,592.5,978000.0\n"
CLEAN = HEADER + BODY
EXPECTED = {
    "longitude": [18.5, -0.25, 170.0],
    "latitude": [-34.125, 45.75, 0.5],
    "height": [1032.25, -18.0, 592.5],
    "value": [979656.12, 980508.2, 978000.0],
}
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")
SPACED = CLEAN.replace(",", "   ")


def zipped(text):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("survey/data.csv", text)
        archive.writestr("__MACOSX/survey/._data.csv", "clutter")
    return buffer.getvalue()


def with_angles(text, *angles):
    for old, new in zip(("18.5", "-34.125", "-0.25", "45.75"), angles, strict=True):
        text = text.replace(old, new)
    return text


WAYS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{name: CLEAN.encode(name) for name in ("cp1252", "cp850", "mac-roman")},
    **{name: CLEAN.replace("Côte", "表示").encode(name) for name in ("cp932", "gbk")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "gz": gzip.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode("utf-16")),
    "bz2": bz2.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CONTINENTAL,
    "decimal commas and tabs": CONTINENTAL.replace(";", "\t"),
    "decimal commas and spaces": CONTINENTAL.replace(";", " "),
    "decimal commas in quotes": re.sub(r"[^;\n]+", r'"\g<0>"', CONTINENTAL).replace(";", ","),
    "thousands points": CONTINENTAL.replace("1032", "1.032").replace("979656", "979.656"),
    "thousands spaces": CONTINENTAL.replace("1032", "1\u00a0032").replace("979656", "979 656"),
    "thousands commas": CLEAN.replace("979656.12", '"979,656.12"').replace("978000.0", '"978,000"'),
    "tabs": CLEAN.replace(",", "\t"),
    "aligning tabs": CLEAN.replace(",", "\t").replace("B\t", "B\t\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": SPACED,
    "spaces and a quoted name": SPACED.replace("Côte", '"Cape 12 b"'),
    "spaces and units": SPACED.replace("height", "height (m)").replace("gravity", "gravity [mGal]"),
    "spaces and long names": SPACED.replace("height", "height above sea level"),
    "spaces and a remark": SPACED.replace("980508.2", "980508.2 # windy, 2 tries"),
    "space after commas": CLEAN.replace(",", ", "),
    "quotes": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "line break in quotes": CLEAN.replace("Côte", '"Cape,\nsouth"'),
    "capitals and units": "Name,LON (deg),Latitude [°N],Height_m,Gravity (mGal)\n" + BODY,
    "row of units": HEADER + ",deg,deg,m,mGal\n" + BODY,
    "titles": "Survey of 2020, part 2\n\nExported 2021-01-05 10:00\n" + CLEAN,
    "rule under the header": SPACED.replace("gravity\n", "gravity\n----- ----- ----- ----- -----\n"),
    "comments": "# one\n% two\n" + CLEAN.replace("B,", "! three\nB,") + "// four\n",
    "commented header": "# a survey\n# " + SPACED,
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": "\n" + CLEAN.replace("\nB", "\n\n  \n,,,,\nB") + ",,,,\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in the data": HEADER + BODY.replace("\n", ",,\n"),
    "fortran exponents": CLEAN.replace("979656.12", "9.7965612D+05").replace("18.5", ".185d2"),
    "fortran without the letter": CLEAN.replace("592.5", "0.5925+003"),
    "typographic minus": CLEAN.replace("-", "−"),
    "wide digits": CLEAN.replace("592.5", "５９２．５"),
    "trailing minus": CLEAN.replace("-18.0", "18.0-").replace("-0.25", "(0.25)"),
    "hemisphere letters": with_angles(CLEAN, "18.5E", "34.125 S", "W0.25", "n 45.75"),
    "minutes and seconds": with_angles(CLEAN, "18°30'", "34°07'30\"S", "-0°15′00″", "45° 45' 0.0'' N"),
    "minutes with colons or spaces": with_angles(CLEAN, "18:30:00", "-34 7 30", "0d15m00sW", "45-45-00N"),
    "decimal minutes": with_angles(CONTINENTAL.replace(",", "."), "18 30.0", "S34°7,5'", "-0:15", "45d45"),
    "minutes in a code page": with_angles(CLEAN, "18°30'", "34°7.5'S", "0°15'W", "45º45'").encode("cp1252"),
    "spaces inside angles": with_angles(SPACED, "18 30 0 E", "34 07 30.0 S", "0 15 W", "45 45 N").replace(
        "170.0   0.5", "170 00 00E 0 30 00N"
    ),
    "spaces and hemispheres": with_angles(SPACED, "18° 30' E", "34.125 S", "0.25 W", "45.75 N").replace(
        "170.0   0.5", "170.0 E 0.5 N"
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_same_numbers_as_the_clean_file(tmp_path, way):
    path = save(tmp_path, WAYS[way])
    table = read_table(path)
    assert {role: column.tolist() for role, column in table.whole().columns.items()} == EXPECTED
    assert not table.skipped
    described = describe(path)
    assert {role: described.sample[described.roles[role]].tolist() for role in EXPECTED} == EXPECTED


@pytest.mark.parametrize("separator", [" ", "\t", ";", "\t\t"])
@pytest.mark.parametrize("mark", [".", ","])
@pytest.mark.parametrize(
    "title",
    ["", "Gravity survey\n", "3\n", "# longitude and latitude in degrees\n", "Station list 2020 2021\n"],
)
def test_without_a_header(tmp_path, separator, mark, title):
    path = save(tmp_path, title + BODY.replace(",", separator).replace(".", mark))
    assert rows_of(path, columns=["id", "longitude", "latitude", "height", "value"]) == EXPECTED


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M", "%Y/%m/%d %H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p"),
        *("%d.%m.%y %H:%M", "%d %b %Y %H:%M", "%B %d %Y %H:%M", "%d-%b-%y %H:%M", "%Y%m%dT%H%M%S"),
    ],
)
def test_spellings_of_dates(tmp_path, pattern):
    moments = [datetime.datetime(2020, 3, day, 14, 30, tzinfo=datetime.UTC) for day in (2, 25)]
    path = save(tmp_path, "lon,lat,value,time\n" + "".join(f"1,2,3,{when:{pattern}}\n" for when in moments))
    assert rows_of(path)["time"] == [when.timestamp() for when in moments]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time", "1970-01-02T03:00:00+02:00"),
        ("date,time", "1970-01-02,01:00:00"),
        ("date,time", "19700102,3600"),
        ("date", "25570.041666666668"),
        ("date,time", "01011970,90000"),
        ("time [h]", "25"),
        ("time", "90000"),
    ],
)
def test_other_ways_to_give_a_time(tmp_path, header, cells):
    path = save(tmp_path, f"lon,lat,value,{header}\n1,2,3,{cells}\n")
    assert rows_of(path)["time"] == pytest.approx([90_000], abs=1e-3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("chunk", [1, 7, 50])
def test_chunks_may_end_anywhere(tmp_path, monkeypatch, encoding, chunk):
    monkeypatch.setattr(files, "CHUNK_BYTES", chunk)
    text = CLEAN.replace("B,", '"B\nb",')
    path = save(tmp_path, text.replace("\n", "\r\n").encode(encoding))
    assert read_text(path, limit=1000) == text
    piece = read_table(path).whole()
    assert piece.rows.tolist() == [2, 3, 5]
    assert piece.columns["value"].tolist() == EXPECTED["value"]


@given(
    rows=st.lists(st.tuples(st.floats(-179, 179), st.floats(-89, 89), st.floats(-9000, 9000)), min_size=1),
    style=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), (" ", ",")]),
)
def test_any_numbers_come_back_exactly(tmp_path_factory, rows, style):
    body = "".join(style[0].join(f"{x:.16e}".replace(".", style[1]) for x in row) + "\n" for row in rows)
    path = save(tmp_path_factory.mktemp("numbers"), style[0].join(["lon", "lat", "g\n"]) + body)
    assert list(zip(*rows_of(path).values(), strict=True)) == rows
