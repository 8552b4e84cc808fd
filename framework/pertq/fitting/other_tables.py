"""Tables whose rows are losses that might happen: event tables and exceedance curves.

Fitted as a record, each rare event would count as if it had happened.
"""

import math
from contextlib import suppress

import numpy as np

from pertq.errors import InputError
from pertq.fitting import column_names as names
from pertq.fitting.columns import Column
from pertq.reading.amounts import read_amounts
from pertq.reading.grid import Entry
from pertq.reading.sources import Source
from pertq.support.arguments import shown


def rate_column(columns: list[Column], dated: bool) -> Column | None:
    """The one that says how often each row's loss happens, or is exceeded."""
    figures = [c for c in columns if (c.is_numeric or c.holds_percentages) and not c.has_currency]
    named = [c for c in figures if names.RATE.fullmatch(c.words) and not c.holds_counts]
    if dated:  # beside dates, a rate may be that of a currency
        return next((c for c in named if _are_small_rates(c) and np.ptp(c.values)), None)
    curves = [c for c in figures if names.EXCEEDANCE.search(c.words) and not c.is_scale]
    rates = [column for column in named if column.holds_percentages or not column.is_whole]
    return next(iter(curves + rates + list(filter(_are_small_rates, figures))), None)


def _are_small_rates(column: Column) -> bool:
    """Shares of a year and ratios are below 1 too, but most of them not far."""
    is_money = names.LOSS.search(column.words) and not names.RATE.fullmatch(column.words)
    return not is_money and 0 < column.usual < 0.05 and bool(column.values.max() < 1)


def what_it_is(
    source: Source, amount: Column, rates: Column, cells: list[Entry], decimal: str | None
) -> str:
    """A cause, "; " and how to use such a table."""
    by = f"by its column {shown(rates.name)}"
    if names.EXCEEDANCE.search(rates.words):
        return (
            f"{by} this is an exceedance curve; read the quantile off it, or give some of its "
            "points to pertq calibrate; for other return periods or a net, give the event or "
            "year table behind it to pertq curve"
        )
    cure = "call pertq.Compound.from_events(rates, losses).return_periods([10, 100, 250])"
    if source.file:
        cure = (
            "give the file to pertq curve, or call "
            "pertq.read_total(file).return_periods([10, 100, 250])"
        )
    if source.file and not rates.holds_percentages:
        with suppress(InputError):
            values = read_amounts(cells, str, decimal, source.table.separator, [])
            options = {"sheet": source.table.sheet, "decimal": decimal}
            more = "".join(f", {key}={_quoted(text)}" for key, text in options.items() if text)
            losses, weights = (
                f"column({_quoted(str(source.table.path))}, {_quoted(column.name)}{more})"
                for column in (amount, rates)
            )
            cure += (
                f'; or run pertq quantile 0.999 "discrete({losses}, {weights})" '
                f'"poisson({math.fsum(np.nan_to_num(values)):.10g})", which takes each loss as '
                "certain"
            )
    return f"{by} this is an event table, which is a model as it stands; {cure}"


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
