"""log S is straight in log x from each start to the next, and falls at that start's index."""

import numpy as np

import pertq
from pertq import Family, InputError, between, hookimpl, listed, positive
from pertq.formulas import Parameters, Piece


def _ends_in_a_tail(p: Parameters) -> bool:
    starts, indices = len(p.starts), len(p.indices)
    if starts != indices:
        raise InputError(
            f"piecewisepareto: the lists differ in length, {starts} against {indices}; position "
            f"{min(starts, indices) + 1} has no {'index' if starts > indices else 'start'}"
        )
    for row in np.flatnonzero(np.diff(p.starts) <= 0)[:1]:
        raise InputError(
            f"piecewisepareto: starts must rise, but position {row + 2} is "
            f"{p.starts[row + 1]:.15g} after {p.starts[row]:.15g}"
        )
    return bool(p.indices[-1] > 0)


@hookimpl
def severity_family() -> Family:
    return Family(
        "piecewisepareto",
        {"starts": listed(positive()), "indices": listed(between(0, np.inf, "[)"))},
        summary="a Pareto tail whose index changes at each start",
        example="piecewisepareto([1000, 4000, 10000], [1.2, 1.5, 2.5])",
        rules={"the last index must be above 0": _ends_in_a_tail},
    )


@hookimpl
def severity_pieces(p: Parameters) -> list[Piece]:
    ends = np.append(p.starts[1:], np.inf)
    falls = p.indices * np.log1p((ends - p.starts) / p.starts)  # of log S
    chances = np.exp(-np.append(0.0, falls[:-1].cumsum())) * -np.expm1(-falls)
    return [
        Piece(pertq.severity("pareto", index, start), upper=end, chance=chance)
        for start, end, index, chance in zip(p.starts, ends, p.indices, chances, strict=True)
        if chance > 0
    ]
