"""Nothing of a loss up to the deductible, and the whole of a larger one."""

import numpy as np

from pertq import Family, between, hookimpl, nested
from pertq.formulas import Parameters, Piece


@hookimpl
def severity_family() -> Family:
    return Family(
        "franchise",
        {"sev": nested(), "deductible": between(0, np.inf, "[)")},
        summary="L if it exceeds the deductible, else 0",
        example="franchise(lognormal(10, 2), 50000)",
    )


@hookimpl
def severity_pieces(p: Parameters) -> list[Piece]:
    return [Piece(p.sev, upper=p.deductible, factor=0), Piece(p.sev, lower=p.deductible)]
