"""`scipy.rv_histogram` as a family of lists, so that each histogram has a spec of its own."""

from typing import Any

import numpy as np

from pertq.distributions.family import Family, between, listed, positive, real
from pertq.distributions.plugin import Hooks
from pertq.formulas import once
from pertq.numerics.arrays import Array

FAMILY = Family(
    "scipy.rv_histogram",
    {
        "weights": listed(between(0, np.inf, "[)")),
        "edges": listed(real()),
        "loc": real(0.0),
        "scale": positive(1.0),
    },
    rules={
        "there must be one more edge than weights": lambda p: len(p.edges) == len(p.weights) + 1,
        "the edges must rise": lambda p: (np.diff(p.edges) > 0).all(),
        "at least one weight must be above 0": lambda p: p.weights.any(),
    },
)


def bins(histogram: Any) -> tuple[Array, Array]:
    """The chance of each bin, and the edges. SciPy has no public way to them."""
    return histogram._hpdf[1:-1] * np.diff(histogram._hbins), histogram._hbins


@once
def _sums(p: Any) -> tuple[Array, Array, Array]:
    """F and S at the edges, and the density before, in and after the bins."""
    chances = p.weights / p.weights.sum()
    below, above = np.r_[0, np.cumsum(chances)], np.r_[np.cumsum(chances[::-1])[::-1], 0]
    return below / below[-1], above / above[0], np.r_[0, chances / np.diff(p.edges), 0]


def _standard(x: Array, p: Any) -> Array:
    return (x - p.loc) / p.scale


def _support(p: Any) -> list[Array]:
    filled = np.flatnonzero(p.weights)
    return [p.loc + p.scale * edge for edge in p.edges[[filled[0], filled[-1] + 1]]]


def _mean(p: Any) -> Array:
    return p.loc + p.scale * np.average(p.edges[1:] + p.edges[:-1], weights=p.weights) / 2


def _pdf(x: Array, p: Any) -> Array:
    return _sums(p)[2][p.edges.searchsorted(_standard(x, p), "right")] / p.scale


HOOKS: Hooks = {
    "severity_cdf": lambda x, p: np.interp(_standard(x, p), p.edges, _sums(p)[0]),
    "severity_sf": lambda x, p: np.interp(_standard(x, p), p.edges, _sums(p)[1]),
    "severity_pdf": _pdf,
    "severity_mean": _mean,
    "severity_support": _support,
    "severity_breakpoints": lambda p: [p.loc + p.scale * edge for edge in p.edges[1:-1]],
}
