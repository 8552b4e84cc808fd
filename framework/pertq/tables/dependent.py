"""The dependence between a table's rows, and the totals that are set beside the chosen one."""

from collections.abc import Callable
from typing import Any, TypeVar

from pertq.distributions.correlation import Matrix
from pertq.distributions.dependence import copula_of, matrix_of, spec_of, with_matrix
from pertq.distributions.list_text import whole_list
from pertq.errors import InputError, PertqError
from pertq.methods.simulation.intervals import METHOD
from pertq.portfolio import Portfolio
from pertq.reading.reader import column_key
from pertq.tables.matrix_file import from_own_sheet, read_dependence
from pertq.tables.models import ModelTable
from pertq.tables.rerun import CORRELATIONS

_Figure = TypeVar("_Figure")


class RowDependence:
    """Read, and matched to the rows, before any of them is computed."""

    def __init__(self, given: Any, models: ModelTable) -> None:
        own_file = models.source.file or models.table.path
        chosen, self.text, self.file, self.notes = read_dependence(given, own_file)
        names, matrix = models.names(), matrix_of(chosen)
        self.matrix: Matrix | None = None  # in the order of the rows
        if matrix:
            if matrix.names and models.name_column is None and set(matrix.names) != set(names):
                raise InputError("the matrix is matched to the rows by name; add the column name")
            told_apart = all(names) and len(set(map(column_key, names))) == len(names)
            self.matrix = Matrix(matrix.for_cells(names), tuple(names) if told_apart else None)
            chosen = with_matrix(chosen, Matrix(self.matrix.values, None))
        self._is_contagion = copula_of(chosen, names) is None
        self.chosen, self._names = chosen, names

    def spec_in_report(self) -> str:
        """What gives this dependence to the rows of their own report, without any other file."""
        spec = spec_of(self.chosen, whole_list)
        return from_own_sheet(spec, CORRELATIONS) if self.matrix and self.matrix.names else spec

    def portfolio(self, cells: dict[str, Any]) -> Portfolio:
        """With the rows' own names, where those tell them apart in a message."""
        names = self._names if len(set(self._names)) == len(cells) else list(cells)
        return Portfolio(dict(zip(names, cells.values(), strict=True)), self.chosen)

    def beside(self, book: Portfolio, alpha: float, method: str) -> dict[str, Any]:
        """The further fields of a `TableTotal`. One that fails leaves the others standing."""

        def attempt(name: str, compute: Callable[[float], _Figure]) -> _Figure | None:
            try:
                return compute(alpha)
            except PertqError as error:
                self.notes.append(f"there is no {name} total: {error}")
                return None

        if method == METHOD:
            self.notes.append(
                f"the total under {self.text} is statistical: its error is half a 95% interval"
            )
        if self._is_contagion:
            self.notes.append(
                "contagion widens each row's count in the fully dependent, best and worst totals, "
                "but not in the row's own figures"
            )
        best, worst = attempt("best or worst", book.bounds) or (None, None)
        return {
            "dependence": self.text,
            "independent_total": attempt("independent", Portfolio(book.cells).quantile),
            "best_total": best,
            "worst_total": worst,
        }
