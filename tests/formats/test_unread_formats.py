"""A format that is not read is named, with a way to convert it."""

import io
import pickle
import struct
import tarfile
import zipfile

import numpy as np
import pytest
from scipy.io import savemat
from support.saved_files import rows_of, save

from geoflow.errors import InputError
from geoflow.formats.reading import read_model, read_table


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def archive(*names):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w") as opened:
            for name in names:
                opened.writestr(name, "1,2,3")

    return written(write)


def tar(buffer):
    with tarfile.open(fileobj=buffer, mode="w:gz") as opened:
        opened.addfile(tarfile.TarInfo("survey.csv"))


FILES = {
    "Excel": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600),
    "Geosoft database": b"!CBD" + bytes(600),
    "Geosoft grid": struct.pack("<5i2d", 4, 2, 50, 49, 1, 1.0, 1.0) + bytes(600),
    "MATLAB": written(lambda buffer: savemat(buffer, {"g": [1.0]})),
    "Access": b"\0\1\0\0Standard Jet DB" + bytes(600),
    "dBASE": b"\x03\x7c\x01\x1f" + bytes(28) + b"GRAVITY\0\0\0\0N" + bytes(40),
    "SEG-Y": "C 1 CLIENT".ljust(3200).encode("cp500"),
    "tar": written(tar),
    "NumPy array": written(lambda buffer: np.save(buffer, [1.0])),
    "NumPy arrays": written(lambda buffer: np.savez(buffer, a=[1.0], b=[2.0])),
    "pickle": pickle.dumps({"lon": [1.0]}),
    "Word": archive("[Content_Types].xml", "word/document.xml"),
    "OpenDocument": archive("mimetype", "content.xml"),
    "KMZ": archive("doc.kml", "icon.png"),
    "KML": '<?xml version="1.0"?>\n<kml xmlns="">',
    "GPX": '\ufeff<?xml version="1.0"?>\n<gpx version="1.1">',
    "virtual layer": "<OGRVRTDataSource><OGRVRTLayer/></OGRVRTDataSource>",
    "web page": "\n<!DOCTYPE html>\n<html>1 2 3\n4 5 6",
    "not GeoJSON": '[{"lon": 1, "lat": 2}]',
    "Git LFS": "version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12345\n",
    "Scintrex": "\n/\tCG-5 SURVEY\n/\tSurvey name:\tA\n/--LAT--LONG--ALT--GRAV.\nLine 1\n45.1 3.2 100 4321.123\n",
}


@pytest.mark.parametrize("name", FILES)
def test_named_in_the_refusal(tmp_path, name):
    with pytest.raises(InputError, match=f"^survey: this is [^.]*{name}.*does not read. [A-Z]"):
        read_table(save(tmp_path, FILES[name]), label="survey")


def test_a_pointer_in_place_of_a_model(tmp_path):
    with pytest.raises(InputError, match="git lfs pull"):
        read_model(save(tmp_path, FILES["Git LFS"]))


@pytest.mark.parametrize(
    "title", ["/ Measured with a CG-5 survey meter", "# SCINTREX V5 AUTOGRAV", "LASF survey"]
)
def test_a_table_that_only_mentions_a_format_is_read(tmp_path, title):
    assert rows_of(save(tmp_path, f"{title}\nlon lat g\n3 45 7\n"))["value"] == [7]
