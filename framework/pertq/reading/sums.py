"""Telling the rows that sum up others from losses. A claim, too, may be called a "total loss"."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pertq.numerics.arrays import Array
from pertq.reading.grid import Entry, Row
from pertq.support.arguments import shown

_SUM = r"(grand |sub[- ]?|zwischen|gesamt)?(total[ets]?|totaal|sum|summe|somme|gesamt|ergebnis)"
_MENTIONS_SUM = re.compile(rf"\b{_SUM}\b|^(average|mean|median)$", re.IGNORECASE)
_ONLY_SUM = re.compile(rf"[\W\d]*({_SUM}|average|mean|median)[\W\d]*", re.IGNORECASE)
_WITHOUT_DIGITS = str.maketrans("", "", "0123456789")
_LONGEST_LABEL = 60
_ROUNDING = 1e-3  # the parts of a sum are often shown with fewer digits than they have


class Suspect(NamedTuple):
    """A row that is labelled like a sum, or is bare but for its amount."""

    number: int
    label: str

    @property
    def is_plainly_labelled(self) -> bool:
        return bool(_ONLY_SUM.fullmatch(self.label))

    def __str__(self) -> str:
        return f"row {self.number}" + (f", {shown(self.label)}," if self.label else "")


def sum_label(cells: Iterable[Entry]) -> str:
    return next((cell for cell in cells if type(cell) is str and _mentions_sum(cell)), "")


def may_have_sum_labels(rows: list[Row]) -> bool:
    """A quick look at many rows: without their digits, few of the cells differ."""
    text = "\n".join([cell for row in rows for cell in row.cells if type(cell) is str])
    return bool(sum_label(set(text.translate(_WITHOUT_DIGITS).split("\n"))))


@lru_cache(maxsize=4096)
def _mentions_sum(text: str) -> bool:
    return len(text) <= _LONGEST_LABEL and bool(_MENTIONS_SUM.search(text))


def rows_of_sums(amounts: Array, suspects: dict[int, Suspect]) -> list[int]:
    """The suspects that add up the rows since the last sum, all rows above, or all the others.

    A plain "Total" without an amount is one too.
    """
    values = np.nan_to_num(amounts)
    running = np.r_[0.0, np.cumsum(values)]
    found: list[int] = []
    start, dropped = 0, 0.0
    for row, suspect in suspects.items():
        value, plain = values[row], suspect.is_plainly_labelled
        parts = [running[-1] - dropped - value]
        if row > 1:
            parts.append(running[row] - dropped)
        if plain or found or row - start > 1:  # one amount may equal the one before it by chance
            parts.append(running[row] - running[start])
        close = _ROUNDING if plain else _ROUNDING / 10 if suspect.label else 1e-9
        adds_up = value and any(math.isclose(value, part, rel_tol=close) for part in parts)
        if adds_up or (plain and math.isnan(amounts[row])):
            found.append(row)
            start, dropped = row + 1, dropped + value
    return found


def false_sum(suspects: dict[int, Suspect], sums: list[int]) -> Suspect | None:
    """A row that is called a total and is none. Many such rows would be a kind of claim."""
    summed = set(sums)
    odd = [s for row, s in suspects.items() if row not in summed and s.is_plainly_labelled]
    return odd[0] if 0 < len(odd) <= 3 else None


def ends_in_sum(amounts: Array) -> bool:
    """Whether the last amount, labelled or not, adds up all the others."""
    return (
        len(amounts) > 3 and amounts[-1] != 0 and math.isclose(amounts[-1], np.nansum(amounts[:-1]))
    )
