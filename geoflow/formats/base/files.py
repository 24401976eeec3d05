"""A file's bytes, through whatever compression surrounds them."""

import bz2
import gzip
import lzma
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any

from geoflow.errors import GeoflowError, InputError
from geoflow.formats.base.limits import EXPANSION_WINDOW, MAX_BYTES, MAX_COLUMNS, MAX_EXPANSION

CHUNK_BYTES = 2**20
_ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\0": lzma.open, b"BZh": bz2.open}
# What marks an archive of several files as one document: a workbook, a shapefile, or a kind that is refused by name.
_PACKAGE = re.compile(r"\[Content_Types\]\.xml|mimetype|.*\.(shp|kml|npy|gdbtable)", re.IGNORECASE)
_DAMAGE = (OSError, EOFError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError)


class File:
    """A local file or folder. ``label`` is its name in messages, and ``head`` the start of its content.

    An archive that is one document, such as a zipped shapefile, stays packed and has ``members``.
    """

    def __init__(self, path: str | os.PathLike[str], label: str | None = None) -> None:
        self.path, self.label = Path(path), label or os.fspath(path)
        self.head, self.is_compressed = b"", False
        self.members: list[str] = []
        if os.path.isdir(self.path):
            return
        with self._open() as (raw, stream):
            self.is_compressed = stream is not raw
            self.size = os.fstat(raw.fileno()).st_size
            self.head = stream.read(2**16)
            if self.is_compressed:
                self.size = self._expanded_size(raw, stream)
        if self.size > MAX_BYTES:
            raise self.error(f"it is beyond the limit of {MAX_BYTES >> 30} GB. Split it")
        if self.is_compressed and self.head.startswith(tuple(_STREAMS)):
            raise self.error("it is compressed twice over. Unpack it once")

    def error(self, problem: str, line: int | None = None) -> InputError:
        """An error that names this file and the line."""
        return fault(self.label if line is None else f"{self.label}, line {line}", problem)

    def chunks(self, start: int = 0, stop: int = MAX_BYTES) -> Iterator[bytes]:
        """The content, or those bytes of it, a megabyte at a time."""
        if not self.head and self.path.is_dir():
            raise self.error("this is a folder. Name a file in it")
        with self._open() as (_, stream):
            stream.seek(start)
            while chunk := stream.read(min(CHUNK_BYTES, stop - start)):
                start += len(chunk)
                yield chunk

    @property
    def plain_name(self) -> str:
        """Without the ending of its compression."""
        return re.sub(r"(?<=.)\.(gz|xz|bz2|zip)$", "", self.path.name, flags=re.IGNORECASE)

    def beside(self, *endings: str) -> "File | None":
        """The file of the same name with one of these endings, in either letter case."""
        stem = self.plain_name.rpartition(".")[0] or self.plain_name
        for ending in (spelled for each in endings for spelled in (each, each.upper())):
            if os.path.isfile(path := self.path.with_name(stem + ending)):
                return File(path, self.label.removesuffix(self.path.name) + path.name)
        return None

    def check_columns(self, count: int, line: int | None = None) -> None:
        if count > MAX_COLUMNS:
            raise self.error(f"the table is beyond the limit of {MAX_COLUMNS:,} columns", line)

    def check_members(self, most: int, advice: str) -> None:
        """Refuse an archive whose members would expand too far. None can exceed the size that it declares."""
        with self.for_library("an archive") as path, zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > min(most, max(EXPANSION_WINDOW, MAX_EXPANSION * self.size)):
            raise self.error(f"it expands to {size >> 20:,} MB, beyond the limit for {advice}")

    def unpacked(self, folder: str | Path) -> Path:
        """The path of the plain content, which is put in that folder if need be."""
        if not self.is_compressed:
            return self.path.absolute()
        path = Path(tempfile.mkdtemp(dir=folder), self.plain_name)
        with self._open() as (_, stream), path.open("wb") as target:
            shutil.copyfileobj(stream, target)
        return path

    @contextmanager
    def for_library(self, kind: str) -> Iterator[Path]:
        """The path of the plain content, for a library whose failures then become our own error."""
        with tempfile.TemporaryDirectory() if self.is_compressed else nullcontext("") as folder:
            path = self.unpacked(folder)
            with library_failures(kind, str(path), self.label):
                yield path

    @contextmanager
    def _open(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        try:
            if os.path.exists(self.path) and not self.path.is_file():
                raise self.error("this is not a regular file. Save the data to one")
            with self.path.open("rb") as raw, self._unpack(raw) as stream:
                yield raw, stream
        except GeoflowError:
            raise
        except FileNotFoundError:
            raise self.error("there is no such file. Check the path") from None
        except PermissionError:
            raise self.error("permission to read it is denied") from None
        except _DAMAGE as error:
            raise self.error(f"it is damaged or cut short ({error}). Copy or download it again") from None

    def _unpack(self, raw: IO[bytes]) -> IO[bytes]:
        start = raw.read(8)
        raw.seek(0)
        for magic, opener in _STREAMS.items():
            if start.startswith(magic):
                return opener(raw)
        if start.startswith(_ZIP):
            archive = zipfile.ZipFile(raw)
            names = [name for name in archive.namelist() if not _is_clutter(name)]
            if len(names) == 1:
                return archive.open(names[0])
            if not any(map(_PACKAGE.fullmatch, names)):
                raise self.error(
                    f"this archive holds {len(names)} files, not one. Unpack it, and name the data"
                )
            self.members = names
            raw.seek(0)
        return raw

    def _expanded_size(self, raw: IO[bytes], stream: IO[bytes]) -> int:
        """Unpack everything once without keeping it, so that a bomb is found before any of it is parsed."""
        size, mark, consumed = len(self.head), 0, 0
        while size <= MAX_BYTES and (chunk := stream.read(CHUNK_BYTES)):
            size += len(chunk)
            if size - mark >= EXPANSION_WINDOW:
                if size - mark > MAX_EXPANSION * (raw.tell() - consumed):
                    raise self.error(
                        f"it expands beyond the limit of {MAX_EXPANSION} times its size. "
                        "If it really is data, unpack it first"
                    )
                mark, consumed = size, raw.tell()
        return size


def fault(where: str, problem: str) -> InputError:
    """An error as one sentence or more, after the place that it concerns."""
    return InputError(f"{where}: {problem}{'' if problem.endswith('?') else '.'}")


@contextmanager
def library_failures(kind: str, path: str, label: str) -> Iterator[None]:
    """Report whatever fails inside the block as a fault of the file."""
    try:
        yield
    except GeoflowError:
        raise
    except Exception as error:  # Libraries raise every kind of error on a damaged file.
        reason = str(error).replace(path, label)[:200]
        raise fault(label, f"it cannot be read as {kind} ({reason}). Is it damaged or cut short?") from None


def _is_clutter(name: str) -> bool:
    return name.endswith(("/", ".DS_Store")) or name.startswith("__MACOSX/")
