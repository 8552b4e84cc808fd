"""A severity given that the loss lies between two bounds, both included."""

import numpy as np

from pertq import Family, between, hookimpl, nested
from pertq.formulas import Array, Parameters, Piece


def _holds_losses(p: Parameters) -> Array:
    """By S or by F, since far in either tail only one of them has digits."""
    start = np.where(p.lower > 0, p.lower * (1 - 1e-14), -1.0)  # an atom at the bound is kept
    by_sf = p.sev.sf(start) - p.sev.sf(p.upper) > 1e-280
    return by_sf if np.all(by_sf) else by_sf | (p.sev.cdf(p.upper) - p.sev.cdf(start) > 1e-280)


@hookimpl
def severity_family() -> Family:
    return Family(
        "truncated",
        {
            "sev": nested(),
            "lower": between(0, np.inf, "[)", default=0.0),
            "upper": between(0, np.inf, "(]", default=np.inf),
        },
        summary="L given that it lies between the bounds",
        example="truncated(lognormal(10, 2.2), lower=20000)",
        rules={
            "lower must be below upper": lambda p: p.lower < p.upper,
            "no loss lies between lower and upper; widen the bounds": _holds_losses,
        },
    )


@hookimpl
def severity_pieces(p: Parameters) -> list[Piece]:
    return [Piece(p.sev, p.lower, p.upper, closed=True, chance=1.0)]
