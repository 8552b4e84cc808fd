"""Reading a column of amounts, whose cells together show which mark is the decimal one."""

import math
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import filterfalse
from typing import Any, NamedTuple

from pertq.errors import InputError
from pertq.reading.grid import NO_STORED_VALUE, RECALCULATE, Entry
from pertq.reading.words import BLANKS, CURRENCY_CODES, CURRENCY_SIGNS, MAGNITUDES
from pertq.support.arguments import amount_text, read_number, shown, tidy

_CURRENCY = (
    rf"(?:[A-Z]{{0,2}}[{CURRENCY_SIGNS}]|{'|'.join(sorted(CURRENCY_CODES))}"
    r"|[kK]r\.?|Fr\.?|Rs\.?|zł|Kč|[Ee]uros?|R(?= )|RM|Rp\.?|TL|Ft|lei|руб\.?|元|円)"
)
_AMOUNT = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?(?P<before>{_CURRENCY})? ?(?P<inner>[-+(])? ?"
    r"(?P<digits>[.,]?\d(?:[\d.,' ’]*\d)?(?:\.|[.,]-)?)"
    rf"(?:[eE](?P<exponent>[-+]?\d{{1,3}})| ?(?P<magnitude>(?i:{'|'.join(MAGNITUDES)}))\.?)??"
    rf" ?(?P<after>{_CURRENCY})?(?P<close>\))?(?P<trailing>-)?",
    re.ASCII,
)
_ACCOUNTING_DASH = re.compile(rf"{_CURRENCY} *-|- *{_CURRENCY}")
_FOOTNOTE_MARKS = re.compile(r"(?<=\w) ?(\[\w{1,3}\]|\*)+$")
_PLAIN = re.compile(r"\d+(\.(\d{1,2}|\d{4,}))?", re.ASCII)
_UNITS = MAGNITUDES | {"h": 2, "unit": 0, "units": 0, "ones": 0}
_DIGITS_AS_NINES = str.maketrans("012345678", "9" * 9)
_EXPONENT = re.compile(r"[eE][-+]?9{1,3}$")
_THREE_DECIMALS = re.compile(r"\d{1,50}\.\d{3}", re.ASCII)


def _number_with(decimal: str, group: str) -> re.Pattern[str]:
    marks = f"[{group}' ’]"
    # Groups of two are those of lakhs and crores.
    whole = rf"\d*|[1-9]\d{{0,2}}(?:{marks}\d{{3}})+|[1-9]\d?(?:{marks}\d\d)+{marks}\d{{3}}"
    return re.compile(rf"({whole})(?:[{decimal}](\d*))?")


_CONVENTIONS = {".": _number_with(".", ","), ",": _number_with(",", ".")}


class Amount(NamedTuple):
    """A cell's value with a decimal point and with a decimal comma; None where that cannot be."""

    point: float | None
    comma: float | None
    currency: str = ""


def amount_in(cell: Entry) -> Amount | None:
    """None for what is no amount; NaN for a blank."""
    if isinstance(cell, str):
        if _PLAIN.fullmatch(cell):
            return Amount(float(cell), None if "." in cell else float(cell))
        return _from_text(cell)
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return Amount(float(cell), float(cell))
    return None


@lru_cache(maxsize=4096)
def _from_text(cell: str) -> Amount | None:
    text = _FOOTNOTE_MARKS.sub("", tidy(cell).removeprefix("'"))
    if text.casefold() in BLANKS or _ACCOUNTING_DASH.fullmatch(text):
        return Amount(math.nan, math.nan)
    match = _AMOUNT.fullmatch(text) if len(text) < 60 else None
    if not match or bool(match["open"] or match["inner"] == "(") != bool(match["close"]):
        return None
    negative = match["close"] or "-" in (match["sign"], match["inner"], match["trailing"])
    power = match["exponent"] or MAGNITUDES.get((match["magnitude"] or "").lower(), 0)
    values: list[float | None] = []
    for pattern in _CONVENTIONS.values():
        parts = pattern.fullmatch(match["digits"].removesuffix("-"))
        if parts:
            whole = re.sub(r"\D", "", parts[1])
            values.append(float(f"{'-' * bool(negative)}0{whole}.{parts[2] or 0}e{power}"))
        else:
            values.append(None)
    currency = match["before"] or match["after"] or ""
    return None if values == [None, None] else Amount(values[0], values[1], currency)


_SYMBOLS = {"€": "EUR", "£": "GBP", "$": "USD", "US$": "USD", "kr.": "kr", "Euro": "EUR"}


def read_amount(value: object, name: str) -> float:
    """One amount that was typed, such as 500k or 1.125m. The likes of 1,125 are refused."""
    if isinstance(value, str) and (amount := amount_in(value)) and not is_missing(amount):
        readings = [reading for reading in (amount.point, amount.comma) if reading is not None]
        if len(set(readings)) == 1 or not ("," in value or amount.currency):
            return readings[0]
    return read_number(value, name)


def is_missing(amount: Amount) -> bool:
    return amount.point is not None and math.isnan(amount.point)


def unit_power(cell: Entry) -> int | None:
    """The power of ten that a unit such as K, thousands, kEUR or EUR stands for."""
    text = str(cell)
    if text.casefold() in _UNITS:
        return _UNITS[text.casefold()]
    one = None if re.search(r"\d", text) else amount_in(f"1 {text}")
    return round(math.log10(one.point)) if one and one.point and one.point > 0 else None


def check_decimal(mark: str | None) -> None:
    if mark not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {shown(mark)}")


def _all_plain(cells: Sequence[Any]) -> list[float] | None:
    """A long column is quick to read if every cell is a number, or text that can mean only one."""
    kinds = set(map(type, cells))
    if kinds == {str}:
        shapes = "\n".join(cells).translate(_DIGITS_AS_NINES).split("\n")
        distinct = {_EXPONENT.sub("", shape) for shape in set(shapes)}  # a few, such as 9999.99
        unsure = set(filterfalse(_PLAIN.fullmatch, distinct))
        # Three decimals may be a group of thousands, unless another cell shows the point.
        shows_point = not unsure or any("." in shape for shape in distinct - unsure)
        one_each = len(shapes) == len(cells)
        if not (one_each and shows_point and all(map(_THREE_DECIMALS.fullmatch, unsure))):
            return None
    elif not kinds <= {int, float}:
        return None
    values = list(map(float, cells))
    return None if math.inf in values or -math.inf in values else values


def read_amounts(
    cells: Sequence[Entry],
    place: Callable[[int], str],
    decimal: str | None,
    separator: str | None,
    notes: list[str],
) -> list[float]:
    """The value of each cell, NaN for a blank. `separator` is that of the file's columns."""
    if decimal != "," and (plain := _all_plain(cells)):
        return plain
    amounts: list[Amount] = []
    currencies: dict[str, int] = {}
    for row, cell in enumerate(cells):
        amount = amount_in(cell)
        if cell == NO_STORED_VALUE:
            raise InputError(f"{place(row)}: the formula has no stored value; {RECALCULATE}")
        if amount is None or math.inf in amount or -math.inf in amount:
            raise InputError(f"{place(row)}: {shown(cell)} is not an amount; correct or clear it")
        if amount.currency:
            currencies.setdefault(_SYMBOLS.get(amount.currency, amount.currency), row)
        amounts.append(amount)
    if len(currencies) > 1:
        (first, _), (second, row), *_ = currencies.items()
        raise InputError(f"{place(row)}: {second} among amounts in {first}; convert them to one")

    readings = {".": [a.point for a in amounts], ",": [a.comma for a in amounts]}
    possible = [mark for mark in ([decimal] if decimal else readings) if None not in readings[mark]]
    if not possible:
        mark = decimal or min(readings, key=lambda mark: readings[mark].count(None))
        row = readings[mark].index(None)
        raise InputError(
            f"{place(row)}: {shown(cells[row])} does not fit the decimal mark {mark!r} of "
            "the other amounts; write them all in one way"
        )
    doubtful = [row for row, a in enumerate(amounts) if a.point != a.comma and not is_missing(a)]
    if len(possible) == 2 and doubtful:
        row, text = doubtful[0], str(cells[doubtful[0]])
        # If the point marked thousands, some amount below 1000 would be likely to lack it.
        all_pointed = all(a.point != a.comma or not a.point for a in amounts) and "." in text
        # Those who write a decimal comma do not separate columns by commas or align them.
        grouped = separator == "," and all("," in str(cells[row]) for row in doubtful)
        pointed = all_pointed and separator in (",", " ")
        english = currencies.keys() & {"USD", "GBP"}
        if not (pointed or grouped or english):
            raise InputError(
                f"{place(row)}: {shown(text)} may be {amounts[row].point:g} or "
                f"{amounts[row].comma:g}; give the decimal mark, as --decimal . or --decimal ,"
            )
        value = amount_text(amounts[row].point or 0)
        notes.append(f"{text} was read as {value}; if that is wrong, give --decimal ,")
    return [value for value in readings[possible[0]] if value is not None]
