"""Signs, in a file's other columns, that a row is not one loss in one currency.

Nothing is merged or dropped: rows that share a claim's number may be payments to add up, copies,
or valuations of which only the last counts.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import compress, filterfalse, product

import numpy as np

from pertq.fitting import column_names as names
from pertq.fitting.columns import Column
from pertq.fitting.losses import Losses
from pertq.numerics.arrays import Array
from pertq.reading.amounts import amount_in
from pertq.reading.dates import is_blank
from pertq.reading.grid import Entry
from pertq.support.arguments import shown

_YES = {"y", "yes", "true", "1", "1.0", "x", "ja", "j", "oui", "si"}
_MOST_ROWS_A_CLAIM = 50  # on average; with more, the column holds a category


def telling_columns(columns: list[Column]) -> list[Column]:
    """Those whose cells `check_rows` needs."""
    return [c for c in columns if c.holds_ids or any(applies(c) for applies, _ in _CHECKS)]


def check_rows(losses: Losses, amount: Column, cells: dict[Column, list[Entry]]) -> None:
    """Add to the losses' remarks."""
    remarks, positive = losses.remarks, losses.amounts > 0
    booked = positive | (losses.amounts < 0)
    repeats = [_repeats(losses, booked, c, cells[c]) for c in cells if c.holds_ids]
    share, remark = max(repeats, default=(0.0, ""))
    if share:
        (remarks.warnings if share > 0.01 else remarks.notes).append(remark)
    else:
        remarks.warnings += _on_copies(losses.dates[positive], losses.amounts[positive])
    for column, (applies, check) in product(cells, _CHECKS):
        if applies(column):
            counts = Counter(filterfalse(is_blank, compress(cells[column], positive)))
            for found in check(column, counts, amount):
                remarks.warnings.append(f"the column {shown(column.name)} {found}")


def _repeats(losses: Losses, rows: Array, column: Column, ids: list[Entry]) -> tuple[float, str]:
    """The share of the rows, or of the money if that is more, whose id repeats; and the remark."""
    if len(set(ids)) == len(ids):
        return 0.0, ""
    rows = rows & [cell not in (0, "0") and not is_blank(cell) for cell in ids]
    # One event may rightly have a row in each of the groups that are fitted apart.
    keys = list(compress(zip(ids, losses.groups or ids, strict=True), rows))
    counts = Counter(keys)
    if not len(keys) / _MOST_ROWS_A_CLAIM < len(counts) < len(keys):
        return 0.0, ""
    by_year = set(zip(keys, losses.dates[rows, 0].tolist(), strict=True))
    if len(by_year) == len(keys) and (1 in ids or "1" in ids):  # numbered afresh each year
        return 0.0, ""
    repeated, sizes = np.array([counts[key] > 1 for key in keys]), abs(losses.amounts[rows])
    (example, _), times = counts.most_common(1)[0]
    return max(repeated.mean(), sizes[repeated].sum() / sizes.sum()), (
        f"{repeated.sum():,} rows share their {shown(column.name)} with another ({shown(example)} "
        f"has {times}), and each was taken for a loss; add up the parts of one loss, and of copies "
        "or repeated valuations keep only the last"
    )


def _on_copies(dates: Array, amounts: Array) -> Iterator[str]:
    """Round amounts meet on one day by chance, but then they repeat on other days far more."""
    to_the_day = (dates[:, 0] > 0) & (dates[:, 1] == dates[:, 2])
    days, amounts = (400 * dates[:, 0] + dates[:, 1])[to_the_day], amounts[to_the_day]
    values, which = np.unique(amounts, return_inverse=True)
    pairs = np.sort(days * len(values) + which)
    copies = int((np.diff(pairs) == 0).sum())
    if copies >= max(5, 0.05 * len(dates), 0.7 * (len(amounts) - len(values))):
        yield (
            f"{copies:,} rows repeat the date and the amount of another, and each was taken for a "
            "loss; delete them if they are copies"
        )


def _on_status(column: Column, cells: Counter[Entry], _: Column) -> Iterator[str]:
    is_flag = names.NO_LOSS.fullmatch(column.words)
    marked = [
        f"{count:,} {shown(cell)}"
        for cell, count in cells.most_common(50)
        if (str(cell).casefold() in _YES if is_flag else names.says_no_loss(str(cell)))
    ]
    if marked:
        yield (
            f"marks rows that may be no losses ({', '.join(marked[:5])}), and their amounts count; "
            "delete those that are none"
        )


def _on_sides(_: Column, cells: Counter[Entry], amount: Column) -> Iterator[str]:
    if len({str(cell).casefold() for cell in cells}) > 1:
        yield (
            f"has both debits and credits, and each positive {shown(amount.name)} was taken for a "
            "loss; set the credits off against their losses first"
        )


def _rows_above(least: float, cells: Counter[Entry]) -> int:
    amounts = [(amount_in(cell), rows) for cell, rows in cells.items()]
    return sum(rows for a, rows in amounts if a and (a.point or a.comma or 0) > least)


def _on_counts(_: Column, cells: Counter[Entry], amount: Column) -> Iterator[str]:
    if (several := _rows_above(1, cells)) > 0.05 * cells.total():
        yield (
            f"is above 1 in {several:,} rows, and each was taken for one loss; if their "
            f"{shown(amount.name)} is a sum, give a file with a row for each loss"
        )


def _on_development(_: Column, cells: Counter[Entry], amount: Column) -> Iterator[str]:
    if 1 < len(cells) <= cells.total() / 2:
        yield (
            f"suggests a run-off triangle, and each {shown(amount.name)} was taken for one loss; "
            "give a file with a row for each loss, at its latest value"
        )


def _on_simulations(column: Column, cells: Counter[Entry], _: Column) -> Iterator[str]:
    if 1 < len(cells) < cells.total():
        yield (
            f"numbers {len(cells):,} simulations, and all their losses were put into the same "
            f"years; keep one of them or, if each is a year, give --date {shown(column.name)}"
        )


def _on_reserves(_: Column, cells: Counter[Entry], amount: Column) -> Iterator[str]:
    only_paid = names.PAID.search(amount.words) and not names.UNPAID.search(amount.words)
    if only_paid and (unpaid := _rows_above(0, cells)):
        yield (
            f"is above 0 in {unpaid:,} rows, and only {shown(amount.name)} was fitted; if that "
            "much is still to be paid, fit the sum of the two"
        )


def _on_currencies(_: Column, cells: Counter[Entry], amount: Column) -> Iterator[str]:
    codes = sorted({str(cell).upper() for cell in cells})[:5]
    if len(codes) > 1 and not (amount.has_currency or names.CONVERTED.search(amount.words)):
        yield (
            f"has {', '.join(codes[:-1])} and {codes[-1]}, and the amounts were taken as they "
            "stand; convert them to one currency, or fit each with --by"
        )


# A check is given a column, how often each of its cells stands beside a loss, and the column of
# the amounts. What it finds completes a sentence that begins "the column ...".
_Check = Callable[[Column, Counter[Entry], Column], Iterator[str]]
_CHECKS: list[tuple[Callable[[Column], object], _Check]] = [
    (lambda column: column.holds_status, _on_status),
    (lambda column: names.DEBIT_OR_CREDIT.fullmatch(column.words), _on_sides),
    (lambda column: column.holds_counts, _on_counts),
    (lambda column: column.holds_simulations, _on_simulations),
    (lambda column: column.is_numeric and names.DEVELOPMENT.search(column.words), _on_development),
    (lambda column: column.is_numeric and names.UNPAID.search(column.words), _on_reserves),
    (lambda column: column.holds_currencies, _on_currencies),
]
