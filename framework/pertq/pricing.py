"""The summary of a cover's price."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from pertq.cover import Cover, terms_of
from pertq.errors import InputError
from pertq.numerics.arrays import Array, choose, plain, quietly
from pertq.support import html
from pertq.support.arguments import amount_text

LOADED = ("loaded_premium", "margin", "loss_ratio")  # the figures that a distortion adds


@dataclass(frozen=True)
class Pricing:
    """What `Model.price` finds. For a batch, each is an array of its shape.

    Attributes:
        expected_loss: The mean of the ceded total.
        standard_deviation: That of the ceded total.
        attachment_probability: The chance that the cover pays anything in a year.
        exhaustion_probability: The chance that it pays its whole annual limit; 0 without one.
        premium: The pure premium paid up front, which allows for reinstatement premiums.
        rate_on_line: premium / (share * the lesser of limit and annual limit); 0 without either.
        gross_quantile: The quantile without the cover.
        net_quantile: The quantile with it.
        loaded_premium: Under a distortion, the premium paid up front. With it, the mean of all
            premiums, those for reinstatements included, is the ceded total's `distorted_mean`.
        margin: That mean of all premiums, less the expected loss.
        loss_ratio: The expected loss over that mean; 1 if both are 0. Without a distortion these
            three are None.
    """

    expected_loss: Array
    standard_deviation: Array
    attachment_probability: Array
    exhaustion_probability: Array
    premium: Array
    rate_on_line: Array
    gross_quantile: Array
    net_quantile: Array
    # These are no fields, so that a program which unpacks the eight above keeps working.
    loaded_premium = margin = loss_ratio = cast(Array, None)

    def _figures(self) -> dict[str, Array]:
        return {name.replace("_", " "): value for name, value in vars(self).items()}

    def __str__(self) -> str:
        lines = []
        for name, value in self._figures().items():
            text = str(value) if np.ndim(value) else amount_text(value).replace("inf", "infinite")
            lines.append(f"{name:24}{text}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return html.facts(self._figures())


@dataclass(frozen=True)
class LoadedPricing(Pricing):
    loaded_premium: Array
    margin: Array
    loss_ratio: Array


def pricing_of(model: Any, cover: Cover, alpha: Any, distortion: Any) -> Pricing:
    """`model` is a `Model`, which lies above this module."""
    ceded, terms, premium = model.ceded(cover), terms_of(cover), model.premium(cover)
    most = terms.share * terms.annual_limit
    line = terms.share * np.minimum(terms.limit, terms.annual_limit)
    bounded = (line > 0) & (line < np.inf)
    figures = [
        ceded.mean(),
        np.sqrt(ceded.variance()),
        ceded.sf(0.0),
        ceded.sf(choose(most > 0, most, np.inf), inclusive=True),
        premium,
        choose(bounded, premium, 0.0) / choose(bounded, line, 1.0),
        model.quantile(alpha),
        model.net(cover).quantile(alpha),
    ]
    if distortion is not None:
        figures += _loaded(cover, np.asarray(figures[0]), premium, ceded.distorted_mean(distortion))
    kind = Pricing if distortion is None else LoadedPricing
    return kind(*(plain(figure.copy()) for figure in np.broadcast_arrays(*figures)))


@quietly
def _loaded(cover: Cover, mean: Array, premium: Array, price: Array) -> list[Array]:
    if np.any(mean == np.inf):
        raise InputError("distortion: this cover's expected loss is infinite; give it a limit")
    # Of a remote layer both have few digits, but then hardly any reinstatement is paid for.
    terms, rate = terms_of(cover), max(cover.reinstatements or [0])
    least = 1 / (1 + np.where(mean > 0, rate * mean / (terms.share * terms.limit), 0.0))
    upfront = np.fmin(np.fmax(premium / mean, least), 1.0)
    return [price * upfront, price - mean, np.where(price == mean, 1.0, mean / price)]
