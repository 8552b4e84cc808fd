"""Losses as they were recorded, and how they are taken from arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import chain
from typing import Any

import numpy as np

from pertq.errors import InputError
from pertq.numerics.arrays import Array
from pertq.reading.date_column import read_dates, read_numbered_years
from pertq.reading.dates import When
from pertq.reading.grid import Entry
from pertq.support.arguments import as_floats, shown

NO_GROUP = "(blank)"


@dataclass
class Remarks:
    """Notes say what was assumed. Warnings say why the figure may be wrong, and what to try."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def copy(self) -> "Remarks":
        return Remarks(list(self.notes), list(self.warnings))


@dataclass
class Losses:
    """Each array has a row for each loss."""

    amounts: Array  # NaN where blank
    dates: Array  # the three numbers of a `When`; zeros where there is no date
    groups: Sequence[Any] | None = None
    thresholds: Array = None  # these two only where each loss has its own; NaN where blank
    limits: Array = None
    remarks: Remarks = field(default_factory=Remarks)
    undated: str = ""  # why a file gave no dates
    numbered: bool = False  # whether the years are counted from 1, and are not a calendar's
    restated: bool = False  # whether the amounts' name says that they allow for inflation
    library: str | None = None  # of the frame that held them


def date_array(dates: Sequence[When | None]) -> Array:
    numbers = chain.from_iterable(when or (0, 0, 0) for when in dates)
    return np.fromiter(numbers, int).reshape(-1, 3)


def from_arrays(losses: Any, dates: Any, by: Any, threshold: Any, limit: Any) -> Losses:
    amounts = np.ravel(as_floats(losses, "losses"))
    if np.isinf(amounts).any():
        raise InputError("losses must be finite")

    def beside(values: Any, name: str) -> Array:
        if isinstance(values, str):
            raise InputError(
                f"{name} {shown(values)} names a column, and losses is not a file; "
                "give an array with a value for each loss"
            )
        flat = np.ravel(values if hasattr(values, "dtype") else np.array(values, object))
        if len(flat) != len(amounts):
            raise InputError(f"{name} has {len(flat):,} values for {len(amounts):,} losses")
        return flat

    def numbers(values: Any, name: str) -> Array:
        if values is None:
            return None
        return as_floats([np.nan if _is_missing(v) else v for v in beside(values, name)], name)

    found = Losses(amounts, np.zeros((len(amounts), 3), int))
    found.thresholds, found.limits = numbers(threshold, "threshold"), numbers(limit, "limit")
    if dates is None and (dates := _dates_of_index(losses)) is not None:
        found.remarks.notes.append("dates are from the index")
    if dates is not None:
        cells = list(map(date_cell, beside(dates, "date")))
        numbered = read_numbered_years(cells, found.remarks.notes)
        found.dates = date_array(
            numbered or read_dates(cells, "date[{}]".format, found.remarks.notes)
        )
        found.numbered = bool(numbered)
    if by is not None:
        labels = beside(by, "by").tolist()
        if any(isinstance(label, list | dict | set) for label in labels):
            raise InputError("by must hold one name or number for each loss")
        found.groups = [NO_GROUP if _is_missing(label) else label for label in labels]
    return found


def _dates_of_index(losses: Any) -> list[Entry] | None:
    """Those of a pandas Series, if one level of its index has dates or is named for years."""
    index: Any = getattr(losses, "index", None)
    if not hasattr(index, "nlevels"):
        return None
    from pertq.reading.frames import entry_of, holds_dates  # narwhals is slow to load

    levels = map(index.get_level_values, range(index.nlevels))
    dated = [
        level
        for level in levels
        if holds_dates(level) or str(level.name).casefold() in ("year", "date")
    ]
    return list(map(entry_of, dated[0])) if len(dated) == 1 else None


def _is_missing(value: Any) -> bool:
    """None, NaN, NaT, or the NA of pandas, which refuses to be compared."""
    try:
        return value is None or bool(value != value)
    except (TypeError, ValueError):
        return True


def date_cell(value: Any) -> Entry:
    """A date of Python, NumPy or pandas as a file would hold it."""
    if _is_missing(value):
        return ""
    if isinstance(value, np.datetime64):
        return str(value).partition("T")[0]
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day)
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, int | float) else str(value).strip()
