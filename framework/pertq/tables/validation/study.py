"""What the validator's sheets are about: the models of a run's rows, and their total."""

from contextlib import suppress
from typing import NamedTuple

from pertq.errors import InputError
from pertq.methods.totals.copula import CopulaSum
from pertq.model import Model, total_of
from pertq.portfolio import Portfolio
from pertq.reading.grid import Entry
from pertq.support.doubts import warnings_to
from pertq.tables.batch import TableRun


class RiskCell(NamedTuple):
    name: str
    level: float
    size: float  # by which cells are ranked: the contribution or, without a total, the quantile
    gross: Model | None  # None, like `model`, for a row that cannot be read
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
    with warnings_to(lambda _: None):  # the rows have them
        places = [(job, at) for block, job in run.models.blocks() for at in range(len(block))]
        for number, (row, (job, at)) in enumerate(zip(rows, places, strict=True), 1):
            gross = net = None
            with suppress(InputError):
                gross, net = job.models(at)
            size = value if isinstance(value := row[sized_by], float) else 0.0
            cells.append(RiskCell(run.label(row, number), float(job.levels[at]), size, gross, net))
    return Study(cells, run.book if total else None, total.alpha if total else 0.0, in_full)
