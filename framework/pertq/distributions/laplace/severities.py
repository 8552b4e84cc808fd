"""The transform of a severity, member by member."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from pertq.distributions.distribution import ByValue, Kernel
from pertq.distributions.laplace.transform import Transform
from pertq.distributions.pieces.composition import Composition
from pertq.distributions.severity_kernel import SeverityKernel
from pertq.errors import AccuracyError
from pertq.numerics.arrays import Array


def members(batch: Kernel, shape: tuple[int, ...]) -> list[tuple[Array, Array]]:
    """Each member of a batch, with an index of its part of an array of this shape."""
    if not batch.shape:
        return [(batch, ...)]
    flat, numbers = batch.flat(batch.shape), np.arange(np.prod(batch.shape)).reshape(batch.shape)
    owners = np.broadcast_to(numbers, shape)
    return [(flat.take(number), owners == number) for number in numbers.flat]


def log_transform(batch: Kernel, u: Array, transform_of: Callable[[Array], Transform]) -> Array:
    """log E[exp(-u X)] for a batch whose members have these transforms."""
    points = np.broadcast_to(u, np.broadcast_shapes(np.shape(u), batch.shape))
    logs = np.empty(points.shape, points.dtype)
    for member, own in members(batch, points.shape):
        logs[own] = transform_of(member).log(points[own])
    return logs[()]


def cumulants(batch: Kernel, transform_of: Callable[[Array], Transform]) -> list[Array]:
    found = np.empty((*batch.shape, 3))
    for member, own in members(batch, batch.shape):
        try:
            found[own] = transform_of(member).cumulants()
        except AccuracyError as error:
            raise AccuracyError(f"{member}: {error}") from None
    return list(np.moveaxis(found, -1, 0))


def of_severity(sev: SeverityKernel) -> Transform:
    """For one member. The methods cut a batch anew at each step, so it is remembered by value."""
    return _of_severity(ByValue(sev))


@lru_cache(maxsize=256)
def _of_severity(key: ByValue[SeverityKernel]) -> Transform:
    sev = key.kernel
    # Only these parts can have a density. A plugin may give them atoms too.
    ranges = [r for r in sev.composition().ranges if r.low < r.high and not r.leaf.table()]
    places, masses = Composition(ranges).listed() if ranges else np.zeros((2, 0))
    below, above = np.r_[0.0, np.cumsum(masses)], np.r_[np.cumsum(masses[::-1])[::-1], 0.0]
    centre = float(sev.isf(np.float64(0.5)) or sev.isf(sev.sf(np.float64(0)) / 2))
    if np.isclose(places, centre, 1e-12, 0).any():
        centre *= 1 + 1e-9  # rounding could put an atom on either side of itself

    def sample(x: Array) -> tuple[Array, Array]:
        lower, whole = x < centre, np.zeros(x.shape)
        for part in ranges:
            whole[lower] += part.cdf(x[lower])
            whole[~lower] -= part.sf(x[~lower])
        count = places.searchsorted(x, "right")
        return whole - np.where(lower, below[count], -above[count]), abs(whole)

    top = max([centre, *(part.high for part in ranges)])
    edges = np.clip([centre, *Composition(ranges).breakpoints()], 0.0, top).tolist()
    try:
        return Transform(*sev.listed(), sample, centre, edges)
    except AccuracyError as error:
        raise AccuracyError(f"{sev}: {error}") from None
