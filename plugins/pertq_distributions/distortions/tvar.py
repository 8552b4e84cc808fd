"""Tail value at risk, whose price is the expected shortfall at the level alpha."""

import numpy as np

from pertq import Family, between, hookimpl
from pertq.formulas import Array, Parameters


@hookimpl
def distortion_family() -> Family:
    return Family(
        "tvar",
        {"alpha": between(0, 1, "[)")},
        summary="g(s) = min(s / (1 - alpha), 1): the expected shortfall",
        example="tvar(0.9)",
    )


@hookimpl
def distortion_g(s: Array, p: Parameters) -> Array:
    return np.minimum(s / (1 - p.alpha), 1.0)


@hookimpl
def distortion_breakpoints(p: Parameters) -> list[Array]:
    return [1 - p.alpha]
