"""Arguments that several cell functions share."""

from dataclasses import replace
from typing import Any

import numpy as np

from pertq import InputError
from pertq.formulas import Array
from pertq.frontend import MAX_ORDER
from pertq_excel.functions import cells
from pertq_excel.functions.ranges import Argument

ALPHA = Argument("alpha", "The level, such as 0.999 or 99.9%.", cells.level)
SEV = Argument(
    "sev", 'The size of one loss, such as "lognormal(0, 2)"; or the spec of a total.', cells.text
)
FREQ = Argument(
    "freq",
    'The number of losses, such as "poisson(100)"; blank beside a total.',
    cells.text,
    optional=True,
    blank="",
)
ORDER = Argument("K", f"The order of the series, 0 to {MAX_ORDER}.", cells.order)
FAMILY = Argument("family", "The name of a family, as PERTLIST shows it.", cells.text)
DISTORTION = Argument("distortion", 'The risk load, such as "wang(0.25)".', cells.text)
ASSETS = Argument(
    "assets",
    "Under a distortion, the most that can be paid. Blank for no limit.",
    cells.number,
    optional=True,
)
PREMIUM = Argument("premium", "The price that the distortion is to give.", cells.number)
POINTS = Argument(
    "points",
    "Two columns: rising totals, and the function's value at each.",
    cells.number,
    whole=True,
)

MODEL = ("lognormal(0, 2)", "poisson(100)")
# What a cell says in place of an infinite answer to each question.
INFINITE = {
    "shortfall": "the mean is infinite, and so is the shortfall; use the quantile",
    "stop_loss": "the mean is infinite, and so is the premium; limit the losses",
    "premium": "it is infinite, as the tail is too heavy; give the cover a limit",
    **dict.fromkeys(
        ("distorted_mean", "allocation"),
        "the price is infinite: the tail is too heavy for this distortion; give assets",
    ),
    **{
        moment: f"the {moment.replace('_', ' ')} is infinite: the tail is too heavy"
        for moment in ("mean", "variance", "standard_deviation", "skewness")
    },
}


def optional(argument: Argument, blank: Any, meaning: str) -> Argument:
    description = f"{argument.description} {meaning}"
    return replace(argument, description=description, optional=True, blank=blank)


def needed(argument: Argument) -> Argument:
    """After `freq`, which may be left out, VBA allows only optional arguments. A blank fails."""
    return replace(
        argument, optional=True, blank=InputError(f"{argument.name} is blank; fill it in")
    )


def points_in(held: Array) -> tuple[tuple[float, float], ...]:
    """The rows of the argument `POINTS`, without the empty ones."""
    rows = np.atleast_2d(held).tolist()
    if len(rows[0]) != 2:
        raise InputError("points must have two columns: totals, and the value at each")
    for place, row in enumerate(rows, 1):
        if row.count(None) == 1:
            raise InputError(
                f"points: row {place} needs a total and a value; fill it in or clear it"
            )
    if not (pairs := tuple((x, y) for x, y in rows if x is not None)):
        raise InputError("points is blank; fill in at least one row")
    return pairs
