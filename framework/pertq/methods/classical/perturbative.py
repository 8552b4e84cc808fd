"""The perturbative series of Hernández, Tejero, Suárez and Carrillo-Menéndez (2014).

The total is split into the largest loss and the rest, and its quantile expanded around Q0, the
quantile of the largest loss. Money is measured in units of Q0, x = Q0 (1 + t), so that nothing
overflows at any currency scale. With P the generating function of the count and
psi(s, t) = E[exp(s L); L <= x], the paper's phi is f(x) P'(psi) for one cell, and
sum_i f_i P_i'(psi_i) prod_(j != i) P_j(psi_j) for several.
"""

from functools import reduce
from math import factorial
from operator import add
from typing import NamedTuple

import numpy as np

from pertq.distributions.frequency_kernel import FrequencyKernel
from pertq.methods.cells import Cell, Cells
from pertq.methods.classical.reversion import revert
from pertq.numerics import power_series as ps
from pertq.numerics.arrays import TINY, Array, choose, every, some
from pertq.numerics.power_series import Inner


class Terms(NamedTuple):
    terms: list[Array]  # Q_k / k!
    smooth: Array  # false where Q0 sits on an atom, and the series does not exist


class _Expansion(NamedTuple):
    """One cell's factors of phi, as series in s whose coefficients are series in t."""

    density: Inner  # f(x) P'(psi) / P(psi), with psi frozen at s = t = 0
    log_slope: list[Inner]  # log P'(psi), less its constant
    log_pgf: list[Inner]  # log P(psi), less its constant


def series_terms(cells: Cells, alpha: Array, order: int) -> Terms:
    alone = len(cells.each) == 1
    if alone:
        q0, due = cells.each[0].largest_loss(alpha)
    else:
        q0 = cells.largest_loss(alpha)
    # A quantile of zero has all terms zero; any loss will do to keep the arithmetic finite there.
    ordinary = (q0 > 0) & (q0 < np.inf)
    x = q0 if every(ordinary) else choose(ordinary, q0, _some_loss(cells.each[0]))
    tails = [cell.sev.sf_inside(x) if alone else cell.sev.sf(x) for cell in cells.each]
    if alone:
        smooth = tails[0] > due * (1 - 1e-6)
    else:
        logs = reduce(add, [c.freq.log_pgf(u) for c, u in zip(cells.each, tails, strict=True)])
        smooth = logs < np.log(alpha) * (1 - 1e-6)
    usable = smooth & ordinary
    if order == 0 or not some(usable):
        return Terms([q0, *[np.zeros(np.shape(q0))[()]] * order], smooth | ~ordinary)
    guarded = not (alone and every(usable))
    parts = [
        _expand(c, x, u, order, guarded, alone) for c, u in zip(cells.each, tails, strict=True)
    ]
    terms = [q0 * term for term in _corrections(parts)]
    if not every(usable):
        terms = [choose(usable, term, 0.0) for term in terms]
    return Terms([q0, *terms], smooth | ~ordinary)


def _some_loss(cell: Cell) -> Array:
    return np.clip(cell.sev.isf_inside(np.float64(0.5)), TINY**0.5, TINY**-0.5)


def _expand(
    cell: Cell, x: Array, tail: Array, order: int, guarded: bool, alone: bool
) -> _Expansion:
    sev = cell.sev
    if guarded:
        moments, ratios = sev.censored_moments(x, order), sev.pdf_derivatives(x, order - 1)
    else:
        moments, ratios = (
            sev.censored_moments_inside(x, order),
            sev.pdf_derivatives_inside(x, order - 1),
        )
    here = x * (sev.pdf(x) if guarded else sev.pdf_inside(x))
    density = [here, *(here * (ratio * (1 / factorial(j))) for j, ratio in enumerate(ratios, 1))]

    # psi less its constant. Its derivative in t is exp(s (1 + t)) times the density.
    below, row = 1 - tail, density[:-1]
    psi = [Inner(ps.integral(row, 0.0))]
    for k, moment in enumerate(moments, 1):
        row = [*row[:1], *map(add, row[1:], row)]
        psi.append(Inner(ps.integral(row, below * moment)) * (1 / factorial(k)))

    slope, log_slope, log_pgf = _through_frequency(cell.freq, tail, psi, alone)
    return _Expansion(Inner(density) * (1 if alone else slope), log_slope, log_pgf)


def _through_frequency(
    freq: FrequencyKernel, tail: Array, psi: list[Inner], alone: bool
) -> tuple[Array, list[Inner], list[Inner]]:
    """P'/P at 1 - tail, and log P' and log P at 1 - tail + psi. A lone cell needs no log P."""
    panjer = freq.panjer_class()
    if panjer is None:
        logs = [0.0, *freq.log_pgf_taylor(tail, len(psi) + len(psi[0]) - 1)]
        slopes = ps.derivative(logs)
        log_slope = list(map(add, logs, ps.log(slopes)))[1:]
        return slopes[0], ps.compose(log_slope, psi), [] if alone else ps.compose(logs[1:], psi)

    # log P = -log(1 - c m psi) / c and log P' = (1 + c) log P, in a form that holds at c = 0.
    contagion, slope = panjer[1], freq.log_pgf_taylor(tail, 1)[0]
    per_slope = psi
    if some(contagion != 0):
        bent = [row * (contagion * slope) for row in psi]
        inverse = Inner(ps.feedback([1.0] + [0.0] * (len(psi[0]) - 1), bent[0]))
        first = Inner(ps.integral(ps.feedback(ps.derivative(psi[0]), bent[0]), 0.0))
        per_slope = ps.integral(ps.feedback(ps.derivative(psi), bent, inverse), first)
    factor = slope * (1 + contagion)
    log_pgf = [] if alone else [row * slope for row in per_slope]
    return slope, [row * factor for row in per_slope], log_pgf


def _corrections(parts: list[_Expansion]) -> list[Array]:
    """The terms from order 1 on, in units of Q0."""
    if len(parts) == 1:
        exponents = [parts[0].log_slope]
        q1 = exponents[0][1][0]
    else:
        joint = [reduce(add, rows) for rows in zip(*(part.log_pgf for part in parts), strict=True)]
        exponents = [
            [a + (b + c * -1) for a, b, c in zip(joint, p.log_slope, p.log_pgf, strict=True)]
            for p in parts
        ]
        weights = [part.density[0] for part in parts]
        q1 = ps.dot(weights, (exponent[1][0] for exponent in exponents)) / reduce(add, weights)
    shares = []
    for part, (constant, linear, *higher) in zip(parts, exponents, strict=True):
        # Subtract Q1 before taking exp, since uncentred moments lose digits at large mean counts.
        centred = [constant, Inner([linear[0] - q1, *linear[1:]]), *higher]
        shares.append(ps.exp(centred, part.density * Inner(ps.exp(constant))))
    return [q1, *revert([reduce(add, rows) for rows in zip(*shares, strict=True)])]
