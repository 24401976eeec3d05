"""Files are parsed on the workers, in parts, and give what one reader gives from top to bottom."""

import dataclasses
import gzip
import threading

import cloudpickle
import numpy as np
import pytest
import xarray as xr
from support.small_survey import solve_here, write_catalog
from support.sources import BASE, read_source

from geoflow.catalog.loading import load_catalog
from geoflow.errors import InputError
from geoflow.inputs.file_reader import FileReader
from geoflow.inputs.remote import RemoteObject
from geoflow.pipeline.stages.read import read
from geoflow.pipeline.work.executor import ThreadExecutor
from geoflow.pipeline.work.station_list import joined_rows
from geoflow.pipeline.work.workspace import open_workspace
from geoflow.store.storage import Storage

ROWS, HEADER = 3000, "longitude,latitude,height,value"


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    for module in ("formats.base.files", "formats.reading"):
        monkeypatch.setattr(f"geoflow.{module}.CHUNK_BYTES", 2048)
    monkeypatch.setattr("geoflow.formats.tables.table.PIECE_ROWS", 400)
    monkeypatch.setattr("geoflow.pipeline.pieces.copies._HEAD_BYTES", 9 * 2048)


@pytest.fixture
def parsed(monkeypatch):
    """The path and the part of all that is parsed."""
    calls, pieces = [], FileReader.pieces
    monkeypatch.setattr(
        FileReader, "pieces", lambda self: calls.append((self._file.content, self._part)) or pieces(self)
    )
    return calls


class Pickling(ThreadExecutor):
    """Tasks and results travel as they do in a cluster."""

    def map(self, function, items, **options):
        def travel(value):
            return cloudpickle.loads(cloudpickle.dumps(value))

        return super().map(lambda item: travel(travel(function)(travel(item))), items, **options)


class Elsewhere(Pickling):
    """Workers from whom a folder is hidden."""

    def __init__(self, folder):
        super().__init__(2)
        self.folder = folder

    def map(self, *arguments, **options):
        hidden = self.folder.rename(self.folder.with_suffix(".hidden"))
        try:
            return list(super().map(*arguments, **options))
        finally:
            hidden.rename(self.folder)


def lines(seed=0):
    table = np.random.default_rng(seed).uniform([10, 45, 0, -20], [12, 47, 900, 20], (ROWS, 4))
    return [f"{x:.5f},{y:.5f},{h:.0f},{value:.2f}" for x, y, h, value in table]


def edited(rows, changes):
    return [changes.get(at, "{}").format(row) for at, row in enumerate(rows)]


def in_parts(path, executor=None, records=None, **keys):
    """The stations in the order of the files, and their source."""
    catalog = load_catalog(
        BASE | {"observations": [{"path": str(path), "quantity": "gravity_anomaly", **keys}]}
    )
    with open_workspace(catalog, executor, records) as workspace:
        survey = read(workspace)
        rows = joined_rows(piece.read(workspace.records) for piece in survey.pieces)
    return rows[np.lexsort([rows["row"], rows["file"]])], survey.sources[0]


def assert_as_one_reader(path, executor=None, records=None, **keys):
    (found, source), (expected, reader) = (
        in_parts(path, executor, records, **keys),
        read_source(str(path), **keys),
    )
    for field in dataclasses.fields(expected):
        np.testing.assert_array_equal(found[field.name], getattr(expected, field.name), field.name)
    assert (source.skipped, source.lines, list(source.inputs)) == (
        reader.skipped,
        reader.lines,
        reader.inputs,
    )
    assert set(source.warnings) == set(reader.warnings)


def with_dates():
    """Only the first days show that the day comes first."""
    days = [f"{row},{25 if at < 300 else 3}/04/2020" for at, row in enumerate(lines())]
    return "\n".join([f"{HEADER},date", *days])


def with_thousands():
    """Only a row beyond the first part's sample shows that a comma groups thousands."""
    rows = [row.split(",") for row in lines()]
    rows[300][2], rows[2500][2] = "1,200.5", "1,300"
    return "\n".join(map(";".join, [HEADER.split(","), *rows]))


def global_grid():
    """Column by column, so that the seam's two copies lie at the two ends."""
    nodes = [(x, y) for x in range(0, 361, 4) for y in range(-90, 91, 4)]
    return "\n".join([HEADER, *(f"{x},{y},0,{np.cos(np.radians(y)) * (x % 360) / 20:.2f}" for x, y in nodes)])


FILES = {
    "plain": lambda: "\n".join([HEADER, *lines()]) + "\n",
    "windows": lambda: "\ufeff" + "\r\n".join([HEADER, *lines()]),
    "stray returns": lambda: "\n".join([HEADER, *edited(lines(), {700: "{}\r\r", 900: "\r{}"})]),
    "prose and comments": lambda: "\n".join(
        ['A survey with a 5" gap', HEADER, *edited(lines(), {1000: "# {}", 1500: HEADER, 2000: "\n\n{}"})]
    ),
    "spaces, no header": lambda: "\n".join(lines()).replace(",", "  "),
    "notes of several lines": lambda: "\n".join(
        [f"{HEADER},note", *(f'{row},"one\ntwo"' for row in lines())]
    ),
    "a column that begins late": lambda: "\n".join(
        [
            f"{HEADER},sigma,line",
            *(f"{row},{'' if at < 2000 else 2},L{at // 700}" for at, row in enumerate(lines())),
        ]
    ),
    "a part without a value": lambda: "\n".join(
        [
            HEADER,
            *(row.rpartition(",")[0] + "," if 500 < at < 1800 else row for at, row in enumerate(lines())),
        ]
    ),
    "dates": with_dates,
    "thousands": with_thousands,
    "global grid": global_grid,
}
KEYS = {"dates": {"parameters": ["drift"]}, "spaces, no header": {"columns": HEADER.split(",")}}


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("seen", [True, False])
def test_parts_give_what_one_reader_gives(tmp_path, parsed, kind, seen):
    (tmp_path / "data").mkdir()
    (path := tmp_path / "data/survey.csv").write_bytes(FILES[kind]().encode())
    assert_as_one_reader(path, None if seen else Elsewhere(path.parent), **KEYS.get(kind, {}))
    parts = [file for file, part in parsed if part]
    assert len(parts) >= 7 and {file == path for file in parts} == {seen}


def test_other_formats_are_uploaded_whole_and_not_parsed_by_the_client(tmp_path, parsed):
    (folder := tmp_path / "data").mkdir()
    (folder / "a.csv.gz").write_bytes(gzip.compress(FILES["plain"]().encode()))
    axes = {"latitude": np.arange(45.0, 48), "longitude": np.arange(10.0, 14)}
    xr.DataArray(np.arange(12.0).reshape(3, 4), axes, name="value").to_zarr(
        folder / "b.zarr", consolidated=False
    )
    assert_as_one_reader(folder / "*", Elsewhere(folder), height=0)
    assert [file.parent == folder for file, _ in parsed] == [False, False, True, True]


class Remote(Pickling):
    """Workers on other machines, for whom objects may answer otherwise."""

    is_remote = True

    def __init__(self, **answers):
        super().__init__(1)
        self.answers = answers

    def map(self, *arguments, **options):
        with pytest.MonkeyPatch.context() as patch:
            for name, value in self.answers.items():
                patch.setattr(RemoteObject, name, value)
            return list(super().map(*arguments, **options))


@pytest.mark.parametrize("seen", [True, False])
def test_workers_fetch_their_parts_of_an_object_if_they_see_what_the_client_sees(
    s3_url, monkeypatch, parsed, seen
):
    Storage(s3_url).write("survey.csv", FILES["windows"]().encode())
    copies, copy = [], RemoteObject.copy

    def counted(self, folder, ranges=()):
        copies.append((threading.current_thread() is threading.main_thread(), len(ranges)))
        return copy(self, folder, ranges)

    monkeypatch.setattr(RemoteObject, "copy", counted)
    workers = Remote() if seen else Remote(current_version=lambda _: "of another server")
    found = in_parts(f"{s3_url}/*.csv", workers)[0]
    # One worker measures the whole. Then each fetches the head and its part, or else the client fetches all.
    assert copies == [(False, 0), *([(False, 2)] * len(parsed) if seen else [(True, 0)])] and len(parsed) > 7
    np.testing.assert_array_equal(found["value"], read_source(f"{s3_url}/*.csv")[0].value)


@pytest.mark.parametrize("seen", [True, False])
def test_the_first_fault_is_named_by_its_line(tmp_path, seen):
    (tmp_path / "data").mkdir()
    rows = edited(lines(), {1234: "11,46,0,oops", 2900: "11,99,0,1"})
    (path := tmp_path / "data/survey.csv").write_text("\r\n".join([HEADER, *rows]))
    with pytest.raises(InputError, match=r"data/survey.csv, line 1236: 'oops' in value is not a number"):
        in_parts(path, ThreadExecutor(4) if seen else Elsewhere(path.parent))


def test_dates_that_no_part_settles_are_still_refused(tmp_path):
    (path := tmp_path / "survey.csv").write_text(with_dates().replace("25/04", "04/04"))
    with pytest.raises(InputError, match="line 302.*the day or the month may come first"):
        in_parts(path, parameters=["drift"])


def test_only_what_has_changed_or_is_damaged_is_parsed_again(tmp_path, parsed):
    records, pattern = Storage(tmp_path / "work"), tmp_path / "*.csv"

    def files_parsed(**keys):
        parsed.clear()
        in_parts(pattern, None, records, **keys)
        found = [file.name for file, _ in parsed]
        assert_as_one_reader(pattern, None, records, **keys)
        return found

    (tmp_path / "b.csv").write_text(FILES["plain"]())
    assert len(files_parsed()) > 7 and files_parsed() == []
    (tmp_path / "a.csv").write_text("\n".join([HEADER, *lines(1)[:50]]))
    assert files_parsed() == ["a.csv"]
    largest = max((tmp_path / "work/pieces").glob("*-0"), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:-1] + b"?")
    assert files_parsed() == ["b.csv"]
    assert set(files_parsed(sigma=3)) == {"a.csv", "b.csv"}


def test_a_late_fault_leaves_the_store_as_it_was(tmp_path):
    catalog = write_catalog(tmp_path)
    good, bad = (tmp_path / "survey.csv").read_text(), "\n".join([HEADER, *lines(), "11,46,0,oops"])
    for published in (False, True):
        before = sorted(tmp_path.rglob("*"))
        (tmp_path / "survey.csv").write_text(bad)
        with pytest.raises(InputError, match="line 3002"):
            solve_here(catalog)
        assert sorted(tmp_path.rglob("*")) == before and (tmp_path / "out").exists() == published
        (tmp_path / "survey.csv").write_text(good)
        solve_here(catalog)
