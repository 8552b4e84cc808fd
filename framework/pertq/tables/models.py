"""A table of risk cells: its columns, and its rows as blocks of work."""

import math
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from pertq.columns.net_rows import NetRows
from pertq.columns.rows import ModelRows
from pertq.distributions.correlation import label_of
from pertq.errors import InputError
from pertq.model import Model
from pertq.numerics.arrays import Array, Floats
from pertq.reading.grid import NO_STORED_VALUE, RECALCULATE, Entry, Row, rows_text
from pertq.reading.reader import column_key
from pertq.reading.sources import read_source
from pertq.support import stored_lists
from pertq.support.arguments import read_level, read_order
from pertq.tables.data_files import DataFiles
from pertq.tables.loads import ALLOCATION_COLUMN, PRICE_COLUMNS, Load
from pertq.total_specs import is_total, model_of

DEFAULT_LEVEL = 0.999
RESULT_COLUMNS = ["quantile", "error", "shortfall", "method", "problem"]
PROBLEM = RESULT_COLUMNS.index("problem")
COVER_COLUMNS = ["gross quantile", "net quantile"]
TOTAL_ROWS = ["Total", "Total if fully dependent", "Diversification benefit"]
DEPENDENCE_ROWS = ["Total if independent", "Total at best", "Total at worst"]
LEVEL_COLUMN, CONTRIBUTION_LEVEL_COLUMN = "alpha", "contribution alpha"
LEVEL_NAMES = (LEVEL_COLUMN, "level", "confidence", "confidence level")

_SEVERITY, _FREQUENCY = ("severity", "sev"), ("frequency", "freq")
_TOTAL_LABEL = re.compile(
    r"(grand |sub ?)?(total[es]?|totaal|sum|summe|suma|somme|gesamt(summe)?)"
    r"( (capital|var|général|general|(of )?all\b.*|at \d.*|\(.*\)))? ?:?|"
    + "|".join(TOTAL_ROWS + DEPENDENCE_ROWS),
    re.IGNORECASE,
)
# A column called cover may as well hold "Property" or "Cover (partial)".
_COVER_SPEC = re.compile(
    r"\s*cover(\(\s*[-+.\d)]|\s*\(\s*(\w+\s*=|[\d.]+ ?[a-z]*[,;]))", re.IGNORECASE
)
_NO_COVER = ("none", "no", "-", "n/a")
# Blocks start small, so that a short table of slow models is still shared among workers. Their
# sizes never depend on the workers, and so neither do the results.
_FIRST_BLOCK, _LARGEST_BLOCK = 128, 8192


class Job(NamedTuple):
    """What a worker needs to compute a block of rows."""

    severities: list[str]
    frequencies: list[str]
    levels: Array
    orders: Array  # -1 for none
    problems: dict[int, str]  # found while reading, by position in the block
    lists: tuple[Floats, ...] = ()  # the columns of files, to which the specs refer
    covers: list[str] | None = None  # if the table has them; "" for none
    load: Load | None = None

    def models(self, row: int) -> tuple[Model, Model]:
        """A row's model, gross and net of its cover."""
        gross = model_of(self.severities[row], self.frequencies[row])
        return gross, gross.net(self.covers[row]) if self.covers and self.covers[row] else gross


def compute(job: Job) -> list[list[Entry]]:
    """The result columns of each row, then those of a table with covers, and those of a load."""
    specs = job.severities, job.frequencies
    with stored_lists.holding(job.lists):  # a total's spec is read when it is first asked
        gross = ModelRows(*specs)
        models = gross if job.covers is None else NetRows(*specs, job.covers)
        results = _results(models, job)
        if job.covers is not None:
            before = gross.quantile(job.levels, job.orders)
            pairs: list[list[Entry]] = [
                ["" if math.isnan(value) else value, values[0]]
                for value, values in zip(before.value.tolist(), results, strict=True)
            ]
            _extend(results, pairs, before.problems)
        if job.load:
            _extend(results, *job.load.of_rows(models))
    return results


def _extend(results: list[list[Entry]], more: list[list[Entry]], problems: dict[int, str]) -> None:
    for row, (values, figures) in enumerate(zip(results, more, strict=True)):
        values[PROBLEM] = values[PROBLEM] or problems.get(row, "")
        values += figures


def _results(models: ModelRows, job: Job) -> list[list[Entry]]:
    quantiles = models.quantile(job.levels, job.orders)
    shortfalls = models.shortfall(job.levels, quantiles)
    columns = [quantiles.value, quantiles.error, shortfalls.value, quantiles.method]
    results = [[*row, ""] for row in zip(*(column.tolist() for column in columns), strict=True)]
    for row, problem in (shortfalls.problems | quantiles.problems | job.problems).items():
        quantile, error, shortfall, method, _ = results[row]
        figures = [quantile, error, "" if np.isnan(shortfall) else shortfall, method]
        results[row] = [*([""] * 4 if np.isnan(quantile) else figures), problem]
    return results


def _cover_spec(cell: Entry) -> str:
    return "" if str(cell).lower() in _NO_COVER else str(cell)


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * (count != 1)}"


def _find_header(rows: list[list[Entry]]) -> int | None:
    for index, row in enumerate(rows):
        keys = set(map(column_key, row))
        if keys.intersection(_SEVERITY) and keys.intersection(_FREQUENCY):
            return index
    return None


def _old_prices(keys: list[str]) -> range:
    """The columns of an earlier run's load. They go by place, as a user's may have such a name."""
    for first in range(keys.index("problem"), len(keys)):
        if keys[first : (end := first + len(PRICE_COLUMNS))] == PRICE_COLUMNS:
            return range(first, end + (keys[end : end + 1] == [ALLOCATION_COLUMN]))
    return range(0)


_level = lru_cache(maxsize=256, typed=True)(read_level)
_order = lru_cache(maxsize=64, typed=True)(read_order)


class ModelTable:
    """`columns` are those carried to the output; `name_column` and `level_column` index them."""

    def __init__(
        self,
        source: object,
        alpha: object,
        sheet: str | None,
        encoding: str | None,
        load: Load | None = None,
    ) -> None:
        self.load = load
        self.alpha = None if alpha is None else read_level(alpha)
        wanted = "the columns severity and frequency"
        self.source = read_source(source, _find_header, wanted, sheet=sheet, encoding=encoding)
        self.table = table = self.source.table
        if not len(table):
            raise InputError(f"{table.place(table.header_row)}: there are no rows below the header")
        self.files = DataFiles(table.path.parent)
        self.name_column = table.find("name")
        self._severity, self._frequency = table.find(*_SEVERITY) or 0, table.find(*_FREQUENCY) or 0
        self._level = table.find(*LEVEL_NAMES)
        self._order = table.find("order")
        self._cover = self._cover_column()
        self.has_covers = self._cover is not None
        self._defaulted = self._overridden = 0
        self._hand_totals: list[int] = []
        self.had_dependence = False  # by its rows of totals; known once the rows have been read

        # The results of an earlier run are replaced; any other column of such a name is kept.
        keys = [column_key(name) for name in table.columns]
        self._is_output = set(RESULT_COLUMNS) <= set(keys)
        ours = [*RESULT_COLUMNS, "contribution", CONTRIBUTION_LEVEL_COLUMN]
        prices = _old_prices(keys) if self._is_output else range(0)
        unpriced = {i: key for i, key in enumerate(keys) if i not in prices}
        if self.has_covers or (self._is_output and [*unpriced.values()][-2:] == COVER_COLUMNS):
            ours += COVER_COLUMNS
        self._kept = [i for i, key in unpriced.items() if not (self._is_output and key in ours)]
        ours += [*PRICE_COLUMNS, ALLOCATION_COLUMN] if load else []
        last = self._kept[-1]
        if self._is_output and keys[last] == LEVEL_COLUMN and last > keys.index("problem"):
            self._kept.pop()  # it stays behind the results, where the earlier run put it
        self.columns = [table.columns[i] + " (input)" * (keys[i] in ours) for i in self._kept]
        self.name_column = None if self.name_column is None else self._kept.index(self.name_column)
        self.level_column = next((at for at, i in enumerate(self._kept) if i == self._level), None)

    def _cover_column(self) -> int | None:
        """The column `cover`, if it holds a spec of one anywhere."""
        named = [i for i, name in enumerate(self.table.columns) if column_key(name) == "cover"]
        if named and any(_COVER_SPEC.match(str(row.cells[i])) for row in self.table for i in named):
            return self.table.find("cover")
        return None

    @property
    def notes(self) -> list[str]:
        """What was assumed. Complete once the rows have been read."""
        notes = [*self.table.notes, *self.files.notes]
        if self._defaulted and self.alpha is None:
            notes.append(f"alpha is {DEFAULT_LEVEL} in the {_rows(self._defaulted)} without one")
        if self._overridden:
            notes.append(
                f"the table's own alpha, not {self.alpha}, holds in {_rows(self._overridden)}"
            )
        if self.has_covers:
            notes.append("results are net of the covers, except in the column gross quantile")
        if totals := self._hand_totals:
            notes.append(f"left out as a total, not a model: {rows_text(totals)}")
        return notes

    @property
    def index_width(self) -> int:
        """How many of the first `columns` stand for a frame's index."""
        return sum(index < self.source.index_width for index in self._kept)

    def carried(self, row: Row) -> list[Entry]:
        """Its cells under `columns`."""
        return [row.cells[i] for i in self._kept] if self._is_output else row.cells

    def joined(self, row: Row, results: list[Entry], level: float) -> list[Entry]:
        """A row of the output. It states its level, and where in the input its problem is."""
        if results[PROBLEM]:
            results[PROBLEM] = self._located(row, str(results[PROBLEM]))
        cells = self.carried(row) + results
        if self.level_column is None:
            # A level that could not be read is shown as it was written.
            written = (
                row.cells[self._level] if self._level is not None and results[0] == "" else level
            )
            cells.insert(len(self._kept) + len(RESULT_COLUMNS), written)
        elif cells[self.level_column] == "":
            cells[self.level_column] = level
        return cells

    def _located(self, row: Row, problem: str) -> str:
        if problem.startswith("row "):
            return problem
        subject = problem.removeprefix("unknown ").partition(" ")[0].rstrip(":")
        columns = {"severity": self._severity, "frequency": self._frequency, "cover": self._cover}
        return f"{self._place(row, columns.get(subject))}: {problem}"

    def _place(self, row: Row, column: int | None) -> str:
        letters = "" if column is None else f", column {self.table.letters(column)}"
        return f"row {row.number}{letters}"

    def rows(self) -> Iterator[Row]:
        """Those that are models, or are meant to be."""
        self._hand_totals = []
        return filter(self._is_model, self.table)

    def blocks(self) -> Iterator[tuple[list[Row], Job]]:
        self._defaulted = self._overridden = 0
        rows, size = self.rows(), _FIRST_BLOCK
        while block := list(islice(rows, size)):
            yield block, self._job(block)
            size = min(2 * size, _LARGEST_BLOCK)

    def cells(self, net: bool = True) -> dict[str, Model]:
        """Each row's model, by its place among the rows."""
        pairs = [job.models(row) for rows, job in self.blocks() for row in range(len(rows))]
        return {str(place): kept if net else gross for place, (gross, kept) in enumerate(pairs, 1)}

    def names(self) -> list[str]:
        """Of the rows that are models. Without the column, their places."""
        rows = list(self.rows())
        if self.name_column is None:
            return [str(place) for place in range(1, len(rows) + 1)]
        return [label_of(row.cells[self._kept[self.name_column]]) for row in rows]

    def _is_model(self, row: Row) -> bool:
        """A row of totals has a label that says so, and no word where the specs would be."""
        if all(row.cells[at] == self.table.columns[at] for at in (self._severity, self._frequency)):
            return False  # the header again, with an index or with empty results beside it
        for spec in str(row.cells[self._severity]), str(row.cells[self._frequency]):
            is_word = spec[:1].isalpha() or (
                spec != NO_STORED_VALUE and any(map(str.isalpha, spec))
            )
            if is_word and not _TOTAL_LABEL.fullmatch(spec):
                return True
        if not any(_TOTAL_LABEL.fullmatch(str(cell)) for cell in row.cells):
            return not self._is_blank(row)
        self.had_dependence |= self._is_output and DEPENDENCE_ROWS[0] in row.cells
        ours = any(label in row.cells for label in TOTAL_ROWS + DEPENDENCE_ROWS)
        if not (self._is_output and ours):
            self._hand_totals.append(row.number)
        return False

    def _is_blank(self, row: Row) -> bool:
        """A frame's blank row still has its index. Only a name there says that a model is due."""
        width = self.source.index_width
        named = self.name_column is not None and self.carried(row)[self.name_column] != ""
        return bool(width) and not named and all(cell == "" for cell in row.cells[width:])

    def _job(self, rows: list[Row]) -> Job:
        problems = {
            i: f"row {row.number}: {row.problem}" for i, row in enumerate(rows) if row.problem
        }

        def column(index: int | None, read: Callable[[Entry], Any], blank: Any) -> list[Any]:
            values = [blank] * len(rows)
            for i, cell in enumerate([] if index is None else [row.cells[index] for row in rows]):
                try:
                    if cell == NO_STORED_VALUE:
                        raise InputError(f"the formula has no stored value; {RECALCULATE}")
                    if cell != "":
                        values[i] = read(cell)
                except InputError as error:
                    problems.setdefault(i, f"{self._place(rows[i], index)}: {error}")
            return values

        severities = column(self._severity, self._spec, "")
        frequencies = column(self._frequency, self._spec, "")
        levels = np.array(column(self._level, _level, np.nan))
        orders = np.array(column(self._order, _order, -1))
        covers = column(self._cover, _cover_spec, "") if self.has_covers else None
        for name, specs in (("severity", severities), ("frequency", frequencies)):
            for i in [i for i, spec in enumerate(specs) if not spec]:
                if not is_total(severities[i]):
                    problems.setdefault(i, f"row {rows[i].number}: the {name} is blank")
        for i in problems:
            severities[i], levels[i] = "", self.alpha or DEFAULT_LEVEL
        missing = np.isnan(levels)
        levels[missing] = self.alpha or DEFAULT_LEVEL
        self._defaulted += int(missing.sum())
        self._overridden += int((levels != self.alpha).sum()) if self.alpha else 0
        self.files.check_output()
        lists = self.files.lists_in(severities + frequencies)
        return Job(severities, frequencies, levels, orders, problems, lists, covers, self.load)

    def _spec(self, cell: Entry) -> str:
        spec = str(cell)
        return self.files.resolved(spec) if "column" in spec.lower() else spec
