"""Reading the amounts, dates, groups, thresholds and limits from a file of losses."""

import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, compress, islice
from typing import Any, NamedTuple

import numpy as np

from pertq.errors import InputError
from pertq.fitting.column_names import RESTATED
from pertq.fitting.columns import (
    Column,
    amount_column,
    date_columns,
    find_header,
    is_settled,
    is_value,
    listed,
    survey,
    unit_column,
)
from pertq.fitting.losses import NO_GROUP, Losses, Remarks, date_array
from pertq.fitting.other_tables import rate_column, what_it_is
from pertq.fitting.progress import Report, silent
from pertq.fitting.row_checks import check_rows, telling_columns
from pertq.numerics.arrays import Array
from pertq.reading.amounts import amount_in, check_decimal, read_amounts, unit_power
from pertq.reading.date_column import read_dates, read_numbered_years
from pertq.reading.dates import is_blank, meanings
from pertq.reading.grid import NO_STORED_VALUE, Entry, Row, blocks_of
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
from pertq.support.arguments import shown

_WHOLE = re.compile(r"^(-?\d+)\.0$")
_THOUSANDS = re.compile(r"(?<![\d.,])000s?\b|(?<=[x×] )1[.,]?000\b|(?<=in )1[.,]?000\b")
_MOST_TAG_ROWS = 2
_NO_LIMIT = {"unlimited", "no limit", "inf", "infinity", "unbegrenzt", "illimité"}


def read_losses(
    path: object,
    named: dict[str, Any],
    decimal: str | None,
    sheet: str | None,
    encoding: str | None,
    report: Report = silent,
) -> Losses:
    """`named` has the column, or None, for "amount", "date", "by", "threshold" and "limit".

    For "by" it may have a list of columns, or their names with commas between.
    """
    check_decimal(decimal)
    by = named.get("by")
    by = list(by) if isinstance(by, list | tuple) else [] if by is None else [by]
    named = {option: name for option, name in named.items() if name is not None and option != "by"}
    for option, name in [*named.items(), *(("by", name) for name in by)]:
        if not isinstance(name, str):
            raise InputError(
                f"with a file or a frame, {option} must name a column, not {shown(name)}"
            )
    header = partial(find_header, named=list(map(column_key, [*named.values(), *by])))

    def glance(first_rows: Table) -> None:
        """A question about the columns need not wait for the whole of a long workbook."""
        if is_settled(columns := survey(first_rows)):
            _choose(first_rows, columns, named, by)

    wanted = "names above the losses"
    source = read_source(path, header, wanted, sheet=sheet, encoding=encoding, glance=glance)
    table = source.table
    if not len(table):
        raise InputError(f"{table.place(table.header_row)}: there are no losses below the header")
    columns = survey(table)
    given, grouping, free, amount = _choose(table, columns, named, by)
    others = [c for c in columns if c is not amount and (c in free or c in grouping)]
    dated = [given["date"]] if "date" in given else date_columns(others)

    unit = unit_column(amount, others)
    telling = telling_columns([column for column in free if column is not amount])
    rates = rate_column([c for c in free if c not in (amount, *dated)], bool(dated))
    more = [*given.values(), *grouping, *telling, *filter(None, [unit, rates])]
    rows = _Rows(table, amount, dated, more, decimal, report)
    if rates:
        verdict = what_it_is(source, amount, rates, rows.cells[rates.index], decimal)
        if not (dated or "amount" in given):
            raise InputError(
                f"{table.path}: {verdict}. If each row is a loss that happened, confirm the "
                f"column {shown(amount.name)} with --amount"
            )
        rows.remarks.warnings.append(f"each row was taken for a loss that happened, but {verdict}")
    if unit:
        rows.apply_units(unit)
    losses = Losses(rows.amounts, np.zeros((len(rows.amounts), 3), int), remarks=rows.remarks)
    losses.library, losses.restated = source.library, bool(RESTATED.search(amount.words))
    taken = f"amounts are from the column {shown(amount.name)}"
    try:
        found = rows.dates(dated, others)
        losses.dates, losses.numbered = found.days, found.numbered
        taken += f", dates from {shown(found.column.name)}"
    except InputError as error:
        if "date" in given:
            raise
        losses.undated = str(error)
    losses.remarks.notes.insert(0, taken)
    if grouping:
        losses.groups = _groups([rows.cells[column.index] for column in grouping], losses.remarks)
    if "threshold" in given:
        losses.thresholds = rows.numbers(given["threshold"])
    if "limit" in given:
        cells = rows.cells[given["limit"].index]
        cells[:] = ["" if str(cell).casefold() in _NO_LIMIT else cell for cell in cells]
        losses.limits = rows.numbers(given["limit"])
    check_rows(losses, amount, {column: rows.cells[column.index] for column in telling})
    return losses


class _Chosen(NamedTuple):
    given: dict[str, Column]  # by option
    grouping: list[Column]
    free: list[Column]  # that no option names
    amount: Column


class _Dates(NamedTuple):
    column: Column
    days: Array  # as `Losses.dates`
    notes: list[str]
    numbered: bool

    @property
    def width(self) -> int:
        """How many days, in all, the cells leave open."""
        return int((self.days[:, 2] - self.days[:, 1]).sum())


def _choose(table: Table, columns: list[Column], named: dict[str, str], by: list[str]) -> _Chosen:
    given = {option: columns[_index(table, name, option)] for option, name in named.items()}
    if len(by) == 1 and table.find(by[0]) is None:
        by = by[0].split(",")
    grouping = [columns[_index(table, name, "by")] for name in by]
    free = [column for column in columns if column not in [*given.values(), *grouping]]
    return _Chosen(given, grouping, free, given.get("amount") or amount_column(table, free))


def _index(table: Table, name: str, option: str) -> int:
    index = table.find(name)
    if index is None:
        choices = ", ".join(map(shown, table.columns[:20]))
        number = "give a number, or " * (option in ("threshold", "limit"))
        raise InputError(
            f"--{option}: {table.path} has no column {shown(name)}; {number}choose from {choices}"
        )
    return index


def _groups(columns: list[list[Entry]], remarks: Remarks) -> list[str]:
    """The name of each row's group. A 3 that was exported as 3.0 is still 3."""
    parts = []
    for cells in columns:
        labels = {cell: _WHOLE.sub(r"\1", str(cell)) or NO_GROUP for cell in dict.fromkeys(cells)}
        parts.append(map(labels.__getitem__, cells))
    names = list(map(" / ".join, zip(*parts, strict=True)))
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(names):
        other = spellings.setdefault(column_key(name), name)
        if other != name and len(name) > 2:  # the codes a and A may well differ
            remarks.warnings.append(
                f"the groups {shown(other)} and {shown(name)} were fitted apart; if they are one, "
                "spell them alike"
            )
            break
    return names


def _is_footnote(cells: Sequence[Entry]) -> bool:
    """Words alone in the first of several columns, such as "Source: annual report"."""
    first = cells[0]
    if not (len(cells) > 1 and cells[1] == "" and isinstance(first, str) and " " in first):
        return False
    return cells.count("") == len(cells) - 1 and not (amount_in(first) or any(meanings(first)))


def _are_tags(cells: Sequence[Entry], amount: int) -> bool:
    """Words with no value among them, such as "#value +usd" or "in EUR 000s"."""
    unit = cells[amount]
    if not isinstance(unit, str) or is_blank(unit) or unit == NO_STORED_VALUE:
        return False
    if unit.startswith("#") and unit.isupper():  # a spreadsheet's error, such as #REF!
        return False
    others = [cell for at, cell in enumerate(cells) if at != amount]
    return not (any(map(str.isdigit, _THOUSANDS.sub("", unit))) or any(map(is_value, others)))


def _are_ordinary(rows: list[Row], dated: list[int]) -> bool:
    """Whether a quick look rules out sums, footnotes and faults among these rows."""
    if any(row.problem for row in rows):
        return False
    if any(all(any(meanings(row.cells[index])) for row in rows) for index in dated):
        return True
    return not (any("" in row.cells for row in rows) or may_have_sum_labels(rows))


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
        """Fill `cells`. Returns the rows that may be sums, by their position there."""
        suspects: dict[int, Suspect] = {}
        footnotes: list[int] = []  # the rows since the last that was none
        for block in blocks_of(self._below_tags(amount)):
            if _are_ordinary(block, dated):
                rows, footnotes = block, []
            else:
                rows = []
                for row in block:
                    footnotes.append(row.number)
                    if not _is_footnote(row.cells):
                        footnotes.clear()
                    position = len(self._numbers) + len(rows)
                    rows += self._examined(row, amount, dated, position, suspects)
            self._numbers += [row.number for row in rows]
            for index, cells in self.cells.items():
                cells += [row.cells[index] for row in rows]
            report(0.7 * len(self._numbers) / len(self._table))
        if footnotes and len(footnotes) < len(self._numbers):
            suspects = self._cut_from(footnotes[0], suspects)
        return suspects

    def _below_tags(self, amount: int) -> Iterator[Row]:
        """The rows, without any of tags or units that stand between the header and the values."""
        rows = iter(self._table)
        for row in islice(rows, min(_MOST_TAG_ROWS, len(self._table) - 1)):
            if row.problem or not _are_tags(row.cells, amount):
                return chain([row], rows)
            self.remarks.notes.append(
                f"row {row.number}, with {shown(row.cells[amount])} above the amounts, was taken "
                "for tags or units and passed over"
            )
        return rows

    def _examined(
        self, row: Row, amount: int, dated: list[int], position: int, suspects: dict[int, Suspect]
    ) -> list[Row]:
        """The row, or nothing if it is plainly a sum. One that may be a sum joins `suspects`."""
        if not any(any(meanings(row.cells[index])) for index in dated):
            suspect, cell = Suspect(row.number, sum_label(row.cells)), row.cells[amount]
            has_amount = not (row.problem or is_blank(cell)) and amount_in(cell)
            if suspect.is_plainly_labelled and not has_amount:
                self.remarks.notes.append(f"{suspect} was taken for a sum and left out")
                return []
            if suspect.label or row.cells.count("") == len(row.cells) - 1 > 0:
                suspects[position] = suspect
            if cell == "":  # a footnote may stand under the dates
                row = row._replace(cells=["" if i in dated else c for i, c in enumerate(row.cells)])
        if row.problem:
            raise InputError(f"{self._table.place(row.number)}: {row.problem}")
        return [row]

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
        powers = {cell: 0 if is_blank(cell) else unit_power(cell) for cell in dict.fromkeys(cells)}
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

    def dates(self, dated: list[Column], others: list[Column]) -> _Dates:
        """Columns that agree on every year are as good as one; the fullest and finest is kept."""
        path = self._table.path
        if not dated:
            maybe = listed([column for column in others if column.looks_dated])
            hint = f" (perhaps {maybe})" if maybe else ""
            raise InputError(f"no column holds the losses' dates{hint}; name one with --date")
        if dated[0].is_part_of_year:
            raise InputError(
                f"{path}: {shown(dated[0].name)} holds no years; choose another --date"
            )
        readings = []
        for column in dated:
            try:
                readings.append(self._dates_in(column))
            except InputError as error:
                # Bare numbers that are no dates count days from some origin. A year says more.
                if not (column.is_numeric and any(c.holds_years for c in dated if c is not column)):
                    rest = listed(date_columns([c for c in others if c is not column]))
                    raise InputError(
                        f"{error}{f', or try {rest} as --date' * bool(rest)}"
                    ) from None
                fault = error
        if not readings:
            raise fault
        best = min(readings, key=lambda found: (-found.days[:, 0].astype(bool).sum(), found.width))
        years = np.array([found.days[:, 0] for found in readings])
        # Dates that are there for some rows only cannot vouch for another date, but for a year.
        compared = years > 0 if best.column.holds_years else True
        if ((years != best.days[:, 0]) & compared).any():
            raise InputError(f"{path}: the dates may be in {listed(dated)}; choose one with --date")
        self.remarks.notes += best.notes
        return best

    def _dates_in(self, column: Column) -> _Dates:
        cells, notes = self.cells[column.index], list[str]()
        numbered = read_numbered_years(cells, notes) if column.may_number_years else None
        found = numbered or read_dates(cells, partial(self._place, column), notes)
        return _Dates(column, date_array(found), notes, bool(numbered))
