"""Tables for special functions that SciPy computes too slowly for a simulation."""

from functools import lru_cache

import numpy as np
from scipy import special

from pertq.formulas import Array

_FARTHEST = 37.0  # the log-odds of the last level below 1


class _Table:
    """Straight lines between values at even steps from -reach to reach."""

    def __init__(self, reach: float, values: Array) -> None:
        self.reach, self.values, self._rises = reach, values, np.diff(values, append=values[-1])

    def __call__(self, x: Array) -> Array:
        place = x * (len(self.values) // 2 / self.reach)
        place += len(self.values) // 2
        steps = place.clip(0, len(self.values) - 1, out=place).astype(np.intp)
        place -= steps
        place *= self._rises.take(steps)
        place += self.values.take(steps)
        return place


_ODDS = np.linspace(-_FARTHEST, _FARTHEST, 8193)


_NORMAL = _Table(_FARTHEST, -np.sign(_ODDS) * special.ndtri(special.expit(-abs(_ODDS))))


def _log_odds(u: Array) -> Array:
    odds = 1 - u
    return np.log(np.divide(u, odds, out=odds), out=odds)


def normal_quantile(u: Array) -> Array:
    return _NORMAL(_log_odds(u))


@lru_cache(maxsize=8)
def _log_gamma(shape: float) -> _Table:
    tails = special.expit(_ODDS[: len(_ODDS) // 2 + 1])
    halves = special.gammaincinv(shape, tails), special.gammainccinv(shape, tails[-2::-1])
    return _Table(_FARTHEST, np.log(np.concatenate(halves)))


def log_gamma_quantile(shape: float, u: Array) -> Array:
    """For a shape of 1/2 or more."""
    return _log_gamma(shape)(_log_odds(u))


@lru_cache(maxsize=8)
def _student(df: float) -> tuple[_Table, _Table]:
    """The log-odds of Student's t against asinh(t), and the reverse."""
    reach = float(np.arcsinh(-special.stdtrit(df, float(special.expit(-_FARTHEST)))))
    grid = np.linspace(-reach, reach, 16385)
    lower = special.logit(special.stdtr(df, np.sinh(grid[: len(grid) // 2 + 1])))
    odds = np.concatenate([lower, -lower[-2::-1]])
    return _Table(reach, odds), _Table(_FARTHEST, np.interp(_ODDS, odds, grid))


def student_cdf(df: float, t: Array) -> Array:
    odds = _student(df)[0](np.arcsinh(t))
    against = np.exp(np.negative(odds, out=odds), out=odds)
    against += 1
    return np.reciprocal(against, out=against)


def student_quantile(df: float, u: Array) -> Array:
    return np.sinh(_student(df)[1](_log_odds(u)))
