"""The table of losses by return period."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pertq.errors import InputError
from pertq.support import html
from pertq.support.arguments import amount_text, as_list, number_text
from pertq.support.doubts import warn, warnings_to

USUAL = (2, 5, 10, 25, 50, 100, 200, 250, 500, 1000)
_HEADER = ("period", "AEP", "AEP TVaR", "OEP", "OEP TVaR")
_LONGEST = 1e15
_POSITION = re.compile(r"first at \[(\d+)\]")


class ReturnPeriod(NamedTuple):
    """The figures at the level 1 - 1 / period. A total without single losses lacks the last two."""

    period: float
    quantile: float
    shortfall: float
    largest_quantile: float | None
    largest_shortfall: float | None


class ReturnPeriods(tuple[ReturnPeriod, ...]):
    """Rows that print as a table."""

    __slots__ = ()

    def __repr__(self) -> str:
        lines = [_HEADER, *(["-" if x is None else amount_text(x) for x in row] for row in self)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)

    def _repr_html_(self) -> str:
        return html.table(_HEADER, self)


def return_periods(model: Any, given: Any) -> ReturnPeriods:
    """`model` is a `Model`, which lies above this module."""
    given = USUAL if given is None else [given] if np.isscalar(given) else given
    periods = as_list(given, "periods")
    if (bad := ~((periods > 1) & (periods <= _LONGEST))).any():
        raise InputError(
            f"periods at position {bad.argmax() + 1} must be a number of years above 1 and at "
            f"most 1e15, such as 250, not {number_text(periods[bad.argmax()])}"
        )
    levels, said = 1 - 1 / periods, list[str]()
    with warnings_to(said.append):
        columns = [model.quantile(levels).tolist(), model.shortfall(levels).tolist()]
        try:
            largest = model.largest()
        except InputError:
            columns += [[None] * len(levels)] * 2
        else:
            columns += [largest.quantile(levels).tolist(), largest.shortfall(levels).tolist()]
    for message in dict.fromkeys(said):
        warn(
            _POSITION.sub(lambda at: f"first at {number_text(periods[int(at[1])])} years", message)
        )
    return ReturnPeriods(map(ReturnPeriod, periods.tolist(), *columns))


def gross_and_net(model: Any, periods: Any, cover: Any) -> list[Sequence[Any]]:
    """The table with a row of headings, and with the net columns too if there is a cover."""
    gross = model.return_periods(periods)
    if not cover:
        return [_HEADER, *gross]
    header = [f"{side} {name}" for side in ("gross", "net") for name in _HEADER[1:]]
    pairs = zip(gross, model.net(cover).return_periods(periods), strict=True)
    return [(_HEADER[0], *header), *((*own, *net[1:]) for own, net in pairs)]
