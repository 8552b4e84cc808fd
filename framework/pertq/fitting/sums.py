"""Telling the rows that sum up others from losses. A claim, too, may be called a "total loss"."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pertq.fitting.losses import Remarks
from pertq.numerics.arrays import Array
from pertq.reading.grid import Entry
from pertq.support.arguments import shown

_SUM = r"(grand |sub[- ]?|zwischen|gesamt)?(total[ets]?|totaal|sum|summe|somme|gesamt|ergebnis)"
_MENTIONS_SUM = re.compile(rf"\b{_SUM}\b|^(average|mean|median)$", re.IGNORECASE)
_ONLY_SUM = re.compile(rf"[\W\d]*({_SUM}|average|mean|median)[\W\d]*", re.IGNORECASE)
_LONGEST_LABEL = 60
_ROUNDING = 1e-4  # the parts of a sum are often shown with fewer digits than they have


class Suspect(NamedTuple):
    """An undated row that is labelled like a sum, or is bare but for its amount."""

    number: int
    label: str

    @property
    def is_plainly_labelled(self) -> bool:
        return bool(_ONLY_SUM.fullmatch(self.label))

    def __str__(self) -> str:
        return f"row {self.number}" + (f", {shown(self.label)}," if self.label else "")


def sum_label(cells: Sequence[Entry]) -> str:
    texts = (cell for cell in cells if isinstance(cell, str) and len(cell) <= _LONGEST_LABEL)
    return next(filter(_MENTIONS_SUM.search, texts), "")


def rows_of_sums(
    amounts: Array, suspects: dict[int, Suspect], last_number: int, remarks: Remarks
) -> list[int]:
    """The suspects that add up the rows since the last sum, all rows above, or all the others."""
    values = np.nan_to_num(amounts)
    running = np.r_[0.0, np.cumsum(values)]
    found: list[int] = []
    start, dropped = 0, 0.0
    for row, suspect in suspects.items():
        value, plain = values[row], suspect.is_plainly_labelled
        # One amount may equal the one before it by chance.
        parts = [running[row] - running[start]] * (plain or bool(found) or row - start > 1)
        parts += [running[row] - dropped] * (row > 1) + [running[-1] - dropped - value]
        close = _ROUNDING if suspect.label else 1e-9
        if value and any(math.isclose(value, part, rel_tol=close) for part in parts):
            found.append(row)
            start, dropped = row + 1, dropped + value
    for row in found[:5]:
        remarks.notes.append(f"{suspects[row]} was taken for a sum and left out")
    if len(found) > 5:
        remarks.notes.append(f"{len(found) - 5:,} more rows were taken for sums and left out")

    summed = set(found)
    odd = [s for row, s in suspects.items() if row not in summed and s.is_plainly_labelled]
    if 0 < len(odd) <= 3:  # more would be a kind of claim
        remarks.warnings.append(
            f"{odd[0]} is not the sum of other rows and was taken for a loss; "
            "delete it if it is none"
        )
    rest = running[-1] - dropped - values[-1]
    if len(values) > 3 and start < len(values) and rest and math.isclose(values[-1], rest):
        remarks.notes.append(f"row {last_number} is the sum of the others and was left out")
        found.append(len(values) - 1)
    return found
