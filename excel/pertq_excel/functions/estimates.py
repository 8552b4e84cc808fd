"""The cell function that gives any figure together with its error, interval and warning."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from pertq import InputError, PertqError
from pertq.formulas import Array
from pertq.frontend import cell_names, recent_model, shown, warnings_to
from pertq_excel.functions import cells
from pertq_excel.functions.arguments import (
    ASSETS,
    FREQ,
    INFINITE,
    MODEL,
    POINTS,
    PREMIUM,
    SEV,
    optional,
    points_in,
)
from pertq_excel.functions.books import is_blank
from pertq_excel.functions.cells import LONGEST_TEXT, TOO_LARGE, Value, failure, finite
from pertq_excel.functions.definition import cell_function
from pertq_excel.functions.ranges import Argument, each
from pertq_excel.functions.results import Answer, recalled

_CONTRIBUTIONS = ("contributions", "shortfall_contributions")
_BY_CELL = (*_CONTRIBUTIONS, "allocation")
# Each question, with the reader of what it takes.
_QUESTIONS: dict[str, Callable[[Any, str], Any] | None] = {
    **dict.fromkeys(("quantile", "shortfall", *_CONTRIBUTIONS), cells.level),
    **dict.fromkeys(("sf", "sf_inclusive", "cdf", "limited_mean", "stop_loss"), cells.number),
    **dict.fromkeys(("mean", "variance", "standard_deviation", "skewness")),
    **dict.fromkeys(("premium", "distorted_mean", "implied", "allocation"), cells.text),
    "mean_of": None,
}
_SHOWN = ("value", "error", "low", "high", "rounded", "margin", "warning", "method")
_EVERY_DIGIT = 1e-5  # a relative error up to which a figure is not rounded


def _one_of(words: Sequence[str]) -> Callable[[Any, str], str]:
    def read(value: Any, name: str) -> str:
        if (word := cells.text(value, name).lower().replace(" ", "_")) not in words:
            raise InputError(f"{name} cannot be {shown(value, 20)}; give {', '.join(words)}")
        return word

    return read


@cell_function(
    Argument(
        "question",
        f"One of {', '.join(_QUESTIONS)}.",
        _one_of(list(_QUESTIONS)),
    ),
    Argument(
        "at",
        "The question's level, amount, cover or distortion. Blank for a moment and for mean_of.",
        cells.anything,
        may_be_blank=True,
    ),
    SEV,
    FREQ,
    Argument(
        "show",
        f"One of {', '.join(_SHOWN)}. The value if left out.",
        _one_of(_SHOWN),
        optional=True,
        blank="value",
    ),
    Argument(
        "part",
        "For a contribution or an allocation: the risk cell's name, or its place among the cells.",
        cells.anything,
        optional=True,
    ),
    ASSETS,
    optional(PREMIUM, None, "For implied."),
    optional(POINTS, None, "For mean_of."),
    example=("shortfall", 0.999, *MODEL, "high"),
)
def PERTESTIMATE(
    question: list[str],
    at: list[Any],
    sev: list[str],
    freq: list[str],
    show: list[str],
    part: list[Any],
    assets: list[float | None],
    premium: list[float | None],
    points: Array,
) -> list[Value]:
    """Any figure of a total, or its error, interval, known digits, warning or method.

    Unlike the other functions it gives a figure that has a warning, so put `"warning"` in the cell
    beside it: `=PERTESTIMATE("quantile", 0.999, B2, C2, {"rounded","margin","warning"})`.

    | `show` | Gives |
    |---|---|
    | `value`, `error` | the figure, and the estimate of its absolute error |
    | `low`, `high` | the value less and plus its error: for a simulation, a 95% interval |
    | `rounded` | the value up to the first digit of its error; all of it if that is under 0.001% |
    | `margin` | how far the rounded value may be off; empty if nothing was rounded |
    | `warning`, `method` | the warning, or empty text; the method that gave the figure |

    `sf` is PERTPROB, and `sf_inclusive` also counts a total equal to the amount. For the largest
    loss, or net of a cover, give the spec of that total. `distorted_mean` is PERTLOADED, and
    `implied` takes the family as `at`.
    """
    pairs = None if is_blank(points) else points_in(points)
    rows: list[Any] = each(partial(_row, pairs), question, sev, freq, assets, premium, at)
    usable = [row for row in rows if isinstance(row, tuple)]
    answers = dict(zip(usable, recalled("estimate", usable, _answers), strict=True))

    def cell(row: Any, show: str, part: Any) -> Value:
        if isinstance(row, str):
            return row
        return _shown(_of_part(answers[row], row, part), show, INFINITE.get(row[0], TOO_LARGE))

    return each(cell, rows, show, part)


def _row(
    points: Any, question: str, sev: str, freq: str, assets: Any, premium: Any, at: Any
) -> Any:
    read = _QUESTIONS[question]
    if (read is None) != (at is None):
        raise InputError("at is blank; fill it in" if read else f"the {question} takes no at")
    for name, given, taker in (("points", points, "mean_of"), ("premium", premium, "implied")):
        if given is None and question == taker:
            raise InputError(f"{name} is blank; fill it in")
        if given is not None and question != taker:
            raise InputError(f"{name} is for {taker}, not for the {question}")
    return question, sev, freq, assets, premium, read(at, "at") if read else points


def _answers(rows: list[tuple[Any, ...]]) -> list[Answer]:
    """The levels or amounts of one question to one model are computed together."""
    groups = defaultdict(list)
    for row in rows:
        groups[row[:-1]].append(row[-1])
    found = {
        (*group, at): answer
        for group, points in groups.items()
        for at, answer in zip(points, _estimates(group, points), strict=True)
    }
    return [found[row] for row in rows]


def _estimates(group: tuple[Any, ...], points: list[Any]) -> list[Answer]:
    question, sev, freq, assets, premium = group
    cautions: list[str] = []
    doubts: list[str] = []
    together = len(points) > 1 and question not in _BY_CELL and isinstance(points[0], float)
    try:
        with warnings_to(cautions.append):
            model = recent_model(sev, freq)
        if question in _BY_CELL and not cell_names(model):
            what = "contributions" if question in _CONTRIBUTIONS else "an allocation"
            raise InputError(f"only a portfolio has {what}; build one with PERTMODEL")
        ask = partial(model.estimate, of=question, assets=assets, premium=premium)
    except PertqError as error:
        return [Answer(math.nan, problem=str(error))] * len(points)
    try:
        with warnings_to(doubts.append):
            if len(points) == 1:
                one = ask(points[0])
                return [Answer(one.value, one.error, one.method, " | ".join(cautions + doubts))]
            found = ask(points) if together else None
        if found and not doubts:
            figures = zip(found.value, found.error, found.method, strict=True)
            return [Answer(*figure, " | ".join(cautions)) for figure in figures]
    except PertqError as error:
        if len(points) == 1:
            return [Answer(math.nan, problem=str(error))]
    # A batch's warning or failure speaks for its first row only.
    return [_estimates(group, [point])[0] for point in points]


def _of_part(answer: Answer, row: tuple[Any, ...], part: Any) -> Answer:
    if row[0] not in _BY_CELL and part is not None:
        raise InputError(f"part is for a contribution, not for the {row[0]}")
    if not np.ndim(answer.value):
        return answer
    figures: list[Any] = [np.ravel(column) for column in answer[:3]]
    if isinstance(part, str):
        with warnings_to(lambda _: None):  # the answer has them
            names = cell_names(recent_model(*row[1:3]))
        part = names.index(part) + 1 if part in names else part
    if isinstance(part, bool) or part not in range(1, len(figures[0]) + 1):
        given = "blank" if part is None else shown(part)
        raise InputError(f"part must be a cell's name or 1 to {len(figures[0])}, not {given}")
    value, error, method = (column[int(part) - 1] for column in figures)
    return Answer(value, error, method, answer.problem)


def _shown(answer: Answer, show: str, if_infinite: str) -> Value:
    value, error = float(answer.value), float(answer.error)
    if not math.isfinite(value):
        why = failure(answer.problem) if math.isnan(value) else failure(if_infinite)
        return "" if show in ("warning", "margin") else why
    if show in ("warning", "method"):
        return (answer.problem if show == "warning" else str(answer.method))[:LONGEST_TEXT]
    if show in ("rounded", "margin"):
        return known_digits(value, error)[show == "margin"]
    figures = {"value": value, "error": error, "low": value - error, "high": value + error}
    return finite(figures[show], "the error of this figure is unknown")


def known_digits(value: float, error: float) -> tuple[float, Value]:
    """The value up to the first digit of its error, and a margin that covers its whole interval."""
    if not (value and _EVERY_DIGIT * abs(value) < error < math.inf):
        return value, ""
    places = -math.floor(math.log10(error * 1.2))  # so that the margin has a single digit
    rounded, step = round(value, places), 10.0**-places
    return rounded, round(step * math.ceil((error + abs(rounded - value)) / step), places)
