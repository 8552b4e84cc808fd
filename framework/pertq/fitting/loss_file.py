"""Finding the amounts, the dates and the groups in a file of losses."""

import math
import os
import re
from collections.abc import Sequence
from functools import partial
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from pertq.errors import InputError
from pertq.numerics.arrays import Array
from pertq.reading.amounts import amount_in, read_amounts
from pertq.reading.dates import When, is_blank, meanings, read_dates
from pertq.reading.reader import NO_STORED_VALUE, Entry, Table, column_key, read_table
from pertq.support.arguments import shown

_AMOUNT_NAME = re.compile(r"loss|amount|claim|size|severity|cost|betrag|schaden|montant|perte")
_DATE_NAME = re.compile(r"date|year|datum|jahr|ann[ée]e|fecha|\b(day|time|month|period|when|yr)")
_ID_NAME = re.compile(r"\b(id|no|nr|num|number|ref|reference|index|code|count)\b|#|[a-z]id$")
_SUM_LABEL = re.compile(r"(grand |sub ?)?(totals?|sum|summe|gesamt)\b.{0,20}", re.IGNORECASE)
_SAMPLE_ROWS = 500


class Losses(NamedTuple):
    amounts: Array  # NaN where blank
    dates: Sequence[When | None] | None
    groups: Sequence[str] | None
    notes: list[str]


def _is_value(cell: Entry) -> bool:
    if cell == NO_STORED_VALUE:
        return True
    return not is_blank(cell) and (amount_in(cell) is not None or any(meanings(cell)))


def _find_header(rows: list[list[Entry]], named: list[str]) -> int | None:
    """A row of words with values beneath it. Titles have fewer words, and fewer telling ones."""
    has_value = [any(map(_is_value, row)) for row in rows]
    merits = {}
    for index, row in enumerate(rows):
        keys = [column_key(cell) for cell in row if cell != ""]
        if not has_value[index] and (any(has_value[index + 1 : index + 3]) or len(rows) == 1):
            telling = any(map(_AMOUNT_NAME.search, keys)) + any(map(_DATE_NAME.search, keys))
            merits[index] = (
                len(set(named) & set(keys)),
                len(keys),
                telling,
                has_value[index + 1 :][:1],
            )
    # Rows of data that lack their values would pass for headers too, so only early ones count.
    run = next((i for i in range(len(rows)) if all(has_value[i : i + 4])), len(rows))
    return max((i for i in merits if i < run), key=merits.__getitem__, default=None)


def _named(table: Table, name: str, option: str) -> int:
    index = table.find(name)
    if index is None:
        listed = ", ".join(map(shown, table.columns[:20]))
        raise InputError(
            f"{option}: {table.path} has no column {shown(name)}; choose from {listed}"
        )
    return index


def _only(table: Table, candidates: list[int], what: str, option: str) -> int:
    if len(candidates) > 1:
        listed = ", ".join(shown(table.columns[index]) for index in candidates[:20])
        raise InputError(f"{table.path}: the {what} may be in {listed}; choose one with {option}")
    return candidates[0]


def _mostly(flags: list[bool]) -> bool:
    return bool(flags) and sum(flags) >= 0.7 * len(flags)


def _date_columns(table: Table, sample: list[list[Entry]]) -> list[int]:
    """Those that hold dates. A bare number is a year only by its column's name, or its range."""
    found = []
    for index, cells in enumerate(sample):
        amounts, key = [amount_in(cell) for cell in cells], column_key(table.columns[index])
        years = [
            bool(a and a.point and 1950 <= a.point <= 2100 and a.point % 1 == 0) for a in amounts
        ]
        plain = not _AMOUNT_NAME.search(key) and not _ID_NAME.search(key)
        if _mostly([any(meanings(cell)) for cell in cells]) and (
            _DATE_NAME.search(key)
            or _mostly([a is None for a in amounts])
            or (plain and all(years))
        ):
            found.append(index)
    return found


def _amount_columns(table: Table, sample: list[list[Entry]], taken: list[int | None]) -> list[int]:
    def is_label(index: int) -> bool:
        values = [getattr(amount_in(cell), "point", None) or 0 for cell in sample[index]]
        counting = len(values) > 4 and all(b - a == 1 for a, b in pairwise(values))
        return counting or bool(_ID_NAME.search(column_key(table.columns[index])))

    numeric = [
        index
        for index, cells in enumerate(sample)
        if index not in taken and not is_label(index)
        if _mostly([cell == NO_STORED_VALUE or amount_in(cell) is not None for cell in cells])
    ]
    return [i for i in numeric if _AMOUNT_NAME.search(column_key(table.columns[i]))] or numeric


def _columns(
    table: Table, amount: str | None, date: str | None, group: int | None
) -> tuple[int, list[int]]:
    """The column of the amounts, and those that may hold the dates."""
    top = [row.cells for row in islice(table, _SAMPLE_ROWS)]
    sample = [[cell for cell in cells if not is_blank(cell)] for cells in zip(*top, strict=True)]
    dated = _date_columns(table, sample)
    dates = dated if date is None else [_named(table, date, "--date")]
    if amount is not None:
        chosen = _named(table, amount, "--amount")
        return chosen, [index for index in dates if index != chosen]
    candidates = _amount_columns(table, sample, [*dated, *dates, group])
    if not candidates:
        raise InputError(f"{table.path}: no column holds amounts; name one with --amount")
    return _only(table, candidates, "amounts", "--amount"), dates


def read_losses(
    path: str | os.PathLike[str],
    *,
    amount: str | None,
    date: str | None,
    by: str | None,
    decimal: str | None,
    sheet: str | None,
    encoding: str | None,
) -> Losses:
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {shown(decimal)}")
    named = [column_key(name) for name in (amount, date, by) if name is not None]
    find_header = partial(_find_header, named=named)
    table = read_table(path, find_header, "names above the losses", sheet=sheet, encoding=encoding)
    if not len(table):
        raise InputError(f"{table.place(table.header_row)}: there are no losses below the header")
    group = None if by is None else _named(table, by, "--by")
    amount_column, date_columns = _columns(table, amount, date, group)
    notes, numbers = list(table.notes), []
    columns: dict[int, list[Entry]] = {i: [] for i in (amount_column, *date_columns)}
    groups: list[str] = []
    for row in table:
        # A word alone is no proof: a claim may be a "total loss". A sum has no date.
        undated = not any(any(meanings(row.cells[index])) for index in date_columns)
        labels = (cell for cell in row.cells if isinstance(cell, str))
        if undated and (label := next(filter(_SUM_LABEL.fullmatch, labels), None)):
            notes.append(f"row {row.number}, {shown(label)}, was taken for a sum and left out")
            continue
        if row.problem:
            raise InputError(f"{table.place(row.number)}: {row.problem}")
        numbers.append(row.number)
        for index, cells in columns.items():
            cells.append(row.cells[index])
        if group is not None:
            groups.append(str(row.cells[group]).removesuffix(".0") or "(blank)")

    def place(column: int, row: int) -> str:
        return table.place(numbers[row], column)

    amounts = np.array(
        read_amounts(
            columns[amount_column], partial(place, amount_column), decimal, table.separator, notes
        )
    )
    readings = [read_dates(columns[index], partial(place, index)) for index in date_columns]
    if len({tuple(when and when.year for when in reading) for reading in readings}) > 1:
        _only(table, date_columns, "dates", "--date")
    # Columns that agree on every year are as good as one; the finest is kept.
    finest = [sum(when.end - when.start for when in reading if when) for reading in readings]
    best = finest.index(min(finest)) if finest else None
    dates = None if best is None else readings[best]

    if len(amounts) > 3 and math.isclose(amounts[-1], np.nansum(amounts[:-1]), rel_tol=1e-9):
        notes.append(f"row {numbers[-1]} is the sum of the others and was left out")
        amounts, dates, groups = amounts[:-1], dates and dates[:-1], groups[:-1]
    taken = f"amounts are from the column {shown(table.columns[amount_column])}"
    if best is not None:
        taken += f", dates from {shown(table.columns[date_columns[best]])}"
    return Losses(amounts, dates, None if group is None else groups, [taken, *notes])
