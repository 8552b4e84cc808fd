"""From losses to a severity, a frequency and a quantile with its uncertainty."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pertq.compound import Compound
from pertq.distributions.registry import registry
from pertq.errors import InputError, PertqError
from pertq.fitting.bootstrap import quantile_interval
from pertq.fitting.counts import Counts, Period, fit_counts, observed_period
from pertq.fitting.loss_file import Losses, read_losses
from pertq.fitting.result import Candidate, Fit
from pertq.fitting.severities import SeverityFit, Tail, fit_tail
from pertq.fitting.space import can_be_fitted
from pertq.numerics.arrays import Array
from pertq.reading.dates import When
from pertq.support.arguments import as_floats, read_level, read_number, shown

MAX_REPLICATES = 100_000
MAX_GROUPS = 1_000
_FEW_LOSSES = 30


@dataclass(frozen=True)
class Request:
    """The options of a fit, checked."""

    family: str | None
    threshold: float
    tail: float | None
    alpha: float
    years: float | None
    replicates: int
    seed: int

    @classmethod
    def read(
        cls,
        family: Any,
        threshold: Any,
        tail: Any,
        alpha: Any,
        years: Any,
        replicates: Any,
        seed: Any,
    ) -> "Request":
        start = 0.0 if threshold is None else _at_least(threshold, "threshold", 0.0)
        return cls(
            family,
            start,
            None if tail is None else _at_least(tail, "tail", start, "above the threshold"),
            read_level(alpha),
            None if years is None else _at_least(years, "years", 0.0, "positive"),
            _whole(replicates, "bootstrap", MAX_REPLICATES),
            _whole(seed, "seed", 2**53),
        )


def _at_least(value: Any, name: str, least: float, strictly: str = "") -> float:
    number = read_number(value, name)
    if not least <= number < math.inf or (strictly and number == least):
        raise InputError(f"{name} must be finite and {strictly or 'not negative'}, not {number:g}")
    return number


def _whole(value: Any, name: str, most: int) -> int:
    number = read_number(value, name)
    if not 0 <= number <= most or number % 1:
        raise InputError(f"{name} must be a whole number from 0 to {most:,}, not {shown(value)}")
    return int(number)


def fit(
    losses: Any,
    severity: str | None = None,
    *,
    threshold: float | None = None,
    tail: float | None = None,
    alpha: float = 0.999,
    years: float | None = None,
    bootstrap: int = 0,
    seed: int = 0,
    by: str | None = None,
    amount: str | None = None,
    date: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Any:
    """Fit a file of dated losses, or an array of amounts, by maximum likelihood.

    severity:  a family; without one, all are ranked by AIC and the best is taken
    threshold: losses were collected from this amount up, and the fit is conditioned on that
    tail:      a GPD is spliced on from this amount up
    years:     the length of the period observed, where there are no dates or they mislead
    bootstrap: how many replicates to draw for the quantile's interval
    by:        a column of the file; the result is then a dict with a `Fit` for each of its values

    The other arguments say how to read a file, as the options of `pertq fit` do.
    """
    request = Request.read(severity, threshold, tail, alpha, years, bootstrap, seed)
    reading = {"amount": amount, "date": date, "by": by, "decimal": decimal}
    if isinstance(losses, str | os.PathLike):
        source = read_losses(losses, **reading, sheet=sheet, encoding=encoding)
    elif any(reading.values()):
        raise InputError("by, amount, date and decimal describe a file, and losses is not one")
    else:
        amounts = np.ravel(as_floats(losses, "losses"))
        if np.isinf(amounts).any():
            raise InputError("losses must be finite")
        source = Losses(amounts, None, None, [])
    fits = fit_groups(source, request, needs_period=isinstance(losses, str | os.PathLike))
    for name, result in fits.items():
        if isinstance(result, PertqError):
            raise type(result)(f"{by} {name!r}: {result}") if by else result
    return fits if by else fits[""]


def fit_groups(losses: Losses, request: Request, needs_period: bool) -> dict[str, Fit | PertqError]:
    """Each group's fit, or why it has none. Without groups there is one, named ""."""
    dates, notes = losses.dates or [None] * len(losses.amounts), list(losses.notes)
    period = observed_period([when for when in dates if when], request.years, notes)
    if needs_period and not period:
        raise InputError(
            "no column holds dates; name one with --date, or give the --years observed"
        )
    members: dict[str, list[int]] = {} if losses.groups else {"": list(range(len(dates)))}
    for row, group in enumerate(losses.groups or ()):
        members.setdefault(group, []).append(row)
    if len(members) > MAX_GROUPS:
        raise InputError(f"--by gives {len(members):,} groups, and the limit is {MAX_GROUPS:,}")
    fits: dict[str, Fit | PertqError] = {}
    for name, rows in members.items():
        try:
            fits[name] = _fit(
                losses.amounts[rows], [dates[r] for r in rows], period, request, notes
            )
        except PertqError as error:
            fits[name] = error
    return fits


def _fit(
    amounts: Array,
    dates: Sequence[When | None],
    period: Period | None,
    request: Request,
    shared_notes: list[str],
) -> Fit:
    kept = (amounts > 0) & (amounts >= request.threshold)
    reasons = {
        "blank": np.isnan(amounts),
        "zero": amounts == 0,
        "negative": amounts < 0,
        "below the threshold": (amounts > 0) & ~kept,
    }
    left_out = {reason: int(rows.sum()) for reason, rows in reasons.items()}
    used, notes = np.sort(amounts[kept]), list(shared_notes)
    if listed := ", ".join(f"{count:,} {reason}" for reason, count in left_out.items() if count):
        notes.append(f"amounts left out: {listed}")
    if len(used) < 5:
        others = f" (left out: {listed})" if listed else ""
        raise InputError(f"too few losses: a fit needs at least 5, not {len(used)}{others}")
    if len(used) < _FEW_LOSSES:
        notes.append(f"{len(used)} losses are too few to say much about the tail")

    dated = [when for when, keep in zip(dates, kept, strict=True) if when and keep]
    if 0 < len(dated) < len(used):
        notes.append(f"{len(used) - len(dated):,} losses have no date; they count toward the mean")
    counts = period and fit_counts(period, len(used), dated)
    best, ranking = _ranked(used, counts, request)
    interval = None
    if counts and request.replicates:
        random = np.random.default_rng(request.seed)
        interval, remarks = quantile_interval(
            best, counts, request.alpha, request.replicates, random
        )
        notes += remarks
    frequency, quantile = counts and counts.frequency(), ranking[0].quantile
    return Fit(
        best.severity,
        frequency,
        len(used),
        request.alpha,
        quantile,
        interval,
        ranking,
        left_out,
        notes,
        used,
    )


def _ranked(
    amounts: Array, counts: Counts | None, request: Request
) -> tuple[SeverityFit, list[Candidate]]:
    tail = None if request.tail is None else fit_tail(amounts, request.tail)
    if request.family is not None:
        fitted, candidate = _candidate(request.family, amounts, tail, counts, request)
        return fitted, [candidate]
    severities = [plugin.family for plugin in registry().families() if plugin.kind == "severity"]
    found, failed = [], []
    for name in dict.fromkeys(family.name for family in severities if can_be_fitted(family)):
        try:
            found.append(_candidate(name, amounts, tail, counts, request))
        except PertqError as error:
            failed.append(Candidate(name, problem=str(error).partition("; ")[0]))
    if not found:
        raise InputError(f"no family fits these losses; {failed[0].family}: {failed[0].problem}")
    found.sort(key=lambda pair: pair[0].aic)
    return found[0][0], [candidate for _, candidate in found] + failed


def _candidate(
    family: str, amounts: Array, tail: Tail | None, counts: Counts | None, request: Request
) -> tuple[SeverityFit, Candidate]:
    fitted = SeverityFit(family, amounts, request.threshold, tail)
    quantile = counts and Compound(fitted.severity, counts.frequency()).quantile(request.alpha)
    return fitted, Candidate(
        fitted.family, fitted.severity, fitted.aic, *fitted.distances(), quantile
    )
