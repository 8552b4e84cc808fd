"""From losses to a severity, a frequency and a quantile with its uncertainty."""

from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from pertq.errors import InputError, PertqError
from pertq.fitting.bootstrap import Uncertainty, uncertainty
from pertq.fitting.judgement import warnings_on
from pertq.fitting.loss_file import read_losses
from pertq.fitting.losses import Losses, from_arrays
from pertq.fitting.piles import find_piles
from pertq.fitting.progress import Report, part
from pertq.fitting.ranking import Ranking
from pertq.fitting.request import Request, read_request
from pertq.fitting.result import Fit, Fits
from pertq.fitting.samples import Observed
from pertq.fitting.selection import Selection
from pertq.fitting.severities import EMPIRICAL
from pertq.numerics.arrays import Array
from pertq.reading.sources import is_table
from pertq.support.arguments import amount_text
from pertq.support.doubts import warnings_to
from pertq.support.progress import Progress

MAX_GROUPS = 1_000


def fit(
    losses: Any,
    severity: str | None = None,
    *,
    threshold: Any = None,
    tail: float | None = None,
    alpha: float = 0.999,
    years: float | None = None,
    bootstrap: int = 0,
    seed: int = 0,
    by: Any = None,
    amount: str | None = None,
    date: Any = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    limit: Any = None,
    since: Any = None,
    until: Any = None,
    inflation: float | str | None = None,
    progress: bool = True,
) -> Any:
    """Fit a table of dated losses, or an array of amounts, by maximum likelihood.

    A loss x with the threshold t contributes f(x) / S(t), and one at its limit c, S(c) / S(t).
    Beside a table, `threshold`, `limit`, `date` and `by` may name columns. Beside an array, they
    may be arrays with a value for each loss.

    Args:
        losses: A file, by name or open; a pandas, polars or pyarrow frame; a list of dicts; a dict
            of columns; or just the amounts.
        severity: A family; without one, all are ranked by AIC. "empirical" takes the losses below
            `tail` as they are.
        threshold: Losses were collected from this amount up.
        tail: A GPD is spliced on from this amount up.
        alpha: The level of the quantile.
        years: The length of the period observed, whatever the dates say.
        bootstrap: How many replicates to draw for `interval` and `predictive`.
        seed: Of those replicates.
        by: Each loss's group. Beside a table, a list of columns gives a group for each combination.
        amount: The column of the amounts. It, `decimal`, `sheet` and `encoding` say how to read a
            file, as the options of `pertq fit` do.
        date: When each loss happened.
        limit: A loss of this amount or more is known only to be at least that.
        since: The first year or day of the period; `until` is the last.
        inflation: The yearly rate at which amounts, thresholds and limits are restated at the
            last year's prices.
        progress: Whether a long fit reports on standard error.

    Returns:
        A `Fit`, whose `warnings` should be read; with `by`, a dict with one for each group.

    Examples:
        >>> fit([12, 15, 19, 26, 40, 75, 310], "pareto", threshold=10, years=2).frequency
        poisson(lam=3.5)
    """
    request = read_request(
        severity=severity,
        threshold=threshold,
        limit=limit,
        tail=tail,
        alpha=alpha,
        years=years,
        since=since,
        until=until,
        inflation=inflation,
        bootstrap=bootstrap,
        seed=seed,
    )
    if is_table(losses) or (amount is not None and hasattr(losses, "columns")):
        if isinstance(by, list | tuple) and not by:
            raise InputError("by must name a column, or be left out")
        columns = {"amount": amount, "date": date, "by": by}
        fits = fit_file(losses, request, columns, decimal, sheet, encoding, progress)
    elif amount is not None or decimal is not None:
        raise InputError("amount and decimal describe a file, and losses is not one")
    else:
        own = request.per_loss
        source = from_arrays(losses, date, by, own.get("threshold"), own.get("limit"))
        fits = _fit_groups(source, request, False, progress)
    for name, result in fits.items():
        if isinstance(result, PertqError):
            raise of_group(result, by, name)
    return fits[""] if by is None else Fits(fits)


def of_group(error: PertqError, by: Any, name: Any) -> PertqError:
    """The error, with the name of the group that it is about."""
    if by is None:
        return error
    return type(error)(f"{by if isinstance(by, str) else 'group'} {name!r}: {error}")


def fit_file(
    path: object,
    request: Request,
    columns: dict[str, Any],
    decimal: str | None,
    sheet: str | None,
    encoding: str | None,
    progress: bool = True,
) -> dict[Any, Fit | PertqError]:
    """Each group's fit, or why it has none. Without groups there is one, named ""."""
    with closing(Progress("reading", progress)) as report:
        losses = read_losses(path, columns | request.per_loss, decimal, sheet, encoding, report)
    return _fit_groups(losses, request, True, progress)


def _fit_groups(
    losses: Losses, request: Request, needs_period: bool, progress: bool
) -> dict[Any, Fit | PertqError]:
    selection = Selection(losses, request, needs_period)
    members: dict[Any, Any] = {} if losses.groups else {"": np.arange(len(losses.amounts))}
    for row, group in enumerate(losses.groups or ()):
        members.setdefault(group, []).append(row)
    if len(members) > MAX_GROUPS:
        raise InputError(f"--by gives {len(members):,} groups, and the limit is {MAX_GROUPS:,}")
    fits: dict[Any, Fit | PertqError] = {}
    with closing(Progress("fitting", progress)) as report:
        for done, (name, rows) in enumerate(members.items()):
            own = part(report, done / len(members), (done + 1) / len(members))
            try:
                found = _fit(selection, np.asarray(rows), request, own)
                fits[name] = replace(found, _library=losses.library)
            except PertqError as error:
                fits[name] = error
    return fits


def _fit(selection: Selection, rows: Array, request: Request, report: Report) -> Fit:
    remarks, period = selection.remarks.copy(), selection.period
    used = selection.used(rows, remarks)
    ranking, ranked = Ranking(used, period, request), 0.5 if request.replicates else 1.0
    found, failed = ranking.by_aic(part(report, 0, 0.85 * ranked))
    tail = found[0].fit.tail.observed.start if found[0].fit.tail else 0.0
    if request.tail and tail != request.tail:
        remarks.notes.append(
            f"the tail starts at {amount_text(tail)}, halfway to the next amount, since a GPD "
            f"cannot hold the many losses of exactly {amount_text(request.tail)}"
        )
    body = found[0].fit.body
    if body and (rounded := int(body.observed.rounded[: len(body.observed)].sum())):
        remarks.notes.append(
            f"{rounded:,} amounts were taken as rounded: each stands for all amounts up to "
            "halfway to the next round figures; give --limit if they are policy limits"
        )
    piles = find_piles(used, tail if request.family == EMPIRICAL else 0.0)
    found = ranking.past_spikes(found, piles, remarks)
    remarks.warnings += warnings_on(found, used, piles, period, request.alpha)
    tails = ranking.other_tails(found[0], part(report, 0.85 * ranked, ranked))

    (best, counts, quantile), doubt = found[0], Uncertainty()
    if (best.reach < 1).any():
        remarks.notes.append(
            f"the model is of all losses from {amount_text(used.observed.start)} up: about "
            f"{(1 / best.reach).sum():,.0f} in the period, with those that higher thresholds hid"
        )
    if counts and quantile is not None and request.replicates:
        with warnings_to(lambda text: remarks.notes.append(f"among the replicates, {text}")):
            rest = part(report, ranked, 1)
            doubt = uncertainty(best, counts, quantile, request, remarks.notes, rest)
    amounts, chances = _plotted(used.observed)
    return Fit(
        best.severity,
        counts and counts.frequency(),
        len(used.observed),
        request.alpha,
        quantile,
        doubt.interval,
        [fitted.candidate() for fitted in found] + failed,
        used.left_out,
        remarks.notes,
        amounts,
        remarks.warnings,
        doubt.predictive,
        tails,
        chances,
    )


def _plotted(observed: Observed) -> tuple[Array, Array]:
    """The amounts for a plot and, unless their ranks tell it, the chance of exceeding each."""
    if observed.is_plain:
        return observed.amounts, None
    values, above = observed.product_limit()
    middle = (above + np.r_[1.0, above[:-1]]) / 2
    return values[middle > 0], middle[middle > 0]
