"""What one cell may hold, and how a failure is put into one."""

import datetime
import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np

from pertq import InputError
from pertq.frontend import read_level, read_number, read_order, shown, tidy

Value: TypeAlias = float | str

FAILURE = "#PERTQ!"
TOO_LARGE = "the result is too large for a cell"
# VBA cannot hand Excel an array that holds a longer text.
LONGEST_TEXT = 255
# COM passes an error cell as an integer: this one, plus Excel's number for the error.
_ERROR_BASE = -2146828288
_ERRORS = {2000: "#NULL!", 2007: "#DIV/0!", 2015: "#VALUE!", 2023: "#REF!", 2029: "#NAME?"}
_ERRORS |= {2036: "#NUM!", 2042: "#N/A", 2045: "#SPILL!", 2050: "#CALC!"}


def failure(cause: object) -> str:
    text = " ".join(f"{FAILURE} {cause}".split())
    return text if len(text) <= LONGEST_TEXT else text[: LONGEST_TEXT - 3] + "..."


def finite(value: float, if_infinite: str = TOO_LARGE) -> Value:
    """Excel would show NaN as an empty cell, and infinity as some other number."""
    if math.isfinite(value):
        return float(value)
    return failure(if_infinite if math.isinf(value) else "the result is not a number")


def content(value: Any, name: str) -> Any:
    """What a cell holds, or None if it is blank. No argument takes an error or a date."""
    if type(value) is float:
        return value
    if isinstance(value, str):
        text = tidy(value)
        if not text.startswith("#"):
            return text or None
        if text.startswith(FAILURE):
            raise InputError(f"{name}: {text.removeprefix(FAILURE)}")
        if text != text.upper() or text[1:2].isdigit():  # a name such as #1; errors are in capitals
            return text
        raise InputError(f"{name} is the error {text[:20]}; mend that cell")
    if type(value) is int and 2000 <= (code := value - _ERROR_BASE) < 2100:
        error = f"the error {_ERRORS[code]}" if code in _ERRORS else "an error"
        raise InputError(f"{name} is {error}; mend that cell")
    if isinstance(value, datetime.date | datetime.time):
        raise InputError(f"{name} is a date; format its cell as General and type it again")
    # A cell formatted as currency arrives as a Decimal.
    return float(value) if isinstance(value, Decimal) else value


def _refuse_truth(value: Any, name: str, wanted: str) -> None:
    if isinstance(value, bool):
        raise InputError(f"{name} must be {wanted}, not {str(value).upper()}")


def number(value: Any, name: str) -> float:
    """Text may end in k, m or bn, as numbers in a spec may."""
    _refuse_truth(value, name, "a number")
    return read_number(value, name)


def numbers(held: Any, name: str) -> list[float | None]:
    """A range, row by row, as a list. Blanks after its last value are no part of it."""
    values = np.ravel(np.asarray(held, object)).tolist()
    while values and values[-1] is None:
        values.pop()
    return [
        value if value is None or type(value) is float else number(value, f"{name} at position {i}")
        for i, value in enumerate(values, 1)
    ]


def level(value: Any, name: str) -> float:
    if type(value) is float and 0 < value < 1:  # spares a long column the array checks
        return value
    wanted = number(value, name)
    try:
        return read_level(wanted)
    except InputError as error:
        raise InputError(str(error).replace("alpha", name)) from None


def order(value: Any, name: str) -> int:
    wanted = number(value, name)
    try:
        return read_order(int(wanted) if wanted.is_integer() and abs(wanted) < 1e15 else wanted)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def switch(value: Any, name: str) -> bool:
    """Inside a range, Calc's TRUE is 1."""
    word = value.upper() if isinstance(value, str) else value
    if word not in (True, False, "TRUE", "FALSE", "1", "0"):
        raise InputError(f"{name} must be TRUE or FALSE, not {shown(value)}")
    return word in (True, "TRUE", "1")


def text(value: Any, name: str) -> str:
    """A number becomes text too, so that the parser of specs can say what was meant."""
    if isinstance(value, str):
        return value
    _refuse_truth(value, name, "text")
    return f"{read_number(value, name):.15g}"


def all_plain_text(values: Sequence[Any]) -> bool:
    """Whether each is text that begins like a name, so none is blank or an error.

    The smallest and the largest settle that for a whole column: letters sort from "A" to below "{".
    """
    return set(map(type, values)) == {str} and min(values) >= "A" and max(values) < "{"


def anything(value: Any, name: str) -> Any:
    """For an argument that its function reads itself."""
    return value
