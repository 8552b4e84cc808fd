"""The rows of a catastrophe table that belong to one total, and their columns as numbers."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import numpy as np

from pertq.errors import InputError
from pertq.numerics.arrays import Array, Floats
from pertq.reading.amounts import amount_in, read_amounts
from pertq.reading.grid import Entry, blocks_of
from pertq.reading.reader import Table
from pertq.reading.sums import (
    Suspect,
    ends_in_sum,
    false_sum,
    may_have_sum_labels,
    rows_of_sums,
    sum_label,
)
from pertq.support.arguments import number_text
from pertq.support.doubts import warn, warnings_to
from pertq.support.progress import Progress
from pertq.tables import catastrophe_columns as names

_ALL = "all"
_ROUNDING = 1e-3  # the parts of a sum are often shown with fewer digits than they have
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?")
_POSITION = re.compile(r" at position (\d+)")


def _label(cell: Entry) -> str:
    """1, 1.0 and "1" are one value."""
    amount = amount_in(cell)
    return (
        str(cell).casefold() if amount is None or amount.point is None else f"{amount.point:.15g}"
    )


def _is_number(cell: Entry) -> bool:
    amount = amount_in(cell)
    return amount is not None and amount.point is not None and not np.isnan(amount.point)


class Rows:
    """The columns that are needed, in the rows that were asked for."""

    def __init__(
        self,
        table: Table,
        roles: dict[str, int],
        where: Mapping[str, Any],
        decimal: str | None,
        progress: bool,
    ) -> None:
        self.table, self.roles, self._decimal = table, roles, decimal
        keys = list(map(names.key_of, table.columns))
        wanted = {names.column_named(table, name): _label(value) for name, value in where.items()}
        free = {i: key for i, key in enumerate(keys) if i not in roles.values()}
        apart = [
            i for i, key in free.items() if key in names.SAMPLES + names.SUMMARIES + names.VIEWS
        ]
        self.times = [i for time in names.TIMES for i, key in free.items() if key == time]
        self.times *= "year" in roles
        self._suspects: dict[int, Suspect] = {}
        self._texts = {roles[role] for role in ("event", "cell") if role in roles}
        self.used = {*roles.values(), *wanted, *apart, *self.times}
        self._read(self.used, progress)
        self._bases = [i for i in sorted(self._texts) if i in free and self._mixes_bases(i)]
        self.samples: Array = None  # each row's, if they are pooled
        self.sample_count = 1
        self.summed: list[int] = []

        def turn(column: int) -> int:
            """An analysis has all its samples, even where the chosen rows lack a loss in some."""
            pooled = keys[column] in names.SAMPLES and wanted.get(column) == _ALL
            return 0 if keys[column] in names.ANALYSES and column in wanted else 2 - pooled

        for column in sorted(dict.fromkeys([*wanted, *apart, *self._bases]), key=turn):
            self._choose(column, keys[column], wanted.get(column))

    def _mixes_bases(self, column: int) -> bool:
        held = {str(cell).casefold() for cell in set(self.cells[column].tolist())}
        return sum(bool(names.BASIS.match(text)) for text in held) > 1

    def _read(self, columns: set[int], progress: bool) -> None:
        numbers: list[int] = []
        cells: dict[int, list[Entry]] = {column: [] for column in columns}
        with closing(Progress("reading the table", progress)) as report:
            for block in blocks_of(self.table):
                own, lines, problems = zip(*block, strict=True)
                for row in block if any(problems) else ():
                    if row.problem:
                        raise InputError(f"{self.table.place(row.number)}: {row.problem}")
                for row in block if may_have_sum_labels(block) else ():
                    if label := sum_label(row.cells):
                        self._suspects[row.number] = Suspect(row.number, label)
                across = list(zip(*lines, strict=True))
                for column, first in enumerate(lines[0] if not numbers else ()):
                    if column not in self.roles.values() and not _is_number(first):
                        self._texts.add(column)
                        cells.setdefault(column, [])
                numbers += own
                for column, held in cells.items():
                    held += across[column]
                report(len(numbers) / len(self.table))
        if not numbers:
            raise InputError(f"{self.table.path} has no rows below its header")
        self.numbers = np.array(numbers)
        self.cells = {column: np.array(held, object) for column, held in cells.items()}

    def labels(self, column: int) -> tuple[list[str], Array]:
        """The values of a column in the order of their first rows, and each row's place in them."""
        held = self.cells[column].tolist()
        labels = {cell: _label(cell) for cell in dict.fromkeys(held)}
        places = {label: place for place, label in enumerate(dict.fromkeys(labels.values()))}
        codes = {cell: places[label] for cell, label in labels.items()}
        return list(places), np.fromiter(map(codes.__getitem__, held), np.intp, len(held))

    def _keep(self, kept: Array) -> None:
        self.numbers = self.numbers[kept]
        self.cells = {column: held[kept] for column, held in self.cells.items()}
        self.samples = None if self.samples is None else self.samples[kept]

    def _choose(self, column: int, key: str, value: str | None) -> None:
        (labels, codes), name = self.labels(column), self.table.columns[column]
        listed = ", ".join(labels[:8]) + ", ..." * (len(labels) > 8)
        is_sample = key in names.SAMPLES and "year" in self.roles
        can_add = key not in names.SAMPLES and "year" in self.roles and "event" in self.roles
        if value in labels:
            self._keep(codes == labels.index(value))
        elif value == _ALL and is_sample:
            self.samples = self.amounts(column)
            if not (self.samples > 0).any() or (self.samples % 1).any():
                raise InputError(f"{self.table.path}: {name} does not number samples from 1")
            self.sample_count = int(self.samples.max())
            self._keep(self.samples > 0)  # the others are the mean and such statistics
        elif value == _ALL and can_add and key not in names.VIEWS and column not in self._bases:
            self.summed.append(column)
        elif value is not None:
            raise InputError(f"{self.table.path}: no row has {name} {value}; it holds {listed}")
        elif len(labels) > 1 and "nan" in labels:
            blank = int((codes == labels.index("nan")).argmax())
            raise InputError(f"{self.place(blank, column)}: {name} is missing; fill it in")
        elif len(labels) > 1:
            first = next((label for label in labels if not label.startswith("-")), labels[0])
            cure = f', or take each as further years, as --where "{name}=all"' * is_sample
            cure += f', or add them up, as --where "{name}=all"' * (
                can_add and key in names.SUMMARIES
            )
            raise InputError(
                f"{self.place(int((codes > 0).argmax()), column)}: {name} holds {listed}, which "
                f'are not added up unasked; choose one, as --where "{name}={first}"{cure}'
            )

    def place(self, row: int, column: int | None = None) -> str:
        return self.table.place(int(self.numbers[row]), column)

    def amounts(self, column: int) -> Floats:
        cells, table = self.cells[column].tolist(), self.table
        place = partial(self.place, column=column)
        values = np.array(read_amounts(cells, place, self._decimal, table.separator, table.notes))
        if (blank := np.isnan(values)).any():
            rest = ", and so is every other" * bool(blank.all() and len(blank) > 1)
            raise InputError(
                f"{place(int(blank.argmax()))}: {table.columns[column]} is missing{rest}; fill it "
                "in, or delete the row if it is a total"
            )
        return values

    def of(self, role: str) -> Floats:
        """A column that cannot be negative."""
        values = self.amounts(column := self.roles[role])
        if (negative := values < 0).any():
            row, name = int(negative.argmax()), self.table.columns[column]
            cause = f"{name} is {number_text(values[row])}, and cannot be negative"
            raise InputError(f"{self.place(row, column)}: {cause}")
        return values

    def losses(self) -> Floats:
        """A row of totals would count every loss twice."""
        loss = self.of("loss")
        labelled = np.flatnonzero(np.isin(self.numbers, list(self._suspects))).tolist()
        suspects = {row: self._suspects[self.numbers[row]] for row in labelled}
        sums = [suspects[row].number for row in rows_of_sums(loss, suspects)]
        if odd := false_sum(suspects, []):
            sums.append(odd.number)
        if "rate" in self.roles and ends_in_sum(rate := self.of("rate")):
            yearly = rate[:-1] @ loss[:-1]
            if ends_in_sum(loss) or abs(loss[-1] - yearly) < _ROUNDING * yearly:
                sums.append(self.numbers[-1])
        if sums:
            raise InputError(f"{self.table.place(sums[0])} is a total of other rows; delete it")
        for column in sorted(self._texts):
            self._refuse_wholes(column, loss)
        if (event := self.roles.get("event")) is not None:
            blank = self._holding(event, lambda text: text.strip() in ("", "nan", "None"))
            if not blank.all() and (nameless := blank & (loss > 0)).any():
                raise InputError(
                    f"{self.place(int(nameless.argmax()), event)}: is this row without an event a "
                    "total? Delete it if so, or else give --column event="
                )
        return loss

    def _holding(self, column: int, fits: Callable[[str], Any]) -> Array:
        held = self.cells[column].tolist()
        if not (found := {cell for cell in set(held) if fits(str(cell))}):
            return np.zeros(len(held), bool)
        return np.fromiter(map(found.__contains__, held), bool, len(held))

    def _refuse_wholes(self, column: int, loss: Floats) -> None:
        """Rows such as "All Perils" that add up the others, in most of the years that have both."""
        if not (marked := self._holding(column, names.WHOLE.match)).any():
            return
        year: Array = self.of("year") if "year" in self.roles else np.zeros(len(loss))
        year = np.unique(year, return_inverse=True)[1]
        whole, parts = np.bincount(year, loss * marked), np.bincount(year, loss * ~marked)
        both = (whole > 0) & (parts > 0)
        if both.any() and np.isclose(whole, parts, _ROUNDING, 0)[both].mean() >= 0.5:
            row = int(marked.argmax())
            raise InputError(
                f"{self.place(row, column)} is a total of other rows; delete such rows, or take "
                f'them alone, as --where "{self.table.columns[column]}={self.cells[column][row]}"'
            )

    def time_keys(self) -> list[Array]:
        """What orders a year's rows, the finest first. Only year-month-day leaves no doubt."""
        found: list[Array] = []
        keys = list(map(names.key_of, self.table.columns))
        for column in reversed(self.times):
            if keys[column] not in names.DATES:
                found.append(self.amounts(column))
                continue
            dates, codes = np.unique(self.cells[column].astype(str), return_inverse=True)
            if all(map(_ISO_DATE.fullmatch, dates)):
                found.append(codes)
            else:
                self.used.discard(column)
        for column, key in enumerate(keys):
            if column not in self.used and names.ORDER.search(key):
                self.table.notes.append(
                    f"{self.table.columns[column]} does not order a year's rows, which annual "
                    "terms depend on; sort the file, or give a Date like 2030-12-31 or a DayOfYear"
                )
        return found

    @contextmanager
    def by_row(self) -> Iterator[None]:
        """A model names a position in its lists, and the user needs the row."""

        def row_of(found: re.Match[str]) -> str:
            return f" in row {self.numbers[int(found[1]) - 1]}"

        said: list[str] = []
        try:
            with warnings_to(said.append):
                yield
        except InputError as error:
            raise InputError(f"{self.table.path}: {_POSITION.sub(row_of, str(error))}") from None
        for message in said:
            warn(_POSITION.sub(row_of, message))
