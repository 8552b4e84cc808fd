"""A severity times a factor: inflation, another currency, a share."""

from pertq import Family, hookimpl, nested, positive
from pertq.formulas import Parameters, Piece


@hookimpl
def severity_family() -> Family:
    return Family(
        "scaled",
        {"sev": nested(), "factor": positive()},
        summary="factor times L: inflation, a currency, a share",
        example="scaled(lognormal(10, 2), 1.05)",
    )


@hookimpl
def severity_pieces(p: Parameters) -> list[Piece]:
    return [Piece(p.sev, factor=p.factor)]
