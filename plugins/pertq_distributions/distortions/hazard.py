"""The proportional hazard transform, which multiplies a tail index by p."""

from pertq import Family, hookimpl, positive
from pertq.formulas import Array, Parameters


@hookimpl
def distortion_family() -> Family:
    return Family(
        "hazard",
        {"p": positive()},
        summary="g(s) = s^p: proportional hazard; p below 1 adds a load",
        example="hazard(0.8)",
    )


@hookimpl
def distortion_g(s: Array, p: Parameters) -> Array:
    return s**p.p
