"""Excel workbooks, through openpyxl. ``variable`` names the sheet."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

from geoflow.formats.base.cells import looks_numeric
from geoflow.formats.base.contents import Batch, Request, Sheet
from geoflow.formats.base.files import File
from geoflow.formats.base.limits import MAX_SPREADSHEET_BYTES
from geoflow.formats.tables.delimited import batch_of_rows
from geoflow.formats.tables.extent import SAMPLE_ROWS, Row, filled_width, find_extent, names_coordinates
from geoflow.formats.tables.sparse import sample_late_columns

_MAX_ROWS = 2**20


def recognise(file: File, request: Request) -> bool:
    others = ("word/", "ppt/", "xl/workbook.bin")
    return "[Content_Types].xml" in file.members and not any(name.startswith(others) for name in file.members)


def read(file: File, request: Request) -> Sheet:
    file.check_members(MAX_SPREADSHEET_BYTES, "a workbook. Save it as CSV")
    with _workbook(file) as book:
        samples = {sheet.title: list(islice(_rows(sheet), SAMPLE_ROWS)) for sheet in book.worksheets}
    titles = [title for title, rows in samples.items() if any(_holds_numbers(cells) for _, cells in rows)]
    if not titles or request.variable not in (None, *titles):
        named = f" {request.variable!r}" if request.variable else ""
        raise file.error(f"it has no sheet{named} with rows of data. Its sheets are {list(samples)}")
    # A cover sheet may hold a few numbers too.
    plain = [title for title in titles if any(names_coordinates(cells) for _, cells in samples[title])]
    title = request.variable or (plain or titles)[0]
    rows = list(_padded(samples[title], max(len(cells) for _, cells in samples[title])))
    extent = find_extent(rows, [], file)
    if len(titles) > 1 and not request.variable:
        extent.notes.append(
            f"{file.label} has {len(titles)} sheets. {title!r} is read: `variable` names another."
        )
    skipped: Counter[str] = Counter()

    def batches(wanted: Mapping[int, bool]) -> Iterator[Batch]:
        with _workbook(file) as book:
            below = (row for row in _rows(book[title]) if row[0] >= extent.start)
            data = extent.data_rows(_padded(below, extent.width), file, skipped)
            while some := list(islice(data, 50_000)):
                yield batch_of_rows(some, wanted)

    first_rows = [cells[: extent.width] for number, cells in rows if number >= extent.start]
    sheet = Sheet(extent.names, first_rows, batches, "row", notes=extent.notes, skipped=skipped, title=title)
    return sample_late_columns(sheet, request)


@contextmanager
def _workbook(file: File) -> Iterator[Any]:
    import openpyxl

    with file.for_library("an Excel workbook") as path, path.open("rb") as stream:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        with closing(book):
            yield book


def _rows(sheet: Any) -> Iterator[Row]:
    """The rows that are not empty."""
    sheet.reset_dimensions()  # Some programs write a wrong size, which would cut the table.
    for number, values in enumerate(islice(sheet.iter_rows(values_only=True), _MAX_ROWS), 1):
        cells = ["" if value is None else value for value in values]
        if width := filled_width(cells):
            yield number, cells[:width]


def _padded(rows: Iterable[Row], width: int) -> Iterator[Row]:
    return ((number, [*cells, *[""] * (width - len(cells))]) for number, cells in rows)


def _holds_numbers(cells: Sequence[Any]) -> bool:
    return sum(map(looks_numeric, cells)) > 1
