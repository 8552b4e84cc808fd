"""Cell functions on a mean with a risk load, and on the mean of a function of the total."""

from pertq.formulas import Array
from pertq.frontend import recent_model
from pertq_excel.functions import cells
from pertq_excel.functions.arguments import (
    ASSETS,
    DISTORTION,
    FREQ,
    INFINITE,
    POINTS,
    PREMIUM,
    SEV,
    points_in,
)
from pertq_excel.functions.cells import Value, finite
from pertq_excel.functions.definition import cell_function
from pertq_excel.functions.ranges import Argument, each

_MODEL = ("pareto(2.5, 100k)", "poisson(8)")


@cell_function(DISTORTION, SEV, FREQ, ASSETS, example=("wang(0.25)", *_MODEL))
def PERTLOADED(
    distortion: list[str], sev: list[str], freq: list[str], assets: list[float | None]
) -> list[Value]:
    """The distorted mean: the price of the total loss with a risk load.

    It is the integral of g(P(total > x)) from 0 to the assets, where g is the distortion.
    """

    def price(distortion: str, sev: str, freq: str, assets: float | None) -> Value:
        found = recent_model(sev, freq).distorted_mean(distortion, assets)
        return finite(found, INFINITE["distorted_mean"])

    return each(price, distortion, sev, freq, assets)


@cell_function(
    Argument(
        "family",
        'A distortion\'s name, such as "wang", or a spec that leaves out one parameter.',
        cells.text,
    ),
    PREMIUM,
    SEV,
    FREQ,
    ASSETS,
    example=("wang", 1600000, *_MODEL),
)
def PERTIMPLIED(
    family: list[str],
    premium: list[float],
    sev: list[str],
    freq: list[str],
    assets: list[float | None],
) -> list[Value]:
    """The parameter of the distortion under which PERTLOADED gives a premium.

    If no parameter gives it, the failure states the range of premiums that are possible.
    """

    def parameter(family: str, premium: float, sev: str, freq: str, assets: float | None) -> Value:
        model = recent_model(sev, freq)
        return finite(model.estimate(family, of="implied", assets=assets, premium=premium).value)

    return each(parameter, family, premium, sev, freq, assets)


@cell_function(
    POINTS, SEV, FREQ, example=([[35, 40], [55, 25], [65, 20]], "gamma(2, 5)", "poisson(5)")
)
def PERTMEANOF(points: Array, sev: list[str], freq: list[str]) -> list[Value]:
    """The mean of a function of the total loss, such as a sliding commission or a swing premium.

    The function is straight between the points and flat outside them. Empty rows are passed over.
    """
    pairs = points_in(points)
    return each(lambda s, f: finite(recent_model(s, f).mean_of(pairs)), sev, freq)
