import csv
import io
import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geoflow.errors import InputError
from geoflow.formats.export.table import write_csv


def written(columns, **dialect):
    stream = io.StringIO(newline="")
    write_csv(stream, columns)
    return list(csv.reader(io.StringIO(stream.getvalue(), newline=""), **dialect))


@given(st.lists(st.floats(allow_nan=False), min_size=1))
def test_numbers_keep_every_bit(numbers):
    assert [float(row[0]).hex() for row in written({"x": numbers})[1:]] == [x.hex() for x in numbers]


def test_missing_values_are_empty_and_other_types_are_plain():
    columns = {"a": [np.nan, -1.5], "b": np.float32([0.1, np.nan]), "c": [1, -2], "d": [None, -3.0]}
    assert written(columns) == [["a", "b", "c", "d"], ["", "0.1", "1", ""], ["-1.5", "", "-2", "-3.0"]]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", "\r=1", "  =1"])
def test_text_never_starts_a_formula(text):
    assert written({text: [text]}) == [["'" + text]] * 2


@pytest.mark.parametrize("text", ['a,"b"', "two\nlines", "Zürich; =1"])
def test_other_text_comes_back_as_it_was(text):
    assert written({"name": [text]})[1] == written({"name": [text]}, delimiter=";")[1] == [text]


def test_long_tables_keep_their_order(tmp_path):
    write_csv(tmp_path / "new" / "long.csv", {"n": np.arange(120_001)})
    assert (tmp_path / "new" / "long.csv").read_text().split() == ["n", *map(str, range(120_001))]


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "out.csv").write_text("old")
    with pytest.raises(ValueError, match="differ in length"):
        write_csv(path, {"a": [1], "b": [1, 2]})
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["out.csv"]


def test_links_and_permissions_survive(tmp_path):
    (real := tmp_path / "real.csv").touch(0o600)
    (link := tmp_path / "link.csv").symlink_to(real)
    write_csv(link, {"a": [1]})
    assert link.is_symlink()
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("a\n1\n", 0o600)


def test_a_pipe_is_written_to(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=write_csv, args=(pipe, {"a": [1]}), daemon=True).start()
    assert pipe.read_text() == "a\n1\n"
    assert pipe.is_fifo()


def test_an_impossible_path_is_bad_input(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a folder"):
        write_csv(tmp_path, {"a": [1]})
    with pytest.raises(InputError, match="Cannot write .*out.csv"):
        write_csv(tmp_path / "file" / "out.csv", {"a": [1]})


def test_the_writer_imports_nothing_heavy():
    code = "import sys, geoflow.formats.export.table; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "xarray", "zarr", "rasterio", "scipy", "fsspec", "matplotlib"} & set(loaded)
