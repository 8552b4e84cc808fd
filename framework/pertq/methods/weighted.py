"""Weighted sums of outcomes, which carry their errors and their problems along."""

from collections.abc import Sequence

import numpy as np

from pertq.methods.outcome import Outcome
from pertq.numerics.arrays import Array, choose


def times(a: Array, b: Array) -> Array:
    """A product in which nothing times infinity is nothing."""
    return choose((a == 0) | (b == 0), 0.0, a * b)


def combined(parts: Sequence[tuple[Array, Outcome]]) -> Outcome:
    """The sum of weight times outcome. One without weight does not count, even if it failed."""
    value = sum(times(weight, part.value) for weight, part in parts)
    error = sum(times(abs(weight), part.error) for weight, part in parts)
    problems: dict[int, str] = {}
    for weight, part in parts:
        if part.problems:
            failed = np.broadcast_to(np.isnan(part.value), np.shape(value)).ravel()
            for row in np.flatnonzero(np.broadcast_to(weight, np.shape(value))).tolist():
                why = part.problems.get(row if np.ndim(part.value) else 0)
                if why and (failed[row] or row not in problems):
                    problems[row] = why
    method = parts[-1][1].method
    for _, part in parts:  # the sum is exact only if every part is
        if isinstance(method, str) and method == "exact":
            method = part.method
    return Outcome(value, error, method, problems)
