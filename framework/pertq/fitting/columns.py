"""Which column holds the amounts and which the dates, by name and values together."""

from datetime import date
from functools import cached_property
from itertools import islice

import numpy as np

from pertq.errors import InputError
from pertq.fitting import column_names as names
from pertq.reading.amounts import amount_in, unit_power
from pertq.reading.date_column import are_close_years
from pertq.reading.dates import SERIALS, TIMESTAMPS, is_blank, meanings
from pertq.reading.grid import NO_STORED_VALUE, Entry
from pertq.reading.reader import Table, column_key
from pertq.reading.words import CURRENCY_CODES
from pertq.support.arguments import shown

_SAMPLE_CELLS = 500  # of each column
_MOST_CELLS = 2_000_000  # that are searched for those, since a column may be mostly empty
_MOSTLY = 0.7


def is_value(cell: Entry) -> bool:
    if cell == NO_STORED_VALUE:
        return True
    return not is_blank(cell) and (amount_in(cell) is not None or any(meanings(cell)))


def find_header(rows: list[list[Entry]], named: list[str]) -> int | None:
    """A row of words with values beneath it. Titles have fewer words, and fewer telling ones."""
    has_value = [any(map(is_value, row)) for row in rows]
    merits = {}
    for index, row in enumerate(rows):
        keys = [column_key(cell) for cell in row if cell != ""]
        if not has_value[index] and (any(has_value[index + 1 : index + 4]) or len(rows) == 1):
            text = " ".join(keys)
            telling = bool(names.LOSS.search(text) or names.MAYBE_LOSS.search(text))
            telling = telling or any(map(names.is_only_vague, keys))
            dated = bool(names.DATE.search(text) or names.YEAR.search(text))
            above_values = has_value[index + 1 : index + 2]
            merits[index] = len(set(named) & set(keys)), len(keys), telling + dated, above_values
    # Rows of data that lack their values would pass for headers too, so only early ones count.
    run = next((i for i in range(len(rows)) if all(has_value[i : i + 4])), len(rows))
    return max((i for i in merits if i < run), key=merits.__getitem__, default=None)


class Column:
    """A name and a sample: the cells of its first `rows` rows that are neither blank nor zero."""

    def __init__(self, index: int, name: str, cells: list[Entry], rows: int) -> None:
        self.filled = len(cells) / max(rows, 1)
        self.index, self.name, self.cells, self.words = index, name, cells, names.words(name)
        amounts = [amount for amount in map(amount_in, cells) if amount]
        values = np.array([abs(a.point or a.comma or 0.0) for a in amounts])
        self.values = values[(values > 0) & (values < np.inf)]
        self.is_numeric = self._mostly(len(amounts) + cells.count(NO_STORED_VALUE))
        self.has_currency = self._mostly(sum(bool(amount.currency) for amount in amounts))
        self.is_whole = bool((self.values % 1 == 0).all())

    def _mostly(self, count: int) -> bool:
        return count >= _MOSTLY * len(self.cells) > 0

    def _within(self, low: float, high: float) -> bool:
        return self._mostly(int(((self.values >= low) & (self.values <= high)).sum()))

    @property
    def usual(self) -> float:
        return float(np.median(self.values)) if len(self.values) else 0.0

    @property
    def is_counting(self) -> bool:
        """1, 2, 3, 4, 5."""
        steps = np.diff(self.values)
        return len(steps) > 3 and bool((steps == 1).all())

    @property
    def is_scale(self) -> bool:
        """A rating, a flag, a month or a small count."""
        return self.is_whole and not self.has_currency and 0 < self.values.max(initial=0) <= 12

    @property
    def is_like_losses(self) -> bool:
        """Losses are skewed to the right, unlike ages, scores and serial numbers."""
        if len(self.values) < 3 or (self.is_whole and self.values.max() <= 100):
            return self.has_currency
        low, middle, high = np.quantile(self.values, [0, 0.5, 1])
        return self.has_currency or bool(high > 2 * low and high - middle > 1.5 * (middle - low))

    @property
    def may_be_amounts(self) -> bool:
        others = names.IDENTIFIER, names.OTHER_NUMBER, names.SPREAD, names.BOUND
        if any(pattern.search(self.words) for pattern in (*others, names.EXCEEDANCE)):
            return False
        if self.holds_means and not (names.LOSS.search(self.words) or self.is_bare_mean):
            return False
        return self.is_numeric and not (self.is_counting or self.holds_dates)

    @property
    def holds_percentages(self) -> bool:
        return self._mostly(sum(str(cell).endswith("%") for cell in self.cells))

    @property
    def is_bare_mean(self) -> bool:
        return bool(names.MEAN.fullmatch(self.words))

    @property
    def holds_means(self) -> bool:
        return bool(names.MEAN.search(self.words))

    @property
    def may_count_claims(self) -> bool:
        money = self.has_currency or names.MONEY.search(self.words)
        return self.is_whole and not money and bool(names.CLAIMS.search(self.words))

    @property
    def holds_units(self) -> bool:
        powers = list(map(unit_power, self.cells)) if names.UNIT.search(self.words) else []
        return any(powers) and self._mostly(len(powers) - powers.count(None))

    @cached_property
    def _reads_as_dates(self) -> bool:
        return self._mostly(sum(any(meanings(cell)) for cell in self.cells))

    @property
    def looks_dated(self) -> bool:
        """Whether it is worth suggesting, where no column `holds_dates`."""
        if self.holds_simulations:
            return True
        if not self._reads_as_dates:
            return bool(self.cells and names.DATE.search(self.words)) and not self.is_part_of_year
        return not self.is_numeric or self.holds_dates or self._has_calendar_numbers

    @property
    def _has_calendar_numbers(self) -> bool:
        """2024, 202403, 20240331 or 31032024."""
        end, last_four = date.today().year + 2, self.values[self.values > 10**6] % 10**4
        year_first = any(self._within(1800 * k, end * k) for k in (1, 100, 10_000))
        year_last = self._mostly(int(((last_four >= 1900) & (last_four <= end)).sum()))
        return self.is_whole and (year_first or year_last)

    @property
    def holds_dates(self) -> bool:
        """Written dates speak for themselves. A bare number is one only if its name agrees."""
        if self.holds_numbered_years:
            return True
        if not self._reads_as_dates:
            return False
        by_year, by_date = names.YEAR.search(self.words), names.DATE.search(self.words)
        if not self.is_numeric:
            return bool(by_year or by_date or not names.IDENTIFIER.search(self.words))
        if self._has_calendar_numbers:
            return bool(by_year or by_date)
        if by_year and self._within(1800, date.today().year + 2):  # with a fraction, as 2019.37
            return not self.is_like_losses
        if any(self._within(span.start, span.stop) for span in (SERIALS, *TIMESTAMPS)):
            return bool(by_date) and not self.is_like_losses
        if by_year:
            return self._within(1, 99) and not self.is_part_of_year
        return self.words in ("date", "datum") and are_close_years(set(self.values))

    @property
    def holds_numbered_years(self) -> bool:
        """Simulated ones, say. Only a bare name is trusted, since "Loss per year" is none."""
        by_name = names.NUMBERED_YEAR.fullmatch(self.words)
        return bool(by_name) and self.is_numeric and self.is_whole and not self._is_calendar

    @property
    def may_number_years(self) -> bool:
        """Once it is taken for the dates. Under "Date" or "Day", numbers count something else."""
        of_days = names.PART_OF_YEAR.search(self.words) or names.DATE.search(self.words)
        return not of_days or self.words == "period"

    @property
    def holds_simulations(self) -> bool:
        return self.is_numeric and self.is_whole and bool(names.SIMULATION.fullmatch(self.words))

    @property
    def holds_years(self) -> bool:
        return bool(names.YEAR.search(self.words)) and self._is_calendar

    @property
    def _is_calendar(self) -> bool:
        return self._has_calendar_numbers and self.values.min(initial=np.inf) >= 1800

    @property
    def is_part_of_year(self) -> bool:
        return bool(names.PART_OF_YEAR.search(self.words)) and self._within(1, 366)

    @property
    def holds_ids(self) -> bool:
        return bool(names.LOSS_ID.fullmatch(self.words)) and not (
            self.is_scale or self.holds_counts
        )

    @property
    def holds_counts(self) -> bool:
        if not (self.is_numeric and self.is_whole) or self.has_currency:
            return False
        if names.LOSS_COUNT.fullmatch(self.words):
            return True
        if names.OF_THE_PAST.search(self.words) or names.MONEY.search(self.words):
            return False
        # Counts are small and repeat. The numbers of claims run on, and few of them are 1.
        repeats = len(set(self.values)) <= len(self.values) / 2
        if names.LOSS_ID.fullmatch(self.words):
            return repeats and (self.is_scale or bool(np.mean(self.values == 1) > 0.2))
        is_plural = names.MANY_LOSSES.search(self.words) and not names.LOSS.search(
            self.words.replace("losses", "")
        )
        return bool(is_plural) and not self.is_counting and (repeats or self.usual < 1000)

    @property
    def holds_status(self) -> bool:
        """Whether it may mark some rows as rejected, cancelled and the like."""
        if names.STATUS.search(self.words) or names.NO_LOSS.fullmatch(self.words):
            return not self.is_like_losses
        return not self.is_numeric and any(map(names.says_no_loss, set(map(str, self.cells))))

    @property
    def holds_currencies(self) -> bool:
        by_name = bool(names.CURRENCY.fullmatch(self.words)) and not self.is_like_losses
        return by_name or self._mostly(sum(cell in CURRENCY_CODES for cell in self.cells))


def survey(table: Table) -> list[Column]:
    """Each column with a sample of its cells."""
    samples: list[list[Entry]] = [[] for _ in table.columns]
    unfilled, rows = list(range(len(samples))), [0] * len(samples)
    for row in islice(table, _MOST_CELLS // len(samples)):
        for index in unfilled:
            rows[index] += 1
            if (cell := row.cells[index]) not in (0, "0", "0.0", "0.00") and not is_blank(cell):
                samples[index].append(cell)
        unfilled = [index for index in unfilled if len(samples[index]) < _SAMPLE_CELLS]
        if not unfilled:
            break
    return [Column(i, name, samples[i], rows[i]) for i, name in enumerate(table.columns)]


def listed(columns: list[Column]) -> str:
    return ", ".join(shown(column.name) for column in columns[:20])


def is_settled(columns: list[Column]) -> bool:
    """Whether these samples, of a table's first rows, show every column that may hold amounts."""
    patterns = names.LOSS, names.MAYBE_LOSS, names.MONEY, names.VAGUE
    named = [column for column in columns if any(p.search(column.words) for p in patterns)]
    return all(len(column.cells) >= _SAMPLE_CELLS / 10 for column in named)


def amount_column(table: Table, columns: list[Column]) -> Column:
    """The one column with good evidence for it and no rival; otherwise a question."""
    possible = [column for column in columns if column.may_be_amounts]
    alike = [column for column in possible if column.is_like_losses]
    named = [column for column in possible if names.LOSS.search(column.words)]
    hinted = [c for c in alike if names.MAYBE_LOSS.search(c.words) or names.is_only_vague(c.words)]
    money = [column for column in alike if column.has_currency or names.MONEY.search(column.words)]
    if any(column in alike for column in named):
        usual = max(column.usual for column in named if column in alike)
        rivals = [c for c in alike if c in hinted or c.is_bare_mean or names.VAGUE.search(c.words)]
        rivals = [c for c in rivals if not (c.may_count_claims and c.usual < usual / 5)]
        evident = candidates = [c for c in possible if c in named or c in rivals]
    else:  # on weaker evidence, any column that looks like losses is a rival
        evident = named + hinted + money
        rivals = possible if any(column.is_scale for column in named) else alike
        candidates = [column for column in possible if column in named or column in rivals]
    if len(candidates) == 1 and evident and _stands_for_one_loss(candidates[0], columns):
        return candidates[0]
    for column in candidates:
        if column in evident and _adds_up(table, column, candidates):
            return column
    if len(candidates) > 1:
        raise InputError(
            f"{table.path}: the amounts may be in {listed(candidates)}; choose one with --amount"
        )
    numeric = [column for column in columns if column.is_numeric and not column.holds_dates]
    others = f"the numbers are in {listed(numeric)}" if numeric else f"it has {listed(columns)}"
    raise InputError(
        f"{table.path}: no column clearly holds amounts of losses ({others}); "
        "name one with --amount"
    )


def _stands_for_one_loss(amount: Column, columns: list[Column]) -> bool:
    """A mean may be a group's. And beside "Min loss" and "Max loss", a "Cost" is another thing."""
    spreads = [column for column in columns if names.SPREAD.search(column.words)]
    if amount.holds_means:
        return bool(spreads) or any(column.holds_ids for column in columns)
    bounds = [column for column in columns if names.BOUND.search(column.words)]
    subjects = [names.LOSS.search(c.words) for c in spreads + bounds if c.is_like_losses]
    return all(subject[0] in amount.words for subject in subjects if subject)


def _adds_up(table: Table, total: Column, candidates: list[Column]) -> bool:
    """Whether a column is called the total and is, row by row, the sum of all its rivals."""
    if len(candidates) < 3 or not names.TOTAL.search(total.words):
        return False
    signs = [-1 if column is total else 1 for column in candidates]
    rows = [
        [amount_in(row.cells[column.index]) for column in candidates]
        for row in islice(table, _SAMPLE_CELLS)
    ]
    for mark in (0, 1):  # the fields of an `Amount`: with a decimal point, and with a comma
        values = np.nan_to_num([[(a and a[mark]) or 0.0 for a in row] for row in rows])
        values = values[values.any(axis=1)]
        if len(values) > 2 and np.mean(abs(values @ signs) < 0.005 * abs(values).sum(axis=1)) > 0.9:
            return True
    return False


def unit_column(amount: Column, columns: list[Column]) -> Column | None:
    """The one that says whether each amount is in thousands or millions."""
    units = [column for column in columns if column.holds_units]
    alike = [column for column in units if column.words.startswith(amount.words)]
    beside = [column for column in units if column.index == amount.index + 1]
    general = [column for column in units if names.UNIT.fullmatch(column.words)]
    return next(iter(alike + beside + general), None)


def date_columns(columns: list[Column]) -> list[Column]:
    """Those that may tell when the losses happened."""
    dated = [c for c in columns if c.holds_dates and not names.OTHER_DATE.search(c.words)]
    dated = [c for c in dated if not (c.holds_numbered_years and c.usual > 99)] or dated
    fullest = max((column.filled for column in dated), default=0.0)
    early = [column for column in dated if not names.END.search(column.words)]
    best = [c for c in early if names.OCCURRENCE.search(c.words)]
    best = [column for column in best if not names.REPORT.search(column.words)]
    if not best and any(names.START.search(column.words) for column in early):
        best = early
    # A column that is mostly empty says little about the period.
    if full := [column for column in best if column.filled > fullest / 2]:
        return full
    return [column for column in dated if column in early or column.filled > fullest / 2]
