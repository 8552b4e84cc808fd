"""Signs, in a file's other columns, that a row is not one loss in one currency.

Nothing is merged or dropped: rows that share a claim's number may be payments to add up, copies,
or valuations of which only the last counts.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import compress

import numpy as np

from pertq.fitting import column_names as names
from pertq.fitting.columns import Column
from pertq.fitting.losses import Losses
from pertq.numerics.arrays import Array
from pertq.reading.amounts import amount_in
from pertq.reading.dates import is_blank
from pertq.reading.grid import Entry
from pertq.reading.words import CURRENCY_CODES
from pertq.support.arguments import shown

_YES = {"y", "yes", "true", "1", "1.0", "x", "ja", "j", "oui", "si"}
_MOST_ROWS_A_CLAIM = 50  # on average; with more, the column holds a category


def telling_columns(columns: list[Column]) -> list[Column]:
    """Those whose cells `check_rows` needs."""
    return [
        c for c in columns if c.holds_ids or c.holds_status or c.holds_counts or c.holds_currencies
    ]


def check_rows(losses: Losses, amount: Column, cells: dict[Column, list[Entry]]) -> None:
    """Add to the losses' remarks."""
    booked, positive = np.nan_to_num(losses.amounts) != 0, losses.amounts > 0
    repeats = [_repeats(losses, booked, c, cells[c]) for c in cells if c.holds_ids]
    share, remark = max(repeats, default=(0.0, ""))
    if share:
        (losses.remarks.warnings if share > 0.01 else losses.remarks.notes).append(remark)
    else:
        losses.remarks.warnings += _on_copies(losses.dates[positive], losses.amounts[positive])
    for column, own in cells.items():
        if column.holds_status:
            losses.remarks.warnings += _on_status(column, Counter(compress(own, positive)))
        if column.holds_counts:
            losses.remarks.warnings += _on_counts(column, Counter(compress(own, positive)))
        if column.holds_currencies and not (
            amount.has_currency or names.CONVERTED.search(amount.words)
        ):
            losses.remarks.warnings += _on_currencies(column, set(compress(own, positive)))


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


def _on_status(column: Column, cells: Counter[Entry]) -> Iterator[str]:
    is_flag = names.NO_LOSS.fullmatch(column.words)
    marked = [
        f"{count:,} {shown(cell)}"
        for cell, count in cells.most_common(50)
        if (str(cell).casefold() in _YES if is_flag else names.says_no_loss(str(cell)))
    ]
    if marked:
        yield (
            f"the column {shown(column.name)} marks rows that may be no losses "
            f"({', '.join(marked[:5])}), and their amounts count; delete those that are none"
        )


def _on_counts(column: Column, cells: Counter[Entry]) -> Iterator[str]:
    several = sum(n for cell, n in cells.items() if (a := amount_in(cell)) and (a.point or 0) > 1)
    if several > 0.05 * cells.total():
        yield (
            f"the column {shown(column.name)} is above 1 in {several:,} rows, and each was taken "
            "for one loss; if their amounts are sums, give a file with a row for each loss"
        )


def _on_currencies(column: Column, cells: set[Entry]) -> Iterator[str]:
    if len(codes := sorted(CURRENCY_CODES.intersection(cells))) > 1:
        yield (
            f"the column {shown(column.name)} has {', '.join(codes[:-1])} and {codes[-1]}, and the "
            "amounts were taken as they stand; convert them to one currency, or fit each with --by"
        )
