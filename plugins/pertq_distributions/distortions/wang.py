"""Wang's transform, which adds shift times sigma to the mu of a lognormal total."""

from scipy import special

from pertq import Family, hookimpl, real
from pertq.formulas import Array, Parameters


@hookimpl
def distortion_family() -> Family:
    return Family(
        "wang",
        {"shift": real()},
        summary="g(s) = Phi(Phi^-1(s) + shift); a positive shift adds a load",
        example="wang(0.25)",
    )


@hookimpl
def distortion_g(s: Array, p: Parameters) -> Array:
    return special.ndtr(special.ndtri(s) + p.shift) if p.shift else s
