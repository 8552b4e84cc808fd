"""Reading a column of dates or years, whose cells together show the order of day and month."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from pertq.errors import InputError
from pertq.reading.amounts import BLANKS
from pertq.reading.grid import Entry
from pertq.support.arguments import shown, tidy

_EARLIEST, _LATEST = 1800, 2200
_SERIALS, _SERIAL_ZERO = range(10_000, 80_000), date(1899, 12, 30)
_TIME = re.compile(
    r"(?:[t ,]+|^)\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)? ?"
    r"(z|utc|gmt|[a-z]{1,3}t)? ?([-+]\d\d(:?\d\d)?)?(?!\d)"
)
_FILLER = re.compile(
    r"(?<=\d)(st|nd|rd|th|er)\b|\b(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?\b|\b(of|de)\b|^fy"
)
# How each month's name starts in English, German, French, Spanish, Italian, Dutch and Danish.
_MONTHS = (
    "jan ene gen|feb fev|mar mrz maa mrt|apr avr abr|may mai mag mei maj|jun juin giu|"
    "jul juil lug|aug aou ago|sep set|oct okt ott|nov|dec dez dic"
)


class When(NamedTuple):
    """A year, and the earliest and latest moment in it that a cell may mean, as fractions."""

    year: int
    start: float = 0.0
    end: float = 1.0


def _when(year: int, month: int | None = None, day: int | None = None) -> When | None:
    if year < 100:  # the most recent such year, give or take plans for the next
        year += 2000 if year + 2000 <= date.today().year + 1 else 1900
    if not _EARLIEST <= year <= _LATEST or not (month is None or 1 <= month <= 12):
        return None
    if month is None:
        return When(year)
    if day is None:
        return When(year, (month - 1) / 12, month / 12)
    try:
        passed = date(year, month, day).timetuple().tm_yday
    except ValueError:
        return None
    return When(year, (passed - 1) / 366, min(passed / 365, 1.0))


def _from_number(number: float) -> When | None:
    if int(number) in _SERIALS:  # a spreadsheet's date that has lost its format
        return _when(*(_SERIAL_ZERO + timedelta(int(number))).timetuple()[:3])
    whole = int(number)
    if whole != number or whole < 0:
        return None
    if whole > 10**7:
        return _when(whole // 10**4, whole // 100 % 100, whole % 100)
    return _when(whole // 100, whole % 100) if whole > 10**5 else _when(whole)


@lru_cache(maxsize=2**15, typed=True)
def meanings(cell: Entry) -> tuple[When | None, ...]:
    """What a cell means read day first, month first and year first; None where it cannot be."""
    if isinstance(cell, datetime):
        return (_when(cell.year, cell.month, cell.day),) * 3
    if isinstance(cell, int | float) and not isinstance(cell, bool) and abs(cell) < 1e9:
        return (_from_number(cell),) * 3
    if not isinstance(cell, str) or len(cell) > 60:
        return (None,) * 3
    text = unicodedata.normalize("NFD", tidy(cell).casefold()).encode("ascii", "replace").decode()
    text = _FILLER.sub(" ", _TIME.sub(" ", re.sub(r"(?<=[a-z])\?", "", text))).strip(" '")
    if re.fullmatch(r"\d{1,8}([.,]0+)?|\d{5}[.,]\d+", text):
        return (_from_number(float(text.replace(",", "."))),) * 3
    if quarter := re.fullmatch(r"(\d{4})\W?q([1-4])|q([1-4])\W?(\d{4})", text):
        year, part = int(quarter[1] or quarter[4]), int(quarter[2] or quarter[3])
        return (When(year, (part - 1) / 4, part / 4),) * 3
    return _from_parts(re.findall(r"\d+|[a-z]+", text))


def _from_parts(parts: list[str]) -> tuple[When | None, ...]:
    digits = [part for part in parts if part.isdigit()]
    numbers, words = [int(part) for part in digits], [part for part in parts if part.isalpha()]
    if len(words) > 1 or len(parts) not in (2, 3):
        return (None,) * 3
    year_first = len(digits[0]) == 4
    if words:
        starts = [tuple(names.split()) for names in _MONTHS.split("|")]
        month = next((i for i, names in enumerate(starts, 1) if words[0].startswith(names)), 0)
        year, *day = numbers if year_first else numbers[::-1]
        return (_when(year, month, *day),) * 3
    if year_first:
        return (_when(*numbers),) * 3
    if len(numbers) == 2:
        return (_when(numbers[1], numbers[0]) if len(digits[1]) == 4 else None,) * 3
    a, b, c = numbers
    return _when(c, b, a), _when(c, a, b), _when(a, b, c) if len(digits[2]) <= 2 else None


def is_blank(cell: Entry) -> bool:
    return isinstance(cell, str) and cell.casefold() in BLANKS


def read_dates(cells: Sequence[Entry], place: Callable[[int], str]) -> list[When | None]:
    """When each loss happened, or None for a blank."""
    rows = [row for row, cell in enumerate(cells) if not is_blank(cell)]
    table = [meanings(cells[row]) for row in rows]
    for row, options in zip(rows, table, strict=True):
        if not any(options):
            raise InputError(f"{place(row)}: {shown(cells[row])} is not a date; write 2024-03-31")
    readings = [[when for when in column if when] for column in zip(*table, strict=True)]
    complete = [reading for reading in readings if len(reading) == len(rows)]
    if rows and not complete:
        # Day and month change places from row to row. The year, which is what counts, does not.
        complete = [[When(next(when.year for when in options if when)) for options in table]]
    dates: list[When | None] = [None] * len(cells)
    for row, when in zip(rows, _settled(complete, cells, rows, place), strict=True):
        dates[row] = when
    return dates


def _settled(
    readings: list[list[When]], cells: Sequence[Entry], rows: list[int], place: Callable[[int], str]
) -> list[When]:
    """The year comes last, unless that scatters it over decades as days would be."""
    if not readings:
        return []
    spans = [max(reading).year - min(reading).year for reading in readings]
    years = [when.year for when in readings[0]]
    likely = [
        reading
        for reading, span in zip(readings, spans, strict=True)
        if 2 * span + 2 < spans[0] or [when.year for when in reading] == years
    ]
    settled = []
    for row, options in zip(rows, zip(*likely, strict=True), strict=True):
        if len({when.year for when in options}) > 1:
            raise InputError(
                f"{place(row)}: the year of {shown(cells[row])} is ambiguous; write four digits"
            )
        start, end = min(when.start for when in options), max(when.end for when in options)
        settled.append(When(options[0].year, start, end))
    return settled
