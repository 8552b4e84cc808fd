"""One column of a file as a list of amounts, none of them negative or missing."""

import math
from functools import partial
from pathlib import Path

import numpy as np

from pertq.errors import InputError
from pertq.numerics.arrays import Floats
from pertq.reading.amounts import amount_in, check_decimal, is_missing, read_amounts
from pertq.reading.grid import Entry, blocks_of, rows_text
from pertq.reading.reader import Table, column_key
from pertq.reading.sources import read_source
from pertq.reading.sums import (
    Suspect,
    ends_in_sum,
    false_sum,
    may_have_sum_labels,
    rows_of_sums,
    sum_label,
)
from pertq.support.arguments import MAX_LIST, shown


def read_column(
    path: Path, name: str | None, sheet: str | None, decimal: str | None, encoding: str | None
) -> tuple[Floats, list[str]]:
    """The values, and what was assumed. Without a `name` the file must have one column."""
    check_decimal(decimal)
    wanted = "a name above the values" if name is None else f"the column {shown(name)}"
    find_header = partial(_find_header, name)
    table = read_source(path, find_header, wanted, sheet=sheet, encoding=encoding).table
    index = table.find(name) if name else 0
    if index is None or (not name and len(table.columns) > 1):
        listed = ", ".join(map(shown, table.columns[:20]))
        raise InputError(f"{path} has the columns {listed}; name one, as in column(file, 'name')")
    if len(table) > 2 * MAX_LIST:
        raise InputError(f"{path} has {len(table)} rows, and a list at most {MAX_LIST} values")
    notes = list(table.notes)
    numbers, cells, suspects = _cells(table, index)

    def place(position: int) -> str:
        return table.place(numbers[position], index)

    values = np.array(read_amounts(cells, place, decimal, table.separator, notes))
    totals = rows_of_sums(values, suspects)
    if odd := false_sum(suspects, totals):
        notes.append(f"{odd} is not the sum of other rows, and counts; delete it if it is no value")
    if totals:
        notes.append(f"left out as a total: {rows_text([numbers[at] for at in totals])}")
        values, numbers = np.delete(values, totals), np.delete(numbers, totals).tolist()
    filled = np.flatnonzero(~np.isnan(values))
    if not filled.size:
        raise InputError(f"{table.place(table.header_row, index)}: there are no values below it")
    values = values[: filled[-1] + 1]  # a column may be shorter than its neighbours
    if not (good := values >= 0).all():
        first = int(np.argmin(good))
        cause = "the value is missing" if math.isnan(values[first]) else "the value is negative"
        raise InputError(f"{place(first)}: {cause}; correct it or delete its row")
    if ends_in_sum(values):
        notes.append(f"row {numbers[len(values) - 1]} is the sum of the others, yet counts too")
    return values, notes


def _find_header(name: str | None, rows: list[list[Entry]]) -> int | None:
    if name:
        key = column_key(name)
        return next((i for i, row in enumerate(rows) if key in map(column_key, row)), None)
    has_amount = [any(a and not is_missing(a) for a in map(amount_in, row)) for row in rows]
    first = has_amount.index(True) if any(has_amount) else len(rows)
    return first - 1 if first else None


def _cells(table: Table, index: int) -> tuple[list[int], list[Entry], dict[int, Suspect]]:
    """The numbers of the rows, their cells in this column, and which of them say "Total"."""
    numbers: list[int] = []
    cells: list[Entry] = []
    suspects = {}
    for block in blocks_of(table):
        for row in block:
            if row.problem:
                raise InputError(f"{table.place(row.number)}: {row.problem}")
        for position, row in enumerate(block if may_have_sum_labels(block) else (), len(numbers)):
            if label := sum_label(row.cells):
                suspects[position] = Suspect(row.number, label)
        numbers += [row.number for row in block]
        cells += [row.cells[index] for row in block]
    return numbers, cells, suspects
