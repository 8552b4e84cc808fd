"""Every method side by side, each held against the verified quantile."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pertq.errors import AccuracyError, PertqError
from pertq.methods.catalogue import METHODS, cells_of, label, quantile_by
from pertq.methods.cells import Cells
from pertq.methods.classical.estimators import draws_a_year
from pertq.methods.outcome import Outcome
from pertq.methods.total import Total
from pertq.methods.totals.compound import CompoundSum
from pertq.numerics.arrays import Array, quietly
from pertq.support import html
from pertq.support.arguments import amount_text

_HEADER = ("method", "quantile", "error", "note")
_PRECISION = 1e-3  # to which the table shows a simulation's error
_USUAL_DRAWS, _MOST_DRAWS = 1e7, 3e7  # losses in one simulation, unless `samples` is given
_USUAL_YEARS, _MOST_YEARS = 10**6, 10**8
_DRAWS_UNKNOWN = 100  # what a year is taken to cost, where a total has no single losses
_SHOWN_ORDERS = {"perturbative": (0, 1, 2, 3, 5), "shifted-argument": (1, 2, 3)}


class ComparisonRow(NamedTuple):
    """One method's answer. Without a value, the note says why."""

    method: str  # such as "single-loss" or "perturbative order 3"
    value: float | None
    relative_error: float | None  # value / verified - 1
    note: str


class Comparison(tuple[ComparisonRow, ...]):
    """Rows of (method, value, relative_error, note), the verified one first. Prints as a table."""

    __slots__ = ()

    def _lines(self) -> list[tuple[str, float | None, str, str]]:
        return [(row.method, row.value, _error_text(row), row.note) for row in self]

    def __repr__(self) -> str:
        lines = [_HEADER]
        for method, value, error, note in self._lines():
            lines.append((method, "-" if value is None else amount_text(value), error or "-", note))
        first, second, third = (max(len(line[i]) for line in lines) for i in range(3))
        return "\n".join(
            f"{a:{first}}  {b:>{second}}  {c:>{third}}  {d}".rstrip() for a, b, c, d in lines
        )

    def _repr_html_(self) -> str:
        return html.table(_HEADER, self._lines())


def _error_text(row: ComparisonRow) -> str:
    if (error := row.relative_error) is None:
        return ""
    if row.method in METHODS and METHODS[row.method].simulate:
        return f"{error:+.1%}"
    if 1e-5 <= abs(error) < 100:
        return f"{error:+.3%}"
    return f"{error:+.1e}" if error else "0"


def side_by_side(total: Total, alpha: Array, options: Mapping[str, Any]) -> Comparison:
    rows: list[ComparisonRow] = []
    for name, method in METHODS.items():
        if name == "inversion":  # nearly always the verified row over again
            continue
        own = {key: value for key, value in options.items() if key in method.options}
        for order in _SHOWN_ORDERS.get(name, method.orders or [None]):
            value, note = _attempt(total, alpha, name, order, own)
            truth, error = rows[0].value if rows else value, None
            if value is not None and truth is not None and (truth or not value):
                error = value / truth - 1 if truth else 0.0
            title = "verified" if name == "auto" else label(name, order or 0)
            rows.append(ComparisonRow(title, value, error, note.removeprefix(f"{name}: ")))
    return Comparison(rows)


def _attempt(
    total: Total, alpha: Array, name: str, order: int | None, options: dict[str, Any]
) -> tuple[float | None, str]:
    def run(**more: Any) -> Outcome:
        return quantile_by(name, order, total, (), alpha, False, True, options | more)

    simulated = METHODS[name].simulate is not None
    try:
        if name == "monte-carlo" and not (type(total) is CompoundSum and not total.cells.contagion):
            value, error, used, problems = _plain_simulation(total, alpha, options)
        elif simulated and "samples" not in options:
            value, error, used, problems = _just_enough(run, cells_of(total, name), alpha, name)
        else:
            value, error, used, problems = run()
    except PertqError as why:
        return None, str(why)
    if np.isnan(value):
        return None, problems[0]
    if simulated:
        low, high = (amount_text(_rounded(end, error)) for end in (value - error, value + error))
        return float(value), f"95% interval {low} to {high}"
    return float(value), f"{used}, within {error:.1g}" if name == "auto" else ""


@quietly
def _plain_simulation(total: Total, alpha: Array, options: Mapping[str, Any]) -> Outcome:
    """Of any total. Its years are not those of a total that is itself simulated."""
    # These load late, to keep a first quantile quick.
    from pertq.methods.totals.simulated import LEAST_HITS, quantile_of
    from pertq.methods.totals.treaty import source_of
    from pertq.methods.totals.years import Outcomes

    source, few = source_of(total), round(LEAST_HITS / min(alpha, 1 - alpha))
    draws = 1 + (source.programme.rate if source else _DRAWS_UNKNOWN)
    if "samples" not in options and few * draws > _MOST_DRAWS:
        raise AccuracyError(f"would draw {few * draws:.1e} losses; to run it, set samples={few}")
    size = options.get("samples") or max(few, min(int(_USUAL_DRAWS / draws), _USUAL_YEARS))
    if not few <= size <= _MOST_YEARS:
        raise AccuracyError(f"needs from {few:,} to {_MOST_YEARS:,} samples at this level")
    drawn = total.sample(size, np.random.default_rng([1, options.get("seed", 0)]))
    return Outcome(*quantile_of(Outcomes(drawn, size), alpha), "monte-carlo", {})


def _just_enough(run: Callable[..., Outcome], cells: Cells, alpha: Array, name: str) -> Outcome:
    """A small simulation, and then one that reaches the table's precision or spends the budget."""
    draws = draws_a_year(cells)
    few = round(20 / min(alpha, 1 - alpha)) if name == "monte-carlo" else 2000 * len(cells.each)
    if few * draws > _MOST_DRAWS:
        raise AccuracyError(f"would draw {few * draws:.1e} losses; to run it, set samples={few}")
    first = run(samples=few)
    too_wide = first.error / (_PRECISION * first.value) if first.value > 0 else np.inf
    wanted = min(1.2 * few * too_wide**2, _USUAL_DRAWS / draws)
    if first.value == 0 or too_wide <= 1 or wanted < 1.5 * few:
        return first
    return run(samples=round(wanted))


def _rounded(value: float, error: float) -> float:
    """To the place of the error's second digit."""
    return round(float(value), 1 - math.floor(math.log10(error))) if 0 < error < np.inf else value
