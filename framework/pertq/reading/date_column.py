"""Reading a column of dates, whose cells together show their order and which ones are missing."""

import re
from collections.abc import Callable, Collection, Sequence
from datetime import date, time
from itertools import pairwise

from pertq.errors import InputError
from pertq.reading.dates import When, is_blank, meanings
from pertq.reading.grid import Entry
from pertq.support.arguments import shown

# What databases store for "no date": zeros, or the first or last year that they can hold.
_NO_DATE = re.compile(r"[0\W]+|(.*\D)?(0001|1753|1900|2999|3000|9999)(\D.*)?|9{6,}|-1|-9+")
# The years in which the calendars of common programs start or end.
_EPOCHS = {1800, 1899, 1900, 1901, 1904, 1960, 1969, 1970, 1980, 2000}
_MONTH_AND_TWO_DIGITS = re.compile(r"[^\W\d]+\W+(\d\d)")


def read_dates(
    cells: Sequence[Entry], place: Callable[[int], str], notes: list[str]
) -> list[When | None]:
    """When each loss happened, or None for a blank or a placeholder."""
    first_rows: dict[Entry, int] = {}
    for row, cell in enumerate(cells):
        first_rows.setdefault(cell, row)
    filled = [cell for cell in first_rows if not is_blank(cell)]
    # Next to the year 1 or 99, a zero is a year as well.
    years = {0, "0"} if first_rows.keys() & {1, "1", 99, "99"} else set()
    placeholders = [cell for cell in filled if cell not in years and _is_no_date(cell)]
    distinct = [cell for cell in filled if cell in years or not _is_no_date(cell)]

    def refuse(cell: Entry, cause: str) -> InputError:
        return InputError(f"{place(first_rows[cell])}: {cause.format(shown(cell))}")

    for cell in distinct:
        if not any(meanings(cell)):
            raise refuse(cell, "{} is not a date with a year; write 2024-03-31")
    if _may_be_days(distinct):
        raise refuse(distinct[0], "{} may be a day or a year; write years with four digits")
    known = dict(zip(distinct, _settled(distinct, refuse), strict=True))
    placeholders += _stranded(known)
    for cell in placeholders:
        known.pop(cell, None)
    for cell in placeholders[:3]:
        count = cells.count(cell)
        notes.append(
            f"{str(cell).removesuffix(' 00:00:00')} was taken for a placeholder, that is a missing "
            f"date, in {count:,} row{'s' * (count > 1)}"
        )
    return [known.get(cell) for cell in cells]


def _is_no_date(cell: Entry) -> bool:
    if cell in (0, "0", time()):
        return True
    return not any(meanings(cell)) and bool(_NO_DATE.fullmatch(str(cell)))


def _may_be_days(cells: list[Entry]) -> bool:
    """In Jan-14 the number is a year only if the column's numbers lie close, as years do."""
    matches = [_MONTH_AND_TWO_DIGITS.fullmatch(str(cell)) for cell in cells]
    numbers = {int(match[1]) for match in matches if match}
    may_be = bool(numbers) and all(matches) and min(numbers) >= 1 and max(numbers) <= 31
    return may_be and not are_close_years(numbers)


def are_close_years(numbers: Collection[float]) -> bool:
    """Whether distinct numbers of two digits are a run of years, rather than days or months."""
    if not numbers or any(number % 1 or number > 99 for number in numbers):
        return False
    span, latest = max(numbers) - min(numbers) + 1, date.today().year % 100 + 1
    if max(numbers) > 31:
        return min(numbers) > 31 and len(numbers) >= 0.7 * span
    return 12 < max(numbers) <= latest and 0.7 * span <= len(numbers) <= 20


def _stranded(known: dict[Entry, When]) -> list[Entry]:
    """The cells at the turn of an epoch or of a far future year, with no other date near."""
    suspects = {
        cell: when.year
        for cell, when in known.items()
        if (when.year in _EPOCHS or when.year > date.today().year + 1)
        and (when.first <= 2 or when.last >= 364)
    }
    years = sorted({when.year for cell, when in known.items() if cell not in suspects})
    if not years:
        return []
    reach = 2 * max((b - a for a, b in pairwise(years)), default=1) + 1
    return [c for c, year in suspects.items() if not years[0] - reach <= year <= years[-1] + reach]


def _settled(cells: list[Entry], refuse: Callable[[Entry, str], InputError]) -> list[When]:
    """The year comes last, unless that scatters it over decades as days would be."""
    if not cells:
        return []
    table = [meanings(cell) for cell in cells]
    readings = [list(filter(None, column)) for column in zip(*table, strict=True) if all(column)]
    if not readings:
        # Day and month change places from row to row. The year, which is what counts, does not.
        return [When(next(when.year for when in options if when)) for options in table]
    spans = [max(reading).year - min(reading).year for reading in readings]
    years = [when.year for when in readings[0]]
    likely = [
        reading
        for reading, span in zip(readings, spans, strict=True)
        if 2 * span + 2 < spans[0] or [when.year for when in reading] == years
    ]
    settled = []
    for cell, options in zip(cells, zip(*likely, strict=True), strict=True):
        if len({when.year for when in options}) > 1:
            raise refuse(cell, "the year of {} is ambiguous; write four digits")
        first, last = min(when.first for when in options), max(when.last for when in options)
        settled.append(When(options[0].year, first, last))
    return settled
