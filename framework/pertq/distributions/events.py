"""The severity of an event table whose losses are uncertain."""

import math
from functools import cache
from typing import Any, cast

import numpy as np

from pertq.distributions import build
from pertq.distributions.event_tail import EventTail
from pertq.distributions.family import Family, between, listed
from pertq.distributions.plugin import Plugin
from pertq.distributions.severity import Severity
from pertq.errors import InputError
from pertq.formulas import Parameters, once, or_fallback
from pertq.numerics.arrays import Array, Floats, quietly
from pertq.support.arguments import number_text
from pertq.support.doubts import warn

AMOUNTS = listed(between(0, math.inf, "[)"))
_CERTAIN = 1e-6  # a loss whose deviation is a smaller part of its mean counts as certain
_UNBOUNDED = 1e40  # times the mean: a beta with this exposure is a gamma, to every digit
_ROUNDING = 1e-9  # a deviation this close to the largest possible is that
_MOST_BREAKS = 16

_table = once(lambda p: EventTail(p.rates / p.rates.sum(), p.losses, p.sd, p.exposure))


def _censored_moments(x: Array, order: int, p: Parameters) -> Array:
    moments, accurate = _table(p).partial_moments(x, order)
    below = 1 - _table(p).sf(x)
    return or_fallback([moment / below for moment in moments], accurate & (below > 1e-6))


@once
def _breakpoints(p: Parameters) -> list[float]:
    """The likeliest exposures at which a density ends abruptly."""
    room = p.exposure - p.losses
    abrupt = ((p.losses / p.sd) * (room / p.sd) - 1) * (room / p.exposure) < 3
    ends, which = np.unique(p.exposure[abrupt], return_inverse=True)
    ends = ends[np.argsort(-np.bincount(which, p.rates[abrupt]))[:_MOST_BREAKS]]
    return sorted(ends[ends < _table(p).top].tolist())


def _is_beta(p: Parameters) -> bool:
    return bool(np.all((p.losses / p.sd) * ((p.exposure - p.losses) / p.sd) > 1))


@cache
def _plugin() -> Plugin:
    """An unlisted family: a spec reaches it through `events(...)`."""
    lists = dict.fromkeys(("rates", "losses", "sd", "exposure"), AMOUNTS)
    family = Family("uncertain", lists, rules={"every event must have a beta": _is_beta})
    hooks: dict[str, Any] = {
        "severity_sf": lambda x, p: _table(p).sf(x),
        "severity_cdf": lambda x, p: 1 - _table(p).sf(x),
        "severity_pdf": lambda x, p: _table(p).pdf(x),
        "severity_mean": lambda p: _table(p).mean,
        "severity_support": lambda p: (0.0, _table(p).top),
        "severity_breakpoints": _breakpoints,
        "severity_censored_moments": _censored_moments,
    }
    return Plugin(family, "severity", hooks, lambda: "pertq", (_plugin, ()), "events", True)


def columns_of(**given: Any) -> dict[str, Floats]:
    """The lists of a table, checked. Those that are None are left out."""
    lists = {name: AMOUNTS.check(v, name) for name, v in given.items() if v is not None}
    (first, length), *others = ((name, len(values)) for name, values in lists.items())
    for name, own in others:
        if own != length:
            lacks = name if own < length else first
            raise InputError(
                f"{first} and {name} differ in length, {length} against {own}; position "
                f"{min(own, length) + 1} has no {'loss' if 'loss' in lacks else lacks.rstrip('s')}"
            )
    return lists


@quietly
def event_severity(
    rates: Floats, losses: Floats, sd: Floats | None = None, exposure: Floats | None = None
) -> Severity:
    """The loss of a random event. The certain ones are a table, and the others are betas."""
    if exposure is not None and (above := losses > exposure).any():
        row = int(above.argmax())
        raise InputError(
            f"losses at position {row + 1} is {number_text(losses[row])}, which is above its "
            f"exposure of {number_text(exposure[row])}"
        )
    rates = rates if rates.any() else rates + 1  # if nothing happens, any severity will do
    sd = np.zeros(len(rates)) if sd is None else sd
    most = _UNBOUNDED * losses if exposure is None else exposure
    largest = np.sqrt(losses) * np.sqrt(most - losses)
    if (count := (wide := sd > largest * (1 + _ROUNDING)).sum()) > 0:
        warn(
            f"{count:,} of {len(sd):,} events, the first at position {wide.argmax() + 1}, have a "
            "standard deviation that no loss between 0 and the exposure can have; each keeps its "
            "mean and gets the largest possible, as a loss of all or nothing"
        )
    certain = (sd <= _CERTAIN * losses) | (largest == 0) | (rates == 0)
    extreme = ~certain & (sd >= largest * (1 - _ROUNDING))
    hits = (rates * (losses / most))[extreme]
    values = np.concatenate([losses[certain], most[extreme], np.zeros(int(extreme.any()))])
    misses = [(rates[extreme] - hits).sum()] if extreme.any() else []
    weights = np.concatenate([rates[certain], hits, misses])
    table: Any = weights.any() and build.from_lists("discrete", "severity", values, weights)
    if not (betas := ~(certain | extreme)).any():
        return cast(Severity, table)
    lists = {"rates": rates, "losses": losses, "sd": sd, "exposure": most}
    smooth: Any = build.from_parameters(_plugin(), {k: v[betas] for k, v in lists.items()})
    if weights.any():
        shares = np.array([rates[betas].sum(), weights.sum()]) / rates.sum()
        smooth = build.from_lists("mixture", "severity", shares[0], smooth, shares[1], table)
    return cast(Severity, smooth)
