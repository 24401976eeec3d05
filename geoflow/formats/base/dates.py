"""Times, as people write them in the cells of a table. A time without a zone is taken as UTC."""

import datetime
import math
import re
from typing import Any

import numpy as np

from geoflow.formats.base.cells import CellError, is_missing, tidy
from geoflow.formats.base.text import plain_number
from geoflow.geodesy.arrays import Floats

DAY = 86_400.0
_SPREADSHEET_1970 = 25_569
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"t?(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(?:z|utc|gmt|([-+])(\d\d):?(\d\d)?)?$"
)
_NUMERIC_DATE = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)\b")
# No yyyymmdd has 19 or 20 for its month.
_YEAR_LAST = re.compile(r"^(\d\d?)(\d\d)((?:19|20)\d\d)(?:\.0*)?$")
_UNREADABLE = "is not a date or a time. Write it as 2024-01-31 14:30:00, or as seconds"


class TimeReader:
    """Reads one column as seconds: since 1970 for dates, since midnight for times of day.

    Bare numbers are multiplied by ``scale``. In a column of dates they are yyyymmdd or a spreadsheet's days.
    """

    def __init__(self, *, scale: float = 1.0, holds_dates: bool = False) -> None:
        self.scale, self.holds_dates = scale, holds_dates
        self.day_first: set[bool] = set()

    def read(self, cells: Any) -> Floats:
        if isinstance(cells, np.ndarray) and cells.dtype.kind == "M":
            return (cells - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        if isinstance(cells, np.ndarray) and cells.dtype.kind == "f" and not self.holds_dates:
            return cells * self.scale
        texts = [tidy(cell) for cell in cells]
        if self.holds_dates:
            spelled = {text: _YEAR_LAST.sub(r"\1/\2/\3", text) for text in set(texts)}
            texts = [spelled[text] for text in texts]
        distinct = dict.fromkeys(texts, math.nan)
        for date in filter(None, map(_NUMERIC_DATE.match, distinct)):
            if max(int(date[1]), int(date[3])) > 12 or date[2] == ".":
                self.day_first.add(int(date[3]) <= 12)
        for text in distinct:
            try:
                distinct[text] = math.nan if is_missing(text) or text == "nat" else self._seconds(text)
            except (ValueError, OverflowError) as error:
                problem = error if isinstance(error, CellError) else CellError(_UNREADABLE)
                problem.index = texts.index(text)
                raise problem from None
        return np.array([distinct[text] for text in texts])

    def _seconds(self, text: str) -> float:
        if re.fullmatch(r"[-+]?\d*[.,]?\d+([ed][-+]?\d+)?", text):
            number = plain_number(text)
            if not self.holds_dates:
                return number * self.scale
            if 10_000 < number < 100_000:
                return (number - _SPREADSHEET_1970) * DAY
            return _midnight(int(number) // 10_000, int(number) // 100 % 100, int(number) % 100)
        if re.fullmatch(r"\d{8}t\d{4,6}z?", text):
            return datetime.datetime.fromisoformat(text.upper()).replace(tzinfo=datetime.UTC).timestamp()
        clock = _CLOCK.search(text)
        date = text[: clock.start()].strip(" ,") if clock else text
        return (self._date(date) if date else 0.0) + (_time_of_day(clock) if clock else 0.0)

    def _date(self, text: str) -> float:
        if date := _NUMERIC_DATE.fullmatch(text):
            first, second = int(date[1]), int(date[3])
            if first != second and len(self.day_first) != 1:
                raise CellError(
                    "is ambiguous: the day or the month may come first. Write dates as 2024-01-31"
                )
            day, month = (first, second) if True in self.day_first else (second, first)
            return _midnight(_year(date[4]), month, day)
        months = [index for index, name in enumerate(_MONTHS, 1) if name in text]
        numbers = re.findall(r"\d+", text)
        if len(months) == 1 and len(numbers) == 2:
            year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
            return _midnight(_year(year), months[0], int(day))
        if not re.fullmatch(r"\d{4}\D\d\d?\D\d\d?日?", text):
            raise CellError(_UNREADABLE)
        return _midnight(*map(int, numbers))


def _year(digits: str) -> int:
    return int(digits) if len(digits) > 2 else 1950 + (int(digits) - 50) % 100


def _midnight(year: int, month: int, day: int) -> float:
    return datetime.datetime(year, month, day, tzinfo=datetime.UTC).timestamp()


def _time_of_day(clock: re.Match[str]) -> float:
    hour, minute, second = int(clock[1]), int(clock[2]), plain_number(clock[3] or "0")
    if hour > 24 or minute > 59 or second >= 61:
        raise CellError(_UNREADABLE)
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4] == "pm")
    zone = int(f"{clock[5]}1") * (int(clock[6]) * 60 + int(clock[7] or 0)) if clock[5] else 0
    return hour * 3600 + (minute - zone) * 60 + second
