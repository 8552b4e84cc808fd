"""A year loss table as a total."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pertq.distributions.events import columns_of
from pertq.errors import InputError
from pertq.methods.catalogue import read_whole
from pertq.methods.occurrences import Occurrences
from pertq.methods.outcome import OUT_OF_RANGE
from pertq.methods.totals import treaty
from pertq.methods.totals.years import YearTable
from pertq.model import Model, total_of
from pertq.numerics.arrays import Array, Floats, Indices, quietly
from pertq.structure import Structure
from pertq.support.arguments import digest, number_text, shown

MAX_YEARS = 10**12
MAX_SIMULATED = 5 * 10**7  # years and losses together


class Years(Model):
    """A table of equally likely years, such as a catastrophe model's year loss table.

    Every answer is exact for the table, under any covers in any order. A level with less than one
    year beyond it comes with an `AccuracyWarning`.

    Args:
        year: The year of each loss, from 1 to `count`.
        loss: The losses. Within a year they are in the order in which they happen.
        count: The number of years, those without a loss included.
        cell: The name of the part that each loss belongs to, for `contributions`.

    Examples:
        >>> table = Years(year=[1, 1, 3], loss=[60, 30, 50], count=4)
        >>> table.mean(), table.quantile(0.75), table.largest().shortfall(0.5)
        (35.0, 50.0, 55.0)
    """

    __slots__ = ("_names", "_table", "_year")

    def __init__(self, year: Any, loss: Any, count: int, cell: Any = None) -> None:
        count = read_whole(count, "count", least=1)
        if count > MAX_YEARS:
            raise InputError(f"count must be at most {MAX_YEARS:,}, not {count:.3g}")
        empty = all(hasattr(given, "__len__") and not len(given) for given in (year, loss))
        if year is None or loss is None:
            raise InputError("year and loss must be lists such as [1, 1, 3], not None")
        year, loss = np.empty((2, 0)) if empty else columns_of(year=year, loss=loss).values()
        if (bad := (year < 1) | (year > count) | (year != np.floor(year))).any():
            row = int(bad.argmax())
            cause = "beyond the count of" if year[row] > count else "no whole number from 1 to"
            raise InputError(
                f"year at position {row + 1} is {number_text(year[row])}, which is {cause} {count}"
            )
        self._fill(year.astype(np.intp), loss, count, *_coded(cell, len(loss)))

    def _fill(
        self, year: Indices, loss: Floats, count: int, cell: Indices, names: Sequence[str]
    ) -> None:
        rows = Occurrences(year, loss, cell)
        if (year[1:] < year[:-1]).any():
            rows = rows.take(np.argsort(year, kind="stable"))
        self._year, self._names = rows.year, tuple(names)
        numbered = (np.diff(rows.year, prepend=0) > 0).cumsum() - 1
        table = YearTable(rows._replace(year=numbered), count, len(names) or 1)
        if not np.isfinite(table.totals).all():
            raise InputError(OUT_OF_RANGE)
        self._total = self._table = table

    @property
    def year(self) -> Array:
        """The year of each loss, in rising order."""
        return self._year.copy()

    @property
    def loss(self) -> Array:
        """The losses, year by year."""
        return self._table.rows.loss.copy()

    @property
    def count(self) -> int:
        """The number of years."""
        return self._table.count

    @property
    def cell(self) -> list[str] | None:
        """The name of each loss's part, if they have any."""
        return [self._names[i] for i in self._table.rows.cell.tolist()] if self._names else None

    def _cell_names(self) -> Sequence[str | None]:
        return self._names or [None]

    def _in_units(self, factor: Array) -> Model:
        if np.ndim(factor):
            raise InputError("scaled: a table of years takes one factor, not an array")
        rows = self._table.rows
        return _of_rows(self._year, factor * rows.loss, self.count, rows.cell, self._names)

    def _structure(self) -> Structure:
        terms = (self._year.astype(float), self._table.rows.loss, self.count)
        options = {"cell": cell} if (cell := self.cell) else {}
        return Structure("years", {}, lambda _: self, terms, options)

    def _key(self) -> tuple[Any, ...]:
        cells = np.array(self._names or [""])[self._table.rows.cell]
        codes = np.unique(cells, return_inverse=True)
        columns = (self._year, self._table.rows.loss, codes[1])
        return self.count, *codes[0].tolist(), *map(digest, columns)

    def __repr__(self) -> str:
        return f"<Years: {len(self._year):,} losses in {self.count:,} years>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Years) and (self is other or self._key() == other._key())

    def __hash__(self) -> int:
        return hash((self.count, len(self._year)))

    def __reduce__(self) -> tuple[Any, ...]:
        return _of_rows, (self._year, self.loss, self.count, self._table.rows.cell, self._names)


def _of_rows(*columns: Any) -> Years:
    """From columns that need no check."""
    table = object.__new__(Years)
    table._fill(*columns)
    return table


def _coded(cell: Any, rows: int) -> tuple[Indices, list[str]]:
    """Each row's place among the names, which are in the order of their first rows."""
    if cell is None:
        return np.zeros(rows, np.intp), []
    if isinstance(cell, str) or not hasattr(cell, "__len__") or len(cell) != rows:
        raise InputError(f"cell must list a name for each of the {rows} losses, not {shown(cell)}")
    labels = cell.tolist() if isinstance(cell, np.ndarray) else list(cell)
    texts = list(map(str, labels))
    places = {name: place for place, name in enumerate(dict.fromkeys(texts))}
    for blank in places.keys() & {"", "None", "nan", "<NA>"}:
        if not blank or not isinstance(labels[texts.index(blank)], str):
            raise InputError(f"cell at position {texts.index(blank) + 1} is missing")
    return np.fromiter(map(places.__getitem__, texts), np.intp, rows), list(places)


@quietly
def simulated(model: Model, years: Any, seed: Any, progress: bool) -> Years:
    count = read_whole(years, "years", least=1)
    random = np.random.default_rng(read_whole(seed, "seed", least=0))
    if not (source := treaty.source_of(total_of(model))):
        raise InputError(
            "simulate: this total has no single losses to list, since it is a batch or holds a "
            "copula, a largest loss or a random factor; sample(n) gives its yearly totals"
        )
    if count * (1 + (rate := source.programme.rate)) > MAX_SIMULATED:
        most = int(MAX_SIMULATED / (1 + rate))
        raise InputError(f"simulate: at {rate:,.4g} losses a year, take at most {most:,} years")
    blocks = [
        Occurrences(rows.year + start + 1, rows.loss[0], rows.cell).take(rows.loss[0] > 0)
        for start, _, rows in source.programme.blocks(count, random, progress)
    ]
    year, loss, cell = map(np.concatenate, zip(*blocks, strict=True))
    labels = model._cell_names()
    places, names = _coded(None if None in labels else labels, len(labels))
    return _of_rows(year, loss, count, places[cell], names)
