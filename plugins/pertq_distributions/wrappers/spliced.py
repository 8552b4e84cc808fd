"""A body up to a threshold and, with probability `tail`, another severity above it."""

from pertq import Family, between, hookimpl, nested, positive
from pertq.formulas import Parameters, Piece


@hookimpl
def severity_family() -> Family:
    return Family(
        "spliced",
        {"body": nested(), "upper": nested(), "threshold": positive(), "tail": between(0, 1)},
        summary="body below the threshold; with probability tail, upper above it",
        example="spliced(lognormal(9, 1.4), pareto(1.3, 100000), threshold=100000, tail=0.05)",
        rules={
            "the body has no losses below the threshold": lambda p: (
                p.body.cdf(p.threshold) > 1e-280
            ),
            "upper has no losses above the threshold": lambda p: p.upper.sf(p.threshold) > 1e-280,
        },
    )


@hookimpl
def severity_pieces(p: Parameters) -> list[Piece]:
    return [
        Piece(p.body, upper=p.threshold, chance=1 - p.tail),
        Piece(p.upper, lower=p.threshold, closed=True, chance=p.tail),
    ]
