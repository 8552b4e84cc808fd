"""Each loss comes from one of several severities, with given probabilities."""

from pertq import Family, between, hookimpl, nested
from pertq.formulas import Array, Parameters, Piece


def _add_up(p: Parameters) -> Array:
    """To within the rounding of weights typed with four decimals, such as 0.3333 three times."""
    return abs(sum(p.w) - 1) <= 5.0001e-5 * len(p.w)


@hookimpl
def severity_family() -> Family:
    return Family(
        "mixture",
        {"w": between(0, 1), "sev": nested()},
        summary="sev1 with probability w1, sev2 with probability w2, ...",
        example="mixture(0.9, lognormal(8, 1), 0.1, pareto(1.5, 10000))",
        rules={"the weights must add up to 1": _add_up},
        repeated=True,
    )


@hookimpl
def severity_pieces(p: Parameters) -> list[Piece]:
    total = sum(p.w)
    return [Piece(sev, chance=weight / total) for weight, sev in zip(p.w, p.sev, strict=True)]
