"""What a policy pays of each loss: min(max(L - attachment, 0), limit)."""

import numpy as np

from pertq import Family, between, hookimpl, nested
from pertq.formulas import Parameters, Piece


@hookimpl
def severity_family() -> Family:
    return Family(
        "layer",
        {
            "sev": nested(),
            "attachment": between(0, np.inf, "[)", default=0.0),
            "limit": between(0, np.inf, "(]", default=np.inf),
        },
        summary="min(max(L - attachment, 0), limit)",
        example="layer(pareto(1.2, 10000), attachment=100000, limit=1000000)",
    )


@hookimpl
def severity_pieces(p: Parameters) -> list[Piece]:
    top = p.attachment + p.limit
    return [
        Piece(p.sev, upper=p.attachment, factor=0),
        Piece(p.sev, p.attachment, top, shift=-p.attachment),
        Piece(p.sev, lower=top, factor=0, shift=p.limit),
    ]
