"""A constant cost of capital: the assets that the premium does not fund earn this rate."""

import numpy as np

from pertq import Family, between, hookimpl
from pertq.formulas import Array, Parameters


@hookimpl
def distortion_family() -> Family:
    return Family(
        "capital",
        {"rate": between(0, np.inf, "[)")},
        summary="g(s) = (s + rate) / (1 + rate) for s > 0: a constant cost of capital",
        example="capital(0.1)",
    )


@hookimpl
def distortion_g(s: Array, p: Parameters) -> Array:
    return np.where(s > 0, (s + p.rate) / (1 + p.rate), 0.0)
