"""Cell functions that fit a severity to losses, or calibrate it to statements."""

from functools import cache, partial
from textwrap import shorten
from typing import Any

import pertq
from pertq import InputError
from pertq.formulas import Array
from pertq.frontend import shown, spec_within
from pertq_excel.functions import cells
from pertq_excel.functions.arguments import ALPHA, FAMILY, optional
from pertq_excel.functions.cells import LONGEST_TEXT, Value, finite
from pertq_excel.functions.definition import cell_function
from pertq_excel.functions.ranges import Argument, Result, each, filled_pairs

_CALIBRATED_FAMILY = optional(FAMILY, "lognormal", "Lognormal if left out.")
_LOSSES = Argument("losses", "The amounts of single losses.", cells.number, whole=True)
_BOUNDS = (
    Argument(
        "threshold", "The amount from which losses were collected.", cells.number, optional=True
    ),
    Argument("tail", "The amount from which a GPD takes over.", cells.number, optional=True),
    Argument("limit", "The amount at which losses were capped.", cells.number, optional=True),
)
_EXAMPLE = [[12], [15], [21], [34], [60], [180]]


@cell_function(
    _LOSSES,
    FAMILY,
    *_BOUNDS,
    Argument(
        "show",
        '"spec" for the spec without a note; "warnings" for all of them in short; or 1, 2, ... for '
        "one in full.",
        cells.text,
        optional=True,
        blank="",
    ),
    example=(_EXAMPLE, "pareto", 10),
)
def PERTFIT(
    losses: Array,
    family: list[str],
    threshold: list[float | None],
    tail: list[float | None],
    limit: list[float | None],
    show: list[str],
) -> list[Value]:
    """The severity spec that fits some losses by maximum likelihood, or the warnings on that fit.

    Warnings tell of a bad or drifting fit, an infinite mean and piles of equal amounts. If there
    are any and `show` is left out, a note follows the spec, which still works wherever a spec does:
    `pareto(a=0.8, scale=10) {warning: the fitted pareto has an infinite mean, ...}`. To have them
    in a cell of their own, write `=PERTFIT(A2:A500, "gpd", 10, , , {"spec","warnings"})`; that cell
    is empty if there are none. With a `tail`, the family may be "empirical".

    Blank cells and losses below the threshold are left out, so count only the others for the
    frequency. Without a threshold, a zero or negative loss is a failure. Five losses suffice for a
    fit but say little about the tail; `pertq fit` shows how little.
    """
    fitted = cache(partial(_fitted, losses))

    def answer(show: str, *options: Any) -> Value:
        return _shown(fitted(*options), show.lower())

    return each(answer, show, family, threshold, tail, limit)


@cell_function(
    _LOSSES,
    *_BOUNDS,
    Argument(
        "years",
        "The time in which the losses came; blank for no quantiles.",
        cells.number,
        optional=True,
    ),
    optional(ALPHA, 0.999, "0.999 if left out."),
    example=(_EXAMPLE, 10),
    spills=False,
)
def PERTRANK(
    losses: Array,
    threshold: float | None,
    tail: float | None,
    limit: float | None,
    years: float | None,
    alpha: float,
) -> Result:
    """A table of the families fitted to some losses, the best first, as `pertq fit` ranks them.

    The first row holds the headings. A lower AIC is better, and a difference under 2 tells nothing.
    KS and AD are the distances of Kolmogorov-Smirnov and Anderson-Darling. A family that has no
    fit has no numbers, and its note says why. PERTFIT gives a family's spec and warnings.
    """
    ranking = _fitted(losses, None, threshold, tail, limit, years=years, alpha=alpha).ranking
    best = min((c.aic for c in ranking if c.aic is not None), default=0.0)
    table: list[list[Value]] = [["family", "AIC above the best", "KS", "AD", "quantile", "note"]]
    for family, _, aic, *numbers, problem in ranking:
        figures = [None if aic is None else aic - best, *numbers]
        values = ["" if figure is None else finite(figure) for figure in figures]
        table.append([family, *values, problem[:LONGEST_TEXT]])
    return table


@cell_function(
    Argument("losses", "The loss of each scenario.", cells.anything, whole=True),
    Argument("years", "A larger loss comes once in so many years.", cells.number, whole=True),
    Argument("freq", 'The number of losses, such as "poisson(100)".', cells.text),
    _CALIBRATED_FAMILY,
    example=([[1_000_000], [8_000_000]], [[10], [100]], "poisson(20)"),
)
def PERTSCENARIO(losses: Array, years: Array, freq: list[str], family: list[str]) -> list[Value]:
    """The severity spec that meets scenarios such as a loss above 1m once in 10 years.

    `freq` is the yearly number of losses of any size. It takes a scenario for each parameter of the
    family. More are met as well as they can be, and missing one by over 5% is a failure.
    """
    scenarios = list(filled_pairs(losses=losses, years=years).values())
    return each(lambda count, name: str(pertq.calibrate(scenarios, count, name)), freq, family)


@cell_function(
    Argument("levels", "The levels, such as 50% and 99%.", cells.level, whole=True),
    Argument("losses", "The size of one loss at each level.", cells.anything, whole=True),
    _CALIBRATED_FAMILY,
    example=([[0.5], [0.99]], [[20_000], [1_500_000]]),
)
def PERTPERCENTILES(levels: Array, losses: Array, family: list[str]) -> list[Value]:
    """The severity spec that has the given percentiles.

    It takes a percentile for each parameter of the family; more are treated as in PERTSCENARIO.
    """
    pairs = list(filled_pairs(levels=levels, losses=losses).values())
    return each(lambda name: str(pertq.calibrate(None, None, name, percentiles=pairs)), family)


def _fitted(
    losses: Array,
    family: str | None,
    threshold: float | None,
    tail: float | None,
    limit: float | None,
    **more: Any,
) -> pertq.Fit:
    """A cell has no room to say what was left out, so it refuses what a report would count."""
    amounts = [amount for amount in losses.flat if amount is not None]
    if not threshold and (unusable := sum(amount <= 0 for amount in amounts)):
        raise InputError(f"losses: {unusable} are zero or negative; clear them or give a threshold")
    fit: pertq.Fit = pertq.fit(
        amounts, family, threshold=threshold, tail=tail, limit=limit, progress=False, **more
    )
    return fit


def _shown(fit: pertq.Fit, show: str) -> str:
    causes = " | ".join(warning.partition("; ")[0] for warning in fit.warnings)  # without the cures
    if show == "spec" or not (show or causes):
        return spec_within(fit.severity, LONGEST_TEXT)
    if not show:
        spec = spec_within(fit.severity, LONGEST_TEXT - len(" {warning: ...}"))
        room = max(LONGEST_TEXT - len(f"{spec} {{}}"), len("warning: ..."))
        return f"{spec} {{{shorten(f'warning: {causes}', room, placeholder=' ...')}}}"
    if show == "warnings":
        whole = " | ".join(fit.warnings)
        text = whole if len(whole) <= LONGEST_TEXT else causes
    elif show.isdecimal() and int(show):
        text = "".join(fit.warnings[int(show) - 1 : int(show)])
    else:
        raise InputError(f'show must be "spec", "warnings" or a number from 1, not {shown(show)}')
    return shorten(text, LONGEST_TEXT, placeholder=" ...")
