"""Every method by name, with the orders and the options that it takes."""

import difflib
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple, TypedDict

import numpy as np

from pertq.errors import AccuracyError, InputError
from pertq.methods import routes
from pertq.methods.blocks import BLOCK, in_blocks
from pertq.methods.cells import Cells
from pertq.methods.classical import asymptotic, estimators, panjer, truncation
from pertq.methods.outcome import OUT_OF_RANGE, Outcome, exact, gather
from pertq.methods.problem import for_quantile
from pertq.methods.total import Total
from pertq.methods.totals.compound import CompoundSum
from pertq.numerics.arrays import HUGE, TINY, Array
from pertq.support.arguments import MAX_ORDER, read_number, read_order, shown
from pertq.support.progress import Progress


class Options(TypedDict, total=False):
    step: float | None  # of Panjer's lattice
    seed: int | None
    samples: int | None  # simulated years
    progress: bool | None


class Method(NamedTuple):
    formula: asymptotic.Formula | None = None
    simulate: Callable[[Cells, float, float, estimators.Settings], tuple[float, float]] | None = (
        None
    )
    orders: range = range(0)
    usual_order: int = 0
    options: tuple[str, ...] = ()
    portfolios: bool = False


_SIMULATION = Method(options=("seed", "samples", "progress"), portfolios=True)
METHODS = {
    **dict.fromkeys(routes.METHODS, Method(portfolios=True)),
    "perturbative": Method(orders=range(MAX_ORDER + 1), usual_order=3, portfolios=True),
    "single-loss": Method(asymptotic.single_loss),
    "mean-corrected": Method(asymptotic.mean_corrected),
    "omey-willekens": Method(asymptotic.omey_willekens),
    "omey-willekens-explicit": Method(asymptotic.omey_willekens_explicit),
    "barbe-mccormick": Method(asymptotic.barbe_mccormick, orders=range(1, 3), usual_order=1),
    "shifted-argument": Method(asymptotic.shifted_argument, orders=range(1, 6), usual_order=1),
    "frequency-moments": Method(asymptotic.frequency_moments, orders=range(1, 3), usual_order=2),
    "panjer": Method(options=("step", "progress")),
    "monte-carlo": _SIMULATION._replace(simulate=estimators.monte_carlo),
    "asmussen-kroese": _SIMULATION._replace(simulate=estimators.asmussen_kroese),
}


def _nearest(word: object, known: list[str]) -> str:
    nearest = difflib.get_close_matches(str(word).lower(), known, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(known)}"


def read_method(name: object, order: object) -> tuple[str, int]:
    """The method that a name and an order stand for, and its order."""
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"unknown method {shown(name)}; {_nearest(name, list(METHODS))}")
    if order is None:
        return name, METHODS[name].usual_order
    name = "perturbative" if name == "auto" else name
    orders, order = METHODS[name].orders, read_order(order)
    if not orders:
        raise InputError(f"method {name!r} takes no order; leave out one of the two")
    if order not in orders:
        raise InputError(f"method {name!r} has orders {orders[0]} to {orders[-1]}, not {order}")
    return name, order


def read_options(given: Mapping[str, Any], method: str | None = None) -> dict[str, Any]:
    """Checked options, without those left at None. A named method must take them all."""
    options = {}
    for name, value in given.items():
        takers = [key for key, each in METHODS.items() if name in each.options]
        if not takers:
            raise InputError(
                f"unknown option {name!r}; {_nearest(name, [*Options.__annotations__])}"
            )
        if value is None:
            continue
        if method is not None and method not in takers:
            raise InputError(f"{name} is for {' and '.join(takers)}, not for method {method!r}")
        options[name] = _option(name, value)
    return options


def _option(name: str, value: Any) -> float:
    if name == "progress":
        return bool(value)
    if name != "step":
        return read_whole(value, name, least=int(name == "samples"))
    number = read_number(value, name)
    if not 0 < number < np.inf:
        raise InputError(f"step must be a positive number, not {shown(value)}")
    return number


def read_whole(value: Any, name: str, least: int) -> int:
    if isinstance(value, str) and value.isascii() and value.isdigit() and len(value) < 100:
        value = int(value)  # a long seed has more digits than a float
    number = read_number(value, name)
    if not (number >= least and number.is_integer()):
        raise InputError(f"{name} must be a whole number from {least} up, not {shown(value)}")
    return int(number if isinstance(value, str) else value)


def label(name: str, order: int) -> str:
    return f"{name} order {order}" if METHODS[name].orders else name


def quantile_by(
    method: str,
    order: Any,
    total: Total,
    shape: tuple[int, ...],
    alpha: Array,
    check: bool = False,
    want_error: bool = False,
    options: Mapping[str, Any] | None = None,
) -> Outcome:
    """The quantiles of a batch by the method asked for, with a message for each that failed."""
    method, order = read_method(method, order)
    options = read_options(options, method) if options else {}
    if method == "auto":
        return in_blocks(type(total).quantile, total, shape, alpha)
    cells = cells_of(total, method)
    if method in routes.METHODS:
        return in_blocks(partial(routes.quantile, method=method), cells, shape, alpha)
    if method != "perturbative":
        return _approximate(cells, shape, alpha, method, order, bool(check), options)
    checked = bool(check) and (want_error or order >= truncation.FIRST_CHECKED_ORDER)
    compute = partial(truncation.truncated_series, order=order, compare=checked)
    # The series alone is many short array operations, which threads would only slow down.
    block = truncation.block_size(order)
    return in_blocks(compute, cells, shape, alpha, block=block, threaded=checked)


def cells_of(total: Total, method: str) -> Cells:
    if not isinstance(total, CompoundSum):
        raise InputError(f"{method}: applies only to a plain sum of independent cells")
    if total.cells.contagion and method not in routes.METHODS:
        raise InputError(f"{method}: does not apply under contagion, only to independent cells")
    return total.cells


def _approximate(
    cells: Cells,
    shape: tuple[int, ...],
    alpha: Array,
    name: str,
    order: int,
    check: bool,
    options: Mapping[str, Any],
) -> Outcome:
    """The quantiles by a closed form, Panjer's recursion or a simulation."""
    method = METHODS[name]
    if len(cells.each) > 1 and not method.portfolios:
        raise InputError(f"{name}: does not apply to a portfolio, only to each of its cells")

    def compute(cells: Cells, alpha: Array) -> Outcome:
        if method.formula:
            outcome = asymptotic.evaluate(method.formula, cells, alpha, order)
        else:
            outcome = _one_by_one(cells, alpha, name, options)
        problems = {row: f"{name}: {why}" for row, why in outcome.problems.items()}
        outcome = outcome._replace(method=name, problems=problems)
        if not check:
            return outcome
        checked = truncation.compared(outcome, cells, alpha, label(name, order), warn=True)
        return checked._replace(error=outcome.error) if method.simulate else checked

    # Slow methods take the batch as one block, to run row by row with one report of progress.
    block = BLOCK // 8 if method.formula else max(int(np.prod(shape)), 1)
    outcome = in_blocks(compute, cells, shape or (1,), alpha, block=block)
    return outcome if shape else outcome._replace(value=outcome.value[0], error=outcome.error[0])


def _one_by_one(cells: Cells, alpha: Array, name: str, options: Mapping[str, Any]) -> Outcome:
    simulate, parts = METHODS[name].simulate, []

    def report(row: int, share: float) -> None:
        progress((row + share) / len(alpha))

    def answer(cells: Cells, alpha: float, report: Callable[[float], None]) -> tuple[float, float]:
        q0 = cells.largest_loss(alpha, tolerance=1e-3)
        if q0 == 0:  # the total is zero just when its largest loss is
            return 0.0, 0.0
        guess = float(for_quantile(cells, alpha, q0).x) if TINY < q0 < HUGE else np.inf
        if not guess < HUGE / 1e3:
            raise AccuracyError("the result is beyond a float's range; change the unit of losses")
        if simulate:
            settings = estimators.Settings(options.get("seed", 0), options.get("samples"), report)
            return simulate(cells, alpha, guess, settings)
        return panjer.quantile(cells, alpha, guess, options.get("step"), report)

    with closing(Progress(name, options.get("progress", True))) as progress:
        for row, level in enumerate(alpha):
            try:
                value, error = answer(cells.take(row), level, partial(report, row))
                outcome = Outcome(value, error, name, {})
                outcome = outcome.failing(not value < HUGE, OUT_OF_RANGE)
            except AccuracyError as why:
                outcome = exact(np.nan, name).failing(True, str(why))
            parts.append((row, outcome))
            report(row, 1.0)
    return gather(len(alpha), parts)
