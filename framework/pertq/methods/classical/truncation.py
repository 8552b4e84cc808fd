"""One order of the series as an answer, compared with the verified quantile."""

from functools import reduce
from operator import add

import numpy as np

from pertq.methods import routes
from pertq.methods.blocks import BLOCK
from pertq.methods.cells import Cells
from pertq.methods.classical.perturbative import Terms, series_terms
from pertq.methods.outcome import OUT_OF_RANGE, Outcome
from pertq.numerics.arrays import Array, every, larger

WARNING_LEVEL = 0.05
FIRST_CHECKED_ORDER = 2  # orders 0 and 1 are known to be rough

_ON_AN_ATOM = (
    "the series does not apply: the quantile of the largest loss sits on an atom of the severity, "
    "such as a policy limit; leave out the order for the verified quantile"
)


def summed(series: Terms) -> Outcome:
    """The sum of the terms. The larger of the last two is the best guide to its error."""
    terms = series.terms
    value = reduce(add, terms)
    error = larger(abs(terms[-1]), abs(terms[-2])) if len(terms) > 1 else abs(terms[0])
    outcome = Outcome(value, error, "perturbative", {})
    if every(series.smooth) and every(abs(value) < np.inf):
        return outcome
    outcome = outcome.failing(~series.smooth, _ON_AN_ATOM)
    outcome = outcome.failing(terms[0] == np.inf, OUT_OF_RANGE)
    overflow = "the series overflows a float at this order; lower the order, or leave it out"
    return outcome.failing(~(abs(value) < np.inf), overflow)


def truncated_series(cells: Cells, alpha: Array, order: int, compare: bool) -> Outcome:
    outcome = summed(series_terms(cells, alpha, order))
    if not compare:
        return outcome
    return compared(outcome, cells, alpha, f"order {order}", warn=order >= FIRST_CHECKED_ORDER)


def compared(outcome: Outcome, cells: Cells, alpha: Array, label: str, warn: bool) -> Outcome:
    """An approximation with its true error, and a warning wherever that is large or unknown."""
    truth = routes.quantile(cells, alpha)
    distance = abs(outcome.value - truth.value)
    problems = {}
    if warn:
        values, truths = np.atleast_1d(outcome.value, truth.value)
        for row in np.flatnonzero(distance > WARNING_LEVEL * truth.value).tolist():
            problems[row] = (
                f"{label} gives {values[row]:.6g}, {values[row] / truths[row] - 1:+.1%} off the "
                f"verified quantile {truths[row]:.8g}; ask for that one instead"
            )
    problems |= {row: f"{label} is unchecked: {why}" for row, why in truth.failures().items()}
    error = np.where(distance == distance, distance + truth.error, np.inf)[()]
    return Outcome(outcome.value, error, outcome.method, problems | outcome.problems)


def block_size(order: int) -> int:
    """Smaller at high orders, since the series holds about order² arrays at once."""
    return BLOCK // 2 if order <= 6 else BLOCK // 4


def series_table(cells: Cells, alpha: Array, order: int) -> tuple[Outcome, Array]:
    """The outcome of the whole sum, and a table of the terms with the best order last."""
    if len(alpha) == 1:
        cells, alpha = cells.take(0), alpha[0]
    series = series_terms(cells, alpha, order)
    terms = np.column_stack(np.broadcast_arrays(*series.terms))
    truth = routes.quantile(cells, alpha)
    distance = abs(terms.cumsum(axis=1) - np.reshape(truth.value, (-1, 1)))
    # Where nothing could be verified, an asymptotic series is best stopped at its smallest term.
    best = np.where(np.isnan(distance), abs(terms), distance).argmin(axis=1)
    outcome = summed(series)
    guesses = {row: f"best_order is a guess: {why}" for row, why in truth.failures().items()}
    return outcome._replace(problems=guesses | outcome.problems), np.column_stack([terms, best])
