"""Reading the amounts, dates, groups, thresholds and limits from a file of losses."""

from bisect import bisect_left
from collections.abc import Sequence
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from pertq.errors import InputError
from pertq.fitting import column_names
from pertq.fitting.columns import (
    Column,
    amount_column,
    date_columns,
    find_header,
    listed,
    survey,
    unit_column,
)
from pertq.fitting.losses import NO_GROUP, Losses, Remarks, date_array
from pertq.fitting.progress import Report, silent
from pertq.numerics.arrays import Array
from pertq.reading.amounts import amount_in, read_amounts
from pertq.reading.date_column import read_dates
from pertq.reading.dates import is_blank, meanings
from pertq.reading.grid import Entry
from pertq.reading.reader import Table, column_key
from pertq.reading.sources import read_source
from pertq.reading.sums import Suspect, ends_in_sum, false_sum, rows_of_sums, sum_label
from pertq.reading.words import UNIT_POWERS
from pertq.support.arguments import shown

_NO_LIMIT = {"unlimited", "no limit", "inf", "infinity", "unbegrenzt", "illimité"}


def read_losses(
    path: object,
    named: dict[str, Any],
    decimal: str | None,
    sheet: str | None,
    encoding: str | None,
    report: Report = silent,
) -> Losses:
    """`named` has the column, or None, for "amount", "date", "by", "threshold" and "limit"."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {shown(decimal)}")
    named = {option: name for option, name in named.items() if name is not None}
    for option, name in named.items():
        if not isinstance(name, str):
            raise InputError(
                f"with a file or a frame, {option} must name a column, not {shown(name)}"
            )
    header = partial(find_header, named=list(map(column_key, named.values())))
    source = read_source(path, header, "names above the losses", sheet=sheet, encoding=encoding)
    table = source.table
    if not len(table):
        raise InputError(f"{table.place(table.header_row)}: there are no losses below the header")
    columns = survey(table)
    given = {option: columns[_index(table, name, option)] for option, name in named.items()}
    free = [column for column in columns if column not in given.values()]
    amount = given.get("amount") or amount_column(table, free)
    others = [c for c in columns if c is not amount and (c in free or c is given.get("by"))]
    dated = [given["date"]] if "date" in given else date_columns(others)

    unit = unit_column(amount, others)
    rows = _Rows(table, amount, dated, [*given.values(), *filter(None, [unit])], decimal, report)
    if unit:
        rows.apply_units(unit)
    losses = Losses(rows.amounts, np.zeros((len(rows.amounts), 3), int), remarks=rows.remarks)
    losses.library = source.library
    taken = f"amounts are from the column {shown(amount.name)}"
    try:
        chosen, losses.dates = rows.dates(dated, others)
        taken += f", dates from {shown(chosen.name)}"
    except InputError as error:
        if "date" in given:
            raise
        losses.undated = str(error)
    losses.remarks.notes.insert(0, taken)
    if "by" in given:
        labels = rows.cells[given["by"].index]
        losses.groups = [str(label).removesuffix(".0") or NO_GROUP for label in labels]
    if "threshold" in given:
        losses.thresholds = rows.numbers(given["threshold"])
    if "limit" in given:
        cells = rows.cells[given["limit"].index]
        cells[:] = ["" if str(cell).casefold() in _NO_LIMIT else cell for cell in cells]
        losses.limits = rows.numbers(given["limit"])
    _check_currency(amount, free, losses.remarks)
    return losses


def _index(table: Table, name: str, option: str) -> int:
    index = table.find(name)
    if index is None:
        choices = ", ".join(map(shown, table.columns[:20]))
        number = "give a number, or " * (option in ("threshold", "limit"))
        raise InputError(
            f"--{option}: {table.path} has no column {shown(name)}; {number}choose from {choices}"
        )
    return index


def _check_currency(amount: Column, others: list[Column], remarks: Remarks) -> None:
    if amount.has_currency or column_names.MONEY.search(amount.words):
        return
    for column in others:
        if len(codes := column.currencies) > 1:
            remarks.warnings.append(
                f"the column {shown(column.name)} has {codes[0]} and {codes[1]}, and the amounts "
                "were taken as they stand; convert them to one currency, or fit each with --by"
            )


def _is_footnote(cells: Sequence[Entry]) -> bool:
    """Words alone in the first of several columns, such as "Source: annual report"."""
    first = cells[0]
    if not (len(cells) > 1 and cells[1] == "" and isinstance(first, str) and " " in first):
        return False
    return cells.count("") == len(cells) - 1 and not (amount_in(first) or any(meanings(first)))


class _Rows:
    """The cells of the columns that matter, without the rows that are sums."""

    def __init__(
        self,
        table: Table,
        amount: Column,
        dated: list[Column],
        more: list[Column],
        decimal: str | None,
        report: Report,
    ) -> None:
        self._table, self._decimal, self.remarks = table, decimal, Remarks(list(table.notes))
        self.cells: dict[int, list[Entry]] = {c.index: [] for c in (amount, *dated, *more)}
        self._numbers: list[int] = []
        suspects = self._collect(amount.index, [column.index for column in dated], report)
        amounts = self.numbers(amount)
        keep = self._without_sums(amounts, suspects)
        self.amounts, self._numbers = amounts[keep], list(compress(self._numbers, keep))
        self.cells = {index: list(compress(cells, keep)) for index, cells in self.cells.items()}

    def _collect(self, amount: int, dated: list[int], report: Report) -> dict[int, Suspect]:
        suspects = {}
        footnotes: list[int] = []
        for row in self._table:
            if _is_footnote(row.cells):
                footnotes.append(row.number)
            else:
                footnotes.clear()
            if not any(any(meanings(row.cells[index])) for index in dated):
                suspect, cell = Suspect(row.number, sum_label(row.cells)), row.cells[amount]
                if suspect.is_plainly_labelled and (
                    row.problem or is_blank(cell) or not amount_in(cell)
                ):
                    self.remarks.notes.append(f"{suspect} was taken for a sum and left out")
                    continue
                if suspect.label or row.cells.count("") == len(row.cells) - 1 > 0:
                    suspects[len(self._numbers)] = suspect
                if cell == "":  # a footnote may stand under the dates
                    row = row._replace(cells=list(row.cells))
                    for index in dated:
                        row.cells[index] = ""
            if row.problem:
                raise InputError(f"{self._table.place(row.number)}: {row.problem}")
            self._numbers.append(row.number)
            for index, cells in self.cells.items():
                cells.append(row.cells[index])
            if len(self._numbers) % 4096 == 0:
                report(0.7 * len(self._numbers) / len(self._table))
        if footnotes and len(footnotes) < len(self._numbers):
            suspects = self._cut_from(footnotes[0], suspects)
        return suspects

    def _cut_from(self, number: int, suspects: dict[int, Suspect]) -> dict[int, Suspect]:
        end = bisect_left(self._numbers, number)
        del self._numbers[end:]
        for cells in self.cells.values():
            del cells[end:]
        self.remarks.notes.append(f"the text from row {number} on was taken for a footnote")
        return {row: suspect for row, suspect in suspects.items() if row < end}

    def apply_units(self, unit: Column) -> None:
        """Amounts that all have one unit stay in it, as they do under a name such as Loss (m)."""
        rows = np.flatnonzero(np.nan_to_num(self.amounts))
        cells = [self.cells[unit.index][row] for row in rows]
        powers = {c: UNIT_POWERS.get(str(c).casefold(), 0 if is_blank(c) else None) for c in cells}
        for cell, power in powers.items():
            if power is None:
                raise InputError(
                    f"{self._place(unit, rows[cells.index(cell)])}: {shown(cell)} is not a unit "
                    "such as K or M; correct or clear it"
                )
        if len(set(powers.values())) > 1:
            self.amounts[rows] *= 10.0 ** np.array([powers[cell] for cell in cells], float)
            self.remarks.notes.append(f"amounts were multiplied by their {shown(unit.name)}")
        elif any(powers.values()):
            self.remarks.notes.append(f"amounts and results are in units of {shown(cells[0])}")

    def _without_sums(self, amounts: Array, suspects: dict[int, Suspect]) -> Array:
        notes, keep = self.remarks.notes, np.ones(len(amounts), bool)
        sums = rows_of_sums(amounts, suspects)
        keep[sums] = False
        notes += [f"{suspects[row]} was taken for a sum and left out" for row in sums[:5]]
        if len(sums) > 5:
            notes.append(f"{len(sums) - 5:,} more rows were taken for sums and left out")
        if odd := false_sum(suspects, sums):
            self.remarks.warnings.append(
                f"{odd} is not the sum of other rows and was taken for a loss; "
                "delete it if it is none"
            )
        if ends_in_sum(amounts[keep]) and keep[-1]:
            notes.append(f"row {self._numbers[-1]} is the sum of the others and was left out")
            keep[-1] = False
        return keep

    def _place(self, column: Column, row: int) -> str:
        return self._table.place(self._numbers[row], column.index)

    def numbers(self, column: Column) -> Array:
        cells, place = self.cells[column.index], partial(self._place, column)
        separator = self._table.separator
        return np.array(read_amounts(cells, place, self._decimal, separator, self.remarks.notes))

    def dates(self, dated: list[Column], others: list[Column]) -> tuple[Column, Array]:
        """Columns that agree on every year are as good as one; the finest is kept."""
        path = self._table.path
        if not dated:
            maybe = listed([column for column in others if column.looks_dated])
            hint = f" (perhaps {maybe})" if maybe else ""
            raise InputError(f"no column holds the losses' dates{hint}; name one with --date")
        if dated[0].is_part_of_year:
            raise InputError(
                f"{path}: {shown(dated[0].name)} holds no years; choose another --date"
            )
        notes: list[list[str]] = [[] for _ in dated]
        readings = [
            date_array(read_dates(self.cells[column.index], partial(self._place, column), own))
            for column, own in zip(dated, notes, strict=True)
        ]
        if any((reading[:, 0] != readings[0][:, 0]).any() for reading in readings):
            raise InputError(f"{path}: the dates may be in {listed(dated)}; choose one with --date")
        best = int(np.argmin([(reading[:, 2] - reading[:, 1]).sum() for reading in readings]))
        self.remarks.notes += notes[best]
        return dated[best], readings[best]
