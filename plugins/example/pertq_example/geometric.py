"""The geometric frequency: P(N = n) = p (1 - p)^n for n = 0, 1, ..."""

import numpy as np

from pertq import Family, between, hookimpl


@hookimpl
def frequency_family():
    return Family("geometric", {"p": between(0, 1, "(]")}, example="geometric(0.1)")


@hookimpl
def frequency_mgf(s, p):
    return p.p / (p.p - (1 - p.p) * np.expm1(s))
