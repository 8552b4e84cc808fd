"""Running a table of risk cells: each one's figures, and their total."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from pertq.errors import InputError, PertqError
from pertq.portfolio import Portfolio, without_progress
from pertq.reading.grid import Entry
from pertq.support import html
from pertq.support.doubts import warnings_to
from pertq.support.progress import Progress
from pertq.tables.dependent import RowDependence
from pertq.tables.executors import in_order
from pertq.tables.loads import ALLOCATION_COLUMN, PRICE_COLUMNS
from pertq.tables.models import (
    CONTRIBUTION_LEVEL_COLUMN,
    COVER_COLUMNS,
    DEFAULT_LEVEL,
    DEPENDENCE_ROWS,
    LEVEL_COLUMN,
    PROBLEM,
    RESULT_COLUMNS,
    TOTAL_ROWS,
    ModelTable,
    compute,
)
from pertq.tables.rerun import dropped_dependence

MAX_TOTAL_CELLS = 5_000


@dataclass(frozen=True)
class TableTotal:
    """The total of a table's rows. `contributions` has one entry a row.

    The rows are independent unless there is a `dependence`. With one come the `independent_total`,
    and the `best_total` and `worst_total` under any dependence.

    If the table has covers, all is net of them but `gross_quantile`, which is otherwise None.

    A distortion adds the `expected_loss`, the `distorted_mean` with its error, and its
    `allocation`, which has one entry a row.
    """

    alpha: float
    quantile: float
    error: float
    shortfall: float
    method: str
    dependent_total: float
    diversification: float
    contributions: list[float]
    gross_quantile: float | None = None
    dependence: str | None = None
    independent_total: float | None = None
    best_total: float | None = None
    worst_total: float | None = None
    expected_loss: float | None = None
    distorted_mean: float | None = None
    distorted_mean_error: float | None = None
    allocation: list[float] | None = None


Total = TableTotal  # the name under which release 0.1 pickled it


@dataclass
class RunResult:
    """What `pertq.run` returns.

    Attributes:
        rows: A dict for each row of the table, unless they went to a file.
        count: How many rows there were, not counting blank ones and sums.
        failed: How many have a problem.
        total: The totals, if they were asked for and could be given.
        notes: What was assumed or left undone.
    """

    rows: list[dict[str, Entry]] = field(default_factory=list)
    count: int = 0
    failed: int = 0
    total: TableTotal | None = None
    notes: list[str] = field(default_factory=list)

    def to_frame(self, library: str = "pandas") -> Any:
        """The rows as a frame of "pandas", "polars" or "pyarrow", with numbers as numbers."""
        from pertq.tables.frames import frame_of  # narwhals is slow to load

        if self.count and not self.rows:
            raise InputError("the rows went to a file; run the table without an output")
        header = list(self.rows[0]) if self.rows else []
        return frame_of(header, [list(row.values()) for row in self.rows], library).to_native()

    def _repr_html_(self) -> str:
        counts = f"{self.count:,} rows, of which {self.failed:,} have a problem"
        parts = [html.notes([counts, *self.notes])]
        if self.total:
            figures = {k.replace("_", " "): v for k, v in vars(self.total).items()}
            parts.append(html.facts({k: v for k, v in figures.items() if not isinstance(v, list)}))
        if self.rows:
            first = [list(row.values()) for row in self.rows[: html.MOST_ROWS]]
            parts.append(html.table(list(self.rows[0]), first, len(self.rows)))
        return "".join(parts)


class TableRun:
    """One pass over a table. `result` is complete once `rows` has been gone through."""

    def __init__(
        self,
        models: ModelTable,
        total: bool,
        executor: Executor | None,
        progress: bool,
        dependence: Any = None,
    ) -> None:
        total = total or dependence is not None
        self.models, self.result = models, RunResult()
        self.book: Portfolio | None = None  # the total, once there is one
        self._executor, self.progress = executor, progress
        self._row_levels = self._levels_of_rows() if total else set()
        self._total_level = self._level_of_total() if total else None
        self.dependence = None if dependence is None else RowDependence(dependence, models)
        # A contribution is at the total's level, which needs a column where it is not the row's.
        self.levels_differ = bool(self._row_levels - {self._total_level})
        self.header = [*models.columns, *RESULT_COLUMNS, *["contribution"] * total]
        self.header += [CONTRIBUTION_LEVEL_COLUMN] * self.levels_differ
        self.level_column = len(self.header) if models.level_column is None else models.level_column
        self.header += [LEVEL_COLUMN] * (models.level_column is None)
        self.gross_column = len(self.header)
        self.header += COVER_COLUMNS * models.has_covers
        self.price_column = len(self.header)
        self.header += [*PRICE_COLUMNS, *[ALLOCATION_COLUMN] * total] if models.load else []
        self.contribution_column = len(models.columns) + len(RESULT_COLUMNS)
        places = [models.name_column, *range(len(models.columns))]  # for a total's label
        self.label_column = next(at for at in places if at is not None and at != self.level_column)

    def rows(self) -> Iterator[list[Entry]]:
        if self._total_level is None:
            yield from self._computed()
            return
        rows, at = list(self._computed()), self.contribution_column
        said: list[str] = []
        with warnings_to(said.append):
            self.result.total = total = self._total(self._total_level)
        # As notes they reach the report too.
        self.result.notes += dict.fromkeys(f"the total: {warning}" for warning in said)
        if self.dependence:
            self.result.notes += self.dependence.notes
        elif total:
            self.result.notes += dropped_dependence(self.models.source, self.models.had_dependence)
        if total and self.levels_differ:
            self.result.notes.append(f"the totals and all contributions are at {total.alpha}")
        for index, row in enumerate(rows):
            added: list[Entry] = [total.contributions[index], total.alpha] if total else ["", ""]
            if self.models.load:
                row.append(total.allocation[index] if total and total.allocation else "")
            yield [*row[:at], *added[: 1 + self.levels_differ], *row[at:]]

    def label(self, row: list[Entry], number: int) -> str:
        name = "" if self.models.name_column is None else row[self.models.name_column]
        return str(name) or f"cell {number}"

    def total_rows(self) -> Iterator[list[Entry]]:
        if not (total := self.result.total):
            return
        first, label_column = len(self.models.columns), self.label_column
        values = [total.quantile, total.dependent_total, total.diversification]
        beside = [total.independent_total, total.best_total, total.worst_total]
        for label, value in zip(TOTAL_ROWS + DEPENDENCE_ROWS, values + beside, strict=True):
            if value is None:
                continue
            row: list[Entry] = [""] * len(self.header)
            row[label_column], row[self.level_column], row[first] = label, total.alpha, value
            if label == TOTAL_ROWS[0]:
                results: list[Entry] = [value, total.error, total.shortfall, total.method, ""]
                results += [value, total.alpha] if self.levels_differ else [value]  # contribution
                row[first : first + len(results)] = results
                if total.gross_quantile is not None:
                    row[self.gross_column : self.price_column] = total.gross_quantile, value
                if self.models.load:
                    prices = [total.expected_loss, total.distorted_mean, total.distorted_mean_error]
                    prices.append(total.distorted_mean if total.allocation else None)
                    row[self.price_column :] = ["" if x is None else x for x in prices]
            yield row

    def table(self) -> Iterator[list[Entry]]:
        yield [*self.header]
        yield from self.rows()
        yield from self.total_rows()

    def _computed(self) -> Iterator[list[Entry]]:
        result = self.result
        with closing(Progress("rows", self.progress)) as progress:
            work = (((rows, job.levels.tolist()), job) for rows, job in self.models.blocks())
            for (rows, levels), results in in_order(compute, work, self._executor):
                result.count += len(rows)
                result.failed += sum(values[PROBLEM] != "" for values in results)
                yield from map(self.models.joined, rows, results, levels)
                progress(result.count / len(self.models.table))
        result.notes += self.models.notes

    def _levels_of_rows(self) -> set[float]:
        if len(self.models.table) > MAX_TOTAL_CELLS:
            raise InputError(f"a total takes at most {MAX_TOTAL_CELLS:,} rows; leave it out")
        return {
            level
            for _, job in self.models.blocks()
            for row, level in enumerate(job.levels.tolist())
            if row not in job.problems
        }

    def _level_of_total(self) -> float:
        levels = self._row_levels
        if self.models.alpha is None and len(levels) > 1:
            listed = ", ".join(map(str, sorted(levels)[:4]))
            raise InputError(f"the rows have different levels ({listed}); give the total's --alpha")
        return self.models.alpha or next(iter(levels), DEFAULT_LEVEL)

    def _portfolio(self, net: bool) -> Portfolio:
        cells = self.models.cells(net)
        book = self.dependence.portfolio(cells) if self.dependence else Portfolio(cells)
        if not self.progress:
            without_progress(book)
        return book

    def _total(self, alpha: float) -> TableTotal | None:
        if self.result.failed:
            self.result.notes.append("there is no total while a row has a problem")
            return None
        models = self.models
        try:
            self.book = book = self._portfolio(net=True)
            estimate, dependent = book.estimate(alpha), book.dependent_total(alpha)
            return TableTotal(
                alpha,
                estimate.value,
                estimate.error,
                book.shortfall(alpha),
                estimate.method,
                dependent,
                dependent - estimate.value,
                list(book.contributions(alpha).values()),
                self._portfolio(net=False).quantile(alpha) if models.has_covers else None,
                **self.dependence.beside(book, alpha, estimate.method) if self.dependence else {},
                **models.load.of_total(book, self.result.notes) if models.load else {},
            )
        except PertqError as error:
            self.result.notes.append(f"there is no total: {error}")
            return None
