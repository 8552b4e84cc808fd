"""Lists in specs, such as `[1, 2.5k, 4m]`, read without a token for each of a million numbers."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from pertq.errors import InputError
from pertq.numerics.arrays import Floats
from pertq.support import stored_lists
from pertq.support.arguments import GROUPED_BY_COMMAS, MAX_LIST, digest, shown, to_float

UNIT = r"(?:\s*(?:%|(?:k|m|bn)\b))?"
A_NUMBER = "a number such as 1500, 0.15, 15%, 2.5k, 3m or 1bn"
_FLAGS = re.IGNORECASE | re.ASCII


def number_pattern(marks: str) -> str:
    """A number of a spec, with one of these decimal marks."""
    digits = rf"(?:\d+(?:[{marks}]\d+|\.)?|\.\d+)(?:e[+-]?\d{{1,4}})?"
    return rf"[+-]?(?:{digits}{UNIT}|inf(?:inity)?\b)"


_NUMBER = re.compile(number_pattern(".,"), _FLAGS)
_NOT_PLAIN = re.compile(r"[^\d.e+\-\s,;]", _FLAGS)
_SEPARATOR = re.compile(r";|,(?!\d)|(?<!\d),")
_SPACED_COMMA = re.compile(r",\s")

# Commas between digits, by what else than a separator they could be.
_START = r"(?<![\d.e])(?<!e[+-])"
_THOUSANDS = re.compile(rf"{_START}[1-9]\d{{0,2}},\d{{3}}(?!\d)", _FLAGS)  # 12,500
_DECIMALS = re.compile(rf"{_START}\d+,\d+", _FLAGS)  # 12,5
_DECIMALS_OF_UNIT = re.compile(rf"{_START}\d\d?,\d\d?\s*(?:k|m|bn)", _FLAGS)  # 1,5m
_LEADING_ZERO = re.compile(rf"{_START}\d+,0\d+", _FLAGS)  # 12,05
_UNGROUPED = re.compile(r"(?<![\d.])\d{4}")  # 1250


@dataclass(frozen=True)
class Listed:
    """A list as an argument. It is part of a call's structure, so a whole batch shares it."""

    values: Floats = field(compare=False)
    key: bytes
    text: str = field(compare=False, repr=False)
    # Why it may have fewer values than these. Another list of the same length settles that.
    doubt: str = field(default="", compare=False)


@lru_cache(maxsize=8)  # the rows of a table often repeat a list
def read_list(text: str, semicolons: bool, points: bool) -> Listed:
    """`text` has its brackets. The flags say whether its spec has any `;` or decimal point."""
    if reference := stored_lists.REFERENCE.fullmatch(text):
        return Listed(stored_lists.recall(reference[1]), bytes.fromhex(reference[1]), text)
    inside = text[1:-1].strip().removesuffix(",")
    items = _SEPARATOR.split(inside) if semicolons else inside.split(",")
    if len(items) > MAX_LIST:
        raise InputError(f"a list has at most {MAX_LIST} values, not {len(items)}")
    values = np.array(_numbers(items, inside) if inside else [])
    doubt = "" if semicolons else _doubt_of_commas(inside, values, points)
    return Listed(values, digest(values), text, doubt)


def _doubt_of_commas(inside: str, values: Floats, points: bool) -> str:
    """Without any spaces commas are separators, unless there is a sign that they are not."""
    spaced = len(_SPACED_COMMA.findall(inside))
    if spaced == len(values) - 1:
        return ""
    if spaced:  # the commas without a space may well be of another kind
        found = (_THOUSANDS if points else _DECIMALS).search(inside)
    else:
        found = _LEADING_ZERO.search(inside)
    if found:
        raise InputError(_ambiguity(found))
    if not _UNGROUPED.search(inside):
        # Groups of thousands, taken for values, rise and fall as in 1,500,2,750.
        rising = (np.diff(values) >= 0).all()
        if not rising or GROUPED_BY_COMMAS.match(inside):
            found = _THOUSANDS.search(inside)
    if not (found or points):
        found = _DECIMALS_OF_UNIT.search(inside)
    return _ambiguity(found) if found else ""


def _ambiguity(found: re.Match[str]) -> str:
    position = found.string.count(",", 0, found.start()) + 1
    return (
        f"{shown(found[0], 30)} at position {position} of the list is ambiguous; put a space after "
        "each comma that separates values, and write no thousands marks. For decimal commas, "
        "separate values with ;"
    )


def _numbers(items: list[str], inside: str) -> list[float]:
    if not _NOT_PLAIN.search(inside):
        try:
            return list(map(float, items))
        except ValueError:
            pass
    items = [item.strip() for item in items]
    for position, item in enumerate(items, 1):
        if not _NUMBER.fullmatch(item):
            found = f"{shown(item, 20)}, not {A_NUMBER}" if item else "missing"
            raise InputError(f"the value at position {position} of the list is {found}")
    return list(map(to_float, items))
