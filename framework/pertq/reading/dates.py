"""What one cell may mean as a date or a year."""

import re
import unicodedata
from calendar import monthrange
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from pertq.reading.grid import Entry
from pertq.reading.words import BLANKS
from pertq.support.arguments import tidy

SERIALS = range(10_000, 80_000)  # a spreadsheet's dates that have lost their format
# Seconds and milliseconds since 1970. Larger numbers may be a date and an hour, as 1998033114.
TIMESTAMPS = range(3 * 10**8, 19 * 10**8), range(3 * 10**11, 19 * 10**11)

_EARLIEST, _LATEST = 1800, 2200
_SERIAL_ZERO = date(1899, 12, 30)
_TIME = re.compile(
    r"(?:[t ,]+|^|(?<=\d{4}):)\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)? ?"
    r"(z|utc|gmt|[a-z]{1,3}t)? ?([-+]\d\d(:?\d\d)?)?(?!\d)"
)
# The time as Oracle and Db2 export it: 12.30.00.000000 PM.
_DOTTED_TIME = re.compile(r"(?<=\d)[ -]\d\d\.\d\d\.\d\d(\.\d+)?( [ap]m)?$")
_FILLER = re.compile(
    r"(?<=\d)(st|nd|rd|th|er)\b|\b(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?\b"
    r"|\b(of|de)\b|^(fy|ay|cy|uy|py|gj)"
)
# The "-5" of "March 3-5, 2020" and "3-5 March 2020". A dash that is not ASCII has become "?".
_LAST_DAY = re.compile(r"(?<=\d)[-?]\d\d?(?=, \d{4}$| [a-z]+ \d{4}$)")
# 2024-Q1, H2 2024, Q3 24, 2024M03.
_MONTHS_IN = {"m": 1, "q": 3, "h": 6}
_YEAR_AND_PART = re.compile(r"(?P<year>\d{4})\W?(?P<kind>[mqh])(?P<part>\d\d?)")
_PART_AND_YEAR = re.compile(r"(?P<kind>[qh])(?P<part>\d)(\W{1,2}|(?=\d{4}))(?P<year>\d\d|\d{4})")
# In English, German, French, Spanish, Italian, Dutch, Portuguese and Scandinavian, unaccented.
_MONTHS = (
    "january januari janvier janner janeiro enero gennaio",
    "february februari fevrier febrero febbraio fevereiro",
    "march marzo maerz mrz mars maart mrt marco marts",
    "april aprile avril abril",
    "mayo maio maggio mei maj",
    "june junio juin giugno junho",
    "july julio juillet luglio julho",
    "augustus augusti aout agosto",
    "september septembre septiembre settembre setembro",
    "october octobre octubre oktober ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro desember",
)
_MONTH_BY_START = {
    name[:length]: month
    for month, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
}


class When(NamedTuple):
    """A year, and the first and last of its days, counted from 1, that a cell may mean."""

    year: int
    first: int = 1
    last: int = 366


# A cell read day first, month first, year first and as a fiscal year; None where it cannot be.
Meanings = tuple[When | None, ...]


def _in_any_order(when: When | None) -> Meanings:
    return (when,) * 4


def _when(year: int, month: int | None = None, day: int | None = None) -> When | None:
    if year < 100:  # the most recent such year, give or take plans for the next
        year += 2000 if year + 2000 <= date.today().year + 1 else 1900
    if not _EARLIEST <= year <= _LATEST or not (month is None or 1 <= month <= 12):
        return None
    if month is None:
        return When(year)
    before, length = date(year, month, 1).timetuple().tm_yday - 1, monthrange(year, month)[1]
    if day is None:
        return When(year, before + 1, before + length)
    return When(year, before + day, before + day) if 1 <= day <= length else None


def _from_number(number: float) -> Meanings:
    # 31032024 has its year last. It cannot pass for 20240331, since no month is 19 or 20.
    if 10**6 < number < 10**8 and not number % 1 and 1900 <= number % 10**4 < 2100:
        text = f"{number:08.0f}"
        return _from_digits([text[:2], text[2:4], text[4:]], None)
    return _in_any_order(_only_meaning(number))


def _only_meaning(number: float) -> When | None:
    if int(number) in SERIALS:
        return _when(*(_SERIAL_ZERO + timedelta(int(number))).timetuple()[:3])
    whole = int(number)
    for span, in_a_day in zip(TIMESTAMPS, (86_400, 86_400_000), strict=True):
        if whole in span and set(str(whole)) != {"9"}:  # nines stand for "no date"
            return _when(*(date(1970, 1, 1) + timedelta(whole // in_a_day)).timetuple()[:3])
    if _EARLIEST <= whole <= _LATEST:  # its fraction may be a part of the year, or a month
        return When(whole)
    if whole != number or whole < 0:
        return None
    if whole > 10**7:
        return _when(whole // 10**4, whole // 100 % 100, whole % 100)
    return _when(whole // 100, whole % 100) if whole > 10**5 else _when(whole)


@lru_cache(maxsize=2**15, typed=True)
def meanings(cell: Entry) -> Meanings:
    if isinstance(cell, datetime):
        return _in_any_order(_when(cell.year, cell.month, cell.day) if cell.year > 99 else None)
    if isinstance(cell, int | float) and not isinstance(cell, bool) and abs(cell) < 1e13:
        return _from_number(cell)
    if not isinstance(cell, str) or len(cell) > 60:
        return _in_any_order(None)
    text = unicodedata.normalize("NFD", tidy(cell).casefold()).encode("ascii", "replace").decode()
    text = _DOTTED_TIME.sub("", re.sub(r"(?<=[a-z])\?", "", text))  # an accent has become "?"
    text = _FILLER.sub(" ", _TIME.sub(" ", text)).strip(" '")
    if re.fullmatch(r"\d{1,13}([.,]0+)?|\d{5}[.,]\d+|\d{4}[.,](1[3-9]|[2-9]\d|\d{3,})", text):
        return _from_number(float(text.replace(",", ".")))
    if period := _YEAR_AND_PART.fullmatch(text) or _PART_AND_YEAR.fullmatch(text):
        year, months = int(period["year"]), _MONTHS_IN[period["kind"]]
        end = months * int(period["part"])
        first, last = _when(year, end - months + 1), _when(year, end)
        return _in_any_order(first and last and first._replace(last=last.last))
    parts = re.findall(r"\d+|[a-z]+", _LAST_DAY.sub("", text))
    words = [part for part in parts if part.isalpha()]
    if len(words) > 1 or len(parts) not in (2, 3):
        return _in_any_order(None)
    digits = [part for part in parts if part.isdigit()]
    if words:
        return _in_any_order(_with_month(text, _MONTH_BY_START.get(words[0], 0), digits))
    return _from_digits(digits, _fiscal_year(text))


def _with_month(text: str, month: int, digits: list[str]) -> When | None:
    year, *day = map(int, digits if len(digits[0]) == 4 else digits[::-1])
    # Spreadsheets write a month as Jan-14, and a day without its year as 14-Jan.
    if not day and year <= 31 and not re.fullmatch(r"[a-z]+\.? ?[-/']\d\d", text):
        return None
    return _when(year, month, *day)


def _fiscal_year(text: str) -> When | None:
    """2019/20 is counted as 2019."""
    years = re.fullmatch(r"(\d\d|\d{4}) ?[-/] ?(\d\d|\d{4})", text)
    if years and (int(years[1]) + 1 - int(years[2])) % 10 ** len(years[2]) == 0:
        return _when(int(years[1]))
    return None


def _from_digits(digits: list[str], fiscal: When | None) -> Meanings:
    numbers = [int(part) for part in digits]
    if len(digits[0]) == 4:
        return (*(_when(*numbers) if numbers[0] > 99 else None,) * 3, fiscal)
    if len(numbers) == 2:
        return (*(_when(numbers[1], numbers[0]) if len(digits[1]) == 4 else None,) * 3, fiscal)
    a, b, c = numbers
    if len(digits[2]) > 2 and c < 100:
        return _in_any_order(None)
    return _when(c, b, a), _when(c, a, b), _when(a, b, c) if len(digits[2]) <= 2 else None, None


def is_blank(cell: Entry) -> bool:
    return isinstance(cell, str) and cell.casefold() in BLANKS
