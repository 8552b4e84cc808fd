"""Lists in specs, such as `[1, 2.5k, 4m]`, read without a token for each of a million numbers."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from pertq.errors import InputError
from pertq.numerics.arrays import Floats
from pertq.support import stored_lists
from pertq.support.arguments import MAX_LIST, digest, shown, to_float

UNIT = r"(?:\s*(?:%|(?:k|m|bn)\b))?"
_FLAGS = re.IGNORECASE | re.ASCII


def number_pattern(marks: str) -> str:
    """A number of a spec, with one of these decimal marks."""
    digits = rf"(?:\d+(?:[{marks}]\d+|\.)?|\.\d+)(?:e[+-]?\d{{1,4}})?"
    return rf"[+-]?(?:{digits}{UNIT}|inf(?:inity)?\b)"


_NUMBER = re.compile(number_pattern(".,"), _FLAGS)
_NOT_PLAIN = re.compile(r"[^\d.e+\-\s,;]", _FLAGS)
_SEPARATOR = re.compile(r";|,(?!\d)|(?<!\d),")
_TIGHT_COMMA = re.compile(r",\d")
# Commas that could be a thousands mark, or a decimal mark, in place of a separator.
_THOUSANDS = re.compile(r"(?<![\d.e])(?<!e[+-])[1-9]\d{0,2},\d{3}(?!\d)", _FLAGS)
_DECIMALS = re.compile(r"(?<![\d.e])(?<!e[+-])\d+,\d+", _FLAGS)


@dataclass(frozen=True)
class Listed:
    """A list as an argument. It is part of a call's structure, so a whole batch shares it."""

    values: Floats = field(compare=False)
    key: bytes
    text: str = field(compare=False, repr=False)


@lru_cache(maxsize=8)  # the rows of a table often repeat a list
def read_list(text: str, semicolons: bool, points: bool) -> Listed:
    """`text` has its brackets. The flags say whether its spec has any `;` or decimal point."""
    if reference := stored_lists.REFERENCE.fullmatch(text):
        return Listed(stored_lists.recall(reference[1]), bytes.fromhex(reference[1]), text)
    inside = text[1:-1]
    if not semicolons and _TIGHT_COMMA.search(inside):
        _refuse_doubtful_commas(inside, _THOUSANDS if points else _DECIMALS)
    items = _SEPARATOR.split(inside) if semicolons else inside.split(",")
    if len(items) > MAX_LIST:
        raise InputError(f"a list has at most {MAX_LIST} values, not {len(items)}")
    values = np.array(_numbers(items, inside) if inside.strip() else [])
    return Listed(values, digest(values), text)


def _refuse_doubtful_commas(inside: str, doubtful: re.Pattern[str]) -> None:
    if found := doubtful.search(inside):
        position = inside.count(",", 0, found.start()) + 1
        raise InputError(
            f"{shown(found[0], 30)} at position {position} of the list is ambiguous; put a space "
            "after each comma that separates values, or separate them with ;"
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
            found = f"{shown(item, 20)}, not a number" if item else "missing"
            raise InputError(f"the value at position {position} of the list is {found}")
    return list(map(to_float, items))
