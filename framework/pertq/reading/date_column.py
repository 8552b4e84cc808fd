"""Reading a column of dates, whose cells together show their order and which ones are missing."""

import re
from collections.abc import Callable, Collection, Sequence
from datetime import date, datetime, time, timedelta
from itertools import pairwise

from pertq.errors import InputError
from pertq.reading.dates import SERIALS, When, is_blank, meanings
from pertq.reading.grid import Entry
from pertq.support.arguments import shown

# What databases store for "no date": zeros, or the first or last year that they can hold.
_NO_DATE = re.compile(r"[0\W]+|(.*\D)?(0001|1753|1900|2999|3000|9999)(\D.*)?|9{6,}|-1|-9+")
# The years in which the calendars of common programs start or end.
_EPOCHS = {1800, 1899, 1900, 1901, 1904, 1960, 1969, 1970, 1980, 2000}
_MONTH_AND_TWO_DIGITS = re.compile(r"[^\W\d]+\W+(\d\d)")
_DAY_NUMBER = re.compile(r"\d{4,5}(\.\d+)?")
_WHOLE = re.compile(r"(\d{1,7})(\.0*)?")
YEARS_IN_DOUBT = "SAS and Stata count from 1960, which would make them ten years earlier"


def read_dates(
    cells: Sequence[Entry], place: Callable[[int], str], notes: list[str]
) -> list[When | None]:
    """When each loss happened, or None for a blank or a placeholder."""
    filled = [cell for cell in dict.fromkeys(cells) if not is_blank(cell)]
    # Next to the year 1 or 99, a zero is a year as well.
    years = {0, "0"} if {1, "1", 99, "99"}.intersection(filled) else set()
    placeholders = [cell for cell in filled if cell not in years and _is_no_date(cell)]
    distinct = [cell for cell in filled if cell in years or not _is_no_date(cell)]

    def refuse(cell: Entry, cause: str) -> InputError:
        return InputError(f"{place(cells.index(cell))}: {cause.format(shown(cell))}")

    dates = _from_day_numbers(distinct, notes) or distinct
    for cell in dates:
        if not any(meanings(cell)):
            raise refuse(cell, "{} is not a date with a year; write 2024-03-31")
    if _may_be_days(distinct):
        raise refuse(distinct[0], "{} may be a day or a year; write years with four digits")
    known = dict(zip(distinct, _settled(dates, refuse), strict=True))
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


def read_numbered_years(cells: Sequence[Entry], notes: list[str]) -> list[When | None] | None:
    """Years that are counted from 1, as simulated ones are; None if the cells are anything else.

    Two digits are a calendar year unless that reading spans more years, as 1 to 50 would.
    """
    numbers = {cell: _WHOLE.fullmatch(str(cell)) for cell in set(cells) if not is_blank(cell)}
    years = {cell: int(match[1]) for cell, match in numbers.items() if match}
    if not years or len(years) < len(numbers):
        return None
    distinct = set(years.values())
    shift, last = int(0 in distinct), max(distinct)
    if last <= 99:
        dated = [when.year for year in distinct if (when := meanings(year)[0])]
        if max(dated) - min(dated) < last + shift:
            return None
    elif min(distinct - {0}) > 2200 or _mostly_calendar(list(map(years.get, cells))):
        return None
    notes.append(f"the years were taken as numbered from {1 - shift}, not as those of a calendar")
    return [When(years[cell] + shift) if cell in years else None for cell in cells]


def _mostly_calendar(years: list[int | None]) -> bool:
    """A slip such as 202 or 20019 leaves the other years as they are."""
    known = list(filter(None, years))
    return sum(1800 <= year <= 2200 for year in known) > len(known) / 2


def _from_day_numbers(cells: list[Entry], notes: list[str]) -> list[Entry]:
    """The dates, if the cells count days as R, SAS, Stata or mainframes do; otherwise nothing.

    Read as a spreadsheet's serial numbers, the first three would all lie sixty years in the past.
    """
    if not cells or not all(_DAY_NUMBER.fullmatch(str(cell)) for cell in cells):
        return []
    numbers = [int(float(str(cell))) for cell in cells]
    years, days_of_year = zip(*(divmod(number, 1000) for number in numbers), strict=True)
    if len(cells) >= 15 and len(set(years)) > 2 and all(0 < day <= 366 for day in days_of_year):
        notes.append(f"dates such as {cells[0]} were taken for a year and a day of it, as YYDDD")
        return [datetime.strptime(f"{number:05}", "%y%j") for number in numbers]
    days = list(map(timedelta, numbers))
    origins = [year for year in (1970, 1960) if date(year, 1, 1) + max(days) <= date.today()]
    if not origins or max(days).days < SERIALS.start or min(days).days <= 2200:  # those are years
        return []
    dates = [datetime(origins[0], 1, 1) + day for day in days]
    who, doubt = ("R does", f"; {YEARS_IN_DOUBT}") if origins[1:] else ("SAS and Stata do", "")
    notes.append(
        f"dates such as {cells[0]} were taken to count days from {origins[0]}, as {who}, and so "
        f"run from {min(dates).year} to {max(dates).year}{doubt}"
    )
    return [*dates]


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
    """Placeholders such as 1900-01-01: New Year in an epoch or the future, far from other dates."""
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
    """Each cell's date, in an order of day, month and year that suits the whole column.

    The year is taken to come last. It is in doubt if read first it would span far fewer years.
    """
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
