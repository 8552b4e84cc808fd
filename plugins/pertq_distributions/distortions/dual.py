"""The dual power transform. For a whole m the price is the mean of the worst of m years."""

import numpy as np

from pertq import Family, hookimpl, positive
from pertq.formulas import Array, Parameters


@hookimpl
def distortion_family() -> Family:
    return Family(
        "dual",
        {"m": positive()},
        summary="g(s) = 1 - (1 - s)^m: dual power; m above 1 adds a load",
        example="dual(2)",
    )


@hookimpl
def distortion_g(s: Array, p: Parameters) -> Array:
    return -np.expm1(p.m * np.log1p(-s))
