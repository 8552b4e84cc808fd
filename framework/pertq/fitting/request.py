"""The options of a fit, checked."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from pertq.errors import InputError
from pertq.fitting.losses import date_cell
from pertq.fitting.severities import EMPIRICAL
from pertq.reading.amounts import amount_in, read_amount
from pertq.reading.dates import When, meanings
from pertq.support.arguments import read_level, read_number, shown

MAX_REPLICATES = 100_000


@dataclass(frozen=True)
class Request:
    """`per_loss` has the column or the array, where a threshold or a limit is not one number."""

    family: str | None
    threshold: float
    limit: float
    per_loss: dict[str, Any]
    tail: float | None
    alpha: float
    years: float | None
    since: When | None
    until: When | None
    inflation: float
    replicates: int
    seed: int


def read_request(
    *,
    severity: Any,
    threshold: Any,
    limit: Any,
    tail: Any,
    alpha: Any,
    years: Any,
    since: Any,
    until: Any,
    inflation: Any,
    bootstrap: Any,
    seed: Any,
) -> Request:
    bounds = {"threshold": threshold, "limit": limit}
    per_loss = {name: value for name, value in bounds.items() if _is_per_loss(value)}
    start, end = 0.0, math.inf
    if threshold is not None and "threshold" not in per_loss:
        start = _at_least(read_amount(threshold, "threshold"), "threshold", 0.0)
    if limit is not None and "limit" not in per_loss and limit not in (math.inf, "inf"):
        end = _at_least(read_amount(limit, "limit"), "limit", start, "above the threshold")
    if tail is not None:
        tail = _at_least(read_amount(tail, "tail"), "tail", start, "above the threshold")
    if isinstance(severity, str) and severity.strip().lower() == EMPIRICAL:
        severity = EMPIRICAL
        if tail is None:
            raise InputError(
                "an empirical severity has no loss above the largest so far; "
                "give --tail, the amount from which a GPD takes over"
            )
    first, last = _moment(since, "since"), _moment(until, "until")
    if first and last and (first.year, first.first) > (last.year, last.last):
        raise InputError(f"since, {shown(since)}, is after until, {shown(until)}")
    return Request(
        severity,
        start,
        end,
        per_loss,
        tail,
        read_level(alpha),
        None if years is None else _at_least(years, "years", 0.0, "positive"),
        first,
        last,
        0.0 if inflation is None else _rate(inflation),
        _whole(bootstrap, "bootstrap", MAX_REPLICATES),
        _whole(seed, "seed", 2**53),
    )


def _is_per_loss(value: Any) -> bool:
    if isinstance(value, str):
        return value != "inf" and amount_in(value) is None and bool(re.search(r"[^\W\d]", value))
    return isinstance(value, list | tuple) or bool(np.ndim(value))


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


def _rate(value: Any) -> float:
    rate = read_number(value, "inflation")
    if not -0.5 < rate < 1:
        raise InputError(
            f"inflation must be a yearly rate between -50% and 100%, not {shown(value)}; "
            "write 3% or 0.03"
        )
    return rate


def _moment(value: Any, name: str) -> When | None:
    if value is None:
        return None
    *orders, fiscal = meanings(date_cell(value))
    readings = list(filter(None, orders)) or list(filter(None, [fiscal]))  # 2011-12 is a month
    if len(set(readings)) != 1:
        cause = "is ambiguous" if readings else "is not a year or a date"
        raise InputError(f"{name} {shown(value)} {cause}; write 2024, 2024-03 or 2024-03-31")
    return readings[0]
