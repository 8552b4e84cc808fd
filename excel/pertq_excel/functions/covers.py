"""Cell functions on insurance and reinsurance."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

import pertq
from pertq.formulas import Array
from pertq.frontend import NetRows, recent_model, warnings_to
from pertq_excel.functions import cells
from pertq_excel.functions.arguments import ALPHA, DISTORTION, FREQ, INFINITE, SEV, needed, optional
from pertq_excel.functions.cells import LONGEST_TEXT, Value, finite
from pertq_excel.functions.definition import cell_function
from pertq_excel.functions.ranges import Argument, Result, each
from pertq_excel.functions.results import asked

_COVER = Argument("cover", 'A cover, from PERTCOVER or such as "cover(1m, 4m)".', cells.text)
_EXAMPLE = ("pareto(1.5, 100k)", "poisson(8)", "cover(1m, 4m, reinstatements=[1])")
_INFINITE = INFINITE["premium"]


def _term(name: str, description: str, blank: float) -> Argument:
    return Argument(name, description, cells.number, optional=True, blank=blank)


@cell_function(
    _term("attachment", "The part of each loss that is kept. Blank for none.", 0.0),
    _term("limit", "The most that one loss puts into the layer. Blank for no limit.", np.inf),
    _term("annual_deductible", "The part of the layer's yearly total that is kept.", 0.0),
    _term("annual_limit", "The most that is paid in a year. Blank for no limit.", np.inf),
    _term("share", "The part of the layer that is placed. Blank for 100%.", 1.0),
    Argument(
        "reinstatements",
        "A range with the premium rate of each reinstatement, such as 100% and 50%.",
        cells.anything,
        optional=True,
        whole=True,
    ),
    example=(1000000, 4000000, 500000),
)
def PERTCOVER(
    attachment: list[float],
    limit: list[float],
    annual_deductible: list[float],
    annual_limit: list[float],
    share: list[float],
    reinstatements: Array,
) -> list[Value]:
    """A cover's spec built from cells: exact, and the same in every locale.

    K rates of reinstatement make the annual limit K + 1 times the limit; a free one has the rate 0.
    For a tower on the same losses, join specs with a plus: `=TEXTJOIN(" + ", TRUE, G2:G4)`.
    """
    rates = cells.numbers(reinstatements, "reinstatements") or None
    if rates and len(rates) == 1 and rates[0] and rates[0] >= 2 and rates[0] % 1 == 0:
        raise pertq.InputError(
            f"reinstatements takes their rates, not their number; for {rates[0]:g} of them give a "
            f"range of as many rates, and for one at {rates[0]:.0%} type the spec itself"
        )
    return each(partial(_spec, rates), attachment, limit, annual_deductible, annual_limit, share)


def _spec(rates: list[float | None] | None, *terms: float) -> str:
    spec = str(pertq.Cover(*terms, reinstatements=rates))  # type: ignore[misc]
    if len(spec) > LONGEST_TEXT:
        raise pertq.InputError(f"a cell holds {LONGEST_TEXT} characters; give fewer reinstatements")
    return spec


@cell_function(
    ALPHA,
    SEV,
    FREQ,
    replace(_COVER, description=f"{_COVER.description} Blank for none.", optional=True, blank=""),
    example=(0.995, *_EXAMPLE),
)
def PERTNET(alpha: list[float], sev: list[str], freq: list[str], cover: list[str]) -> list[Value]:
    """The quantile of the total loss, net of a cover or of a tower of covers.

    It is verified as PERTQ is, but to 0.1% if the cover has both per-loss and annual terms.
    """
    return asked("net quantile", NetRows.quantile, (sev, freq, cover), alpha)


@cell_function(SEV, FREQ, needed(_COVER), example=_EXAMPLE)
def PERTPREMIUM(sev: list[str], freq: list[str], cover: list[str]) -> list[Value]:
    """The pure premium of a cover, paid up front.

    It is the mean of what the cover pays, less the mean of the reinstatement premiums.
    """
    return each(lambda s, f, c: finite(recent_model(s, f).premium(c), _INFINITE), sev, freq, cover)


@cell_function(
    ALPHA,
    SEV,
    FREQ,
    needed(_COVER),
    Argument(
        "warned",
        "TRUE gives the figures despite a warning, which is then in a last row.",
        cells.switch,
        optional=True,
        blank=False,
    ),
    optional(DISTORTION, None, "It adds the loaded premium, the margin and the loss ratio."),
    example=(0.995, *_EXAMPLE),
    spills=False,
)
def PERTPRICE(
    alpha: float, sev: str, freq: str, cover: str, warned: bool, distortion: str | None
) -> Result:
    """A table that prices a cover, in eight rows of a label and a figure.

    They are the expected loss, its standard deviation, the chances of attaching and of exhausting,
    the premium, the rate on line, and the quantile gross and net. A tower has a column a layer.
    A distortion adds three rows: the loaded premium, its margin and its loss ratio.
    """
    said: list[str] = []
    with warnings_to(said.append) if warned else nullcontext():
        found = recent_model(sev, freq).price(cover, alpha, distortion)
    layers = list(map(vars, found if isinstance(found, list) else [found]))
    table: list[list[Value]] = [
        [name.replace("_", " "), *(finite(layer[name], _INFINITE) for layer in layers)]
        for name in layers[0]
    ]
    if warned:
        warning = " | ".join(dict.fromkeys(said))[:LONGEST_TEXT]
        table.append(["warning", warning, *[""] * (len(layers) - 1)])
    return table
