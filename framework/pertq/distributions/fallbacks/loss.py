"""What the fallbacks need from a severity. Each may rest on another hook, or on its fallback."""

from collections.abc import Callable, Sequence
from typing import Protocol, Self

import numpy as np

from pertq.distributions.plugin import Plugin
from pertq.numerics.arrays import Array, shape_of

_CHUNK = 1024


class Loss(Protocol):
    plugin: Plugin
    shape: tuple[int, ...]

    def flat(self, shape: tuple[int, ...]) -> Self: ...
    def take(self, rows: Array) -> Self: ...
    def probe(self, hook: str, x: Array) -> Array: ...
    def checked(self, hook: str, result: Array, at: Array) -> Array: ...
    def support(self) -> tuple[Array, Array]: ...
    def edges(self) -> list[Array]: ...
    def cdf(self, x: Array) -> Array: ...
    def table(self) -> tuple[Array, Array] | None: ...
    def pdf(self, x: Array) -> Array: ...
    def sf(self, x: Array) -> Array: ...
    def sf_inside(self, x: Array) -> Array: ...
    def isf_inside(self, q: Array) -> Array: ...


def by_chunks(
    compute: Callable[..., Array],
    sev: Loss,
    *arguments: Array,
    known: Sequence[Array] | None = None,
    good: Array = False,
) -> list[Array]:
    """compute(sev, *arguments) on flat pieces of the batch, which bounds its memory.

    It returns a line of results for each of `known`, whose `good` elements are kept instead.
    """
    shapes = map(shape_of, [*arguments, *(known or ()), good])
    shape = np.broadcast_shapes(sev.shape, *shapes)
    flat = sev.flat(shape)
    *points, good = (np.broadcast_to(each, shape).reshape(-1) for each in (*arguments, good))
    rows = np.flatnonzero(~good)
    pieces = np.array_split(rows, len(rows) // _CHUNK + 1)
    result = np.concatenate([compute(flat.take(r), *(x[r] for x in points)) for r in pieces], -1)
    if known is not None:
        fresh, result = result, np.array([np.broadcast_to(k, shape).ravel() for k in known], float)
        result[:, rows] = fresh
    return list(result.reshape((len(result), *shape)))


def log_density(sev: Loss, x: Array) -> Array:
    """The density of log L at x. Far out a formula may give inf * 0, which stands for 0."""
    values = x * sev.probe("severity_pdf", x)
    return np.where(np.isfinite(values) & (x < sev.support()[1]), values, 0.0)
