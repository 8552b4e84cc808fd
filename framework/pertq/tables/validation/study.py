"""What the validator's sheets are about: the models of a run's rows, and their total."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from pertq.compound import Compound
from pertq.errors import AccuracyWarning, InputError
from pertq.methods.dependent.total import CopulaSum
from pertq.model import Model, total_of
from pertq.portfolio import Portfolio
from pertq.reading.grid import Entry
from pertq.tables.batch import TableRun


class RiskCell(NamedTuple):
    name: str
    level: float
    size: float  # by which cells are ranked: the contribution or, without a total, the quantile
    gross: Compound | None  # None, like `model`, for a row that cannot be read
    model: Model | None  # net of its cover


class Study(NamedTuple):
    cells: list[RiskCell]
    book: Portfolio | None  # whose cells are these, in this order
    level: float  # of the total
    in_full: bool  # whether what takes long is wanted too

    @property
    def simulated(self) -> bool:
        return self.book is not None and isinstance(total_of(self.book), CopulaSum)

    @property
    def has_covers(self) -> bool:
        return any(cell.model is not cell.gross for cell in self.cells)

    def largest(self, count: int) -> list[int]:
        usable = [i for i, cell in enumerate(self.cells) if cell.model]
        return sorted(usable, key=lambda i: -self.cells[i].size)[:count]


def study_of(run: TableRun, rows: list[list[Entry]], in_full: bool) -> Study:
    """For a finished run and its rows."""
    total, cells = run.result.total, []
    sized_by = run.contribution_column if total else len(run.models.columns)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # the rows have them
        for number, (row, models) in enumerate(zip(rows, _models(run), strict=True), 1):
            size = row[sized_by]
            name, size = run.label(row, number), size if isinstance(size, float) else 0.0
            cells.append(RiskCell(name, models[0], size, *models[1:]))
    return Study(cells, run.book if total else None, total.alpha if total else 0.0, in_full)


def _models(run: TableRun) -> Iterator[tuple[float, Compound | None, Model | None]]:
    for _, job in run.models.blocks():
        for row, level in enumerate(job.levels.tolist()):
            models: tuple[Compound | None, Model | None] = None, None
            with suppress(InputError):
                gross = Compound(job.severities[row], job.frequencies[row])
                models = (
                    gross,
                    gross.net(job.covers[row]) if job.covers and job.covers[row] else gross,
                )
            yield level, *models
