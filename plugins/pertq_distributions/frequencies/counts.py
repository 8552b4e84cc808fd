"""A table of chances: P(N = k) for k = 0, 1, 2, ..."""

from math import isqrt

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from pertq import Family, InputError, between, hookimpl, listed
from pertq.formulas import Array, Parameters, log1p, once

_TYPING_PRECISION = 1e-5
_SHORT = 32  # terms; beyond them the powers of a rounded 1 - u lose digits
_BLOCK = 2**20  # array elements at a time


def _add_up(p: Parameters) -> bool:
    if abs((total := p.probabilities.sum()) - 1) > _TYPING_PRECISION:
        raise InputError(f"counts: the probabilities must add up to 1, not {total:.9g}")
    return True


@once
def _table(p: Parameters) -> tuple[int, Array, Array]:
    """The least count, then P(N = k) and P(N > k) from that k on."""
    chances = np.trim_zeros(p.probabilities) / p.probabilities.sum()
    beyond = np.r_[np.cumsum(chances[:0:-1])[::-1], 0.0]
    return int(np.argmax(p.probabilities > 0)), chances, beyond


def _power_sum(coefficients: Array, u: Array) -> Array:
    """The sum of coefficient k times (1 - u)^k, for a flat u."""
    if len(coefficients) <= _SHORT:
        return polynomial.polyval(1 - u, coefficients)
    # With k = i + side j, a matrix product needs 2 side powers in place of side².
    side = isqrt(len(coefficients)) + 1
    square = np.pad(coefficients, (0, side * side - len(coefficients))).reshape(side, side)
    sums = []
    for part in np.array_split(u, len(u) * side // _BLOCK + 1):
        steps = log1p(-np.where(part == 1, 0.0, part) + 0j)[:, None] * np.arange(side)
        sums.append((np.exp(side * steps) @ square * np.exp(steps)).sum(axis=1))
    total = np.where(u == 1, coefficients[0], np.concatenate(sums))
    return total if np.iscomplexobj(u) else total.real


@hookimpl
def frequency_family() -> Family:
    return Family(
        "counts",
        {"probabilities": listed(between(0, 1))},
        summary="the chances of 0, 1, 2, ... losses",
        example="counts([0.6, 0.3, 0.1])",
        rules={"the probabilities must add up to 1": _add_up},
    )


@hookimpl
def frequency_mgf(s: Array, p: Parameters) -> Array:
    least, chances, _ = _table(p)
    return np.exp(least * s) * _power_sum(chances, -special.expm1(np.ravel(s))).reshape(np.shape(s))


@hookimpl
def frequency_log_pgf(u: Array, p: Parameters) -> Array:
    least, chances, beyond = _table(p)
    flat = np.ravel(u)
    less_one = -flat * _power_sum(beyond, flat)
    logs, far = special.log1p(less_one), abs(less_one) > 0.5
    if far.any():
        logs[far] = np.log(_power_sum(chances, flat[far]))
    if least:
        logs += np.where(flat == 1, -np.inf, least * log1p(-flat))
    return logs.reshape(np.shape(u))[()]


@hookimpl
def frequency_cumulants(p: Parameters) -> tuple[Array, Array, Array]:
    least, chances, beyond = _table(p)
    deviations = np.arange(len(chances)) - beyond.sum()
    return least + beyond.sum(), chances @ deviations**2, chances @ deviations**3


@hookimpl
def frequency_maximum(p: Parameters) -> int:
    least, chances, _ = _table(p)
    return least + len(chances) - 1
