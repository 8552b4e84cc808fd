"""Working through a large batch in blocks, which bounds memory, and on several cores."""

import math
from collections.abc import Callable
from typing import Protocol, Self, TypeVar

import numpy as np

from pertq.methods.outcome import Outcome, gather
from pertq.numerics.arrays import Array, every, flatten, pick, quietly, some
from pertq.numerics.threads import map_on_cores

BLOCK = 8192

_Result = TypeVar("_Result")


class Rows(Protocol):
    def take(self, rows: Array) -> Self: ...


class Batch(Rows, Protocol):
    """Models of any shape, which can be laid out in a row and taken apart."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    def flat(self, shape: tuple[int, ...]) -> Self: ...


def map_blocks(
    compute: Callable[..., _Result],
    models: Batch,
    shape: tuple[int, ...],
    *arrays: Array,
    block: int = BLOCK,
    threaded: bool = True,
) -> list[tuple[slice, _Result]]:
    """`compute(models, *arrays)` on each block of the flattened batch; the first array is full."""
    count = math.prod(shape)
    models = models.flat(shape)
    flat = [np.broadcast_to(arrays[0], shape).reshape(-1), *(flatten(a, shape) for a in arrays[1:])]

    @quietly
    def work(rows: slice) -> tuple[slice, _Result]:
        return rows, compute(models.take(rows), *(pick(array, rows) for array in flat))

    if not count:
        return []
    # An even number of equal blocks. It does not depend on the threads, so neither do results.
    pieces = math.ceil(count / block)
    size = math.ceil(count / (pieces + (threaded and count > block / 4 and pieces % 2)))
    blocks = [slice(start, start + size) for start in range(0, count, size)]
    return map_on_cores(work, blocks, threaded)


@quietly
def in_blocks(
    compute: Callable[..., Outcome],
    models: Batch,
    shape: tuple[int, ...],
    *arrays: Array,
    block: int = BLOCK,
    threaded: bool = True,
) -> Outcome:
    """The flat outcome for a batch of this shape, or the scalar one for no batch."""
    if not shape:
        return compute(models, *arrays).restated()
    parts = map_blocks(compute, models, shape, *arrays, block=block, threaded=threaded)
    return gather(math.prod(shape), parts).restated()


def where_needed(
    needed: Array, known: Outcome, compute: Callable[..., Outcome], models: Rows, *arrays: Array
) -> Outcome:
    """`known`, with the rows that are `needed` replaced by compute(models, *arrays)."""
    if not some(needed):
        return known
    if every(needed):
        return compute(models, *arrays)
    rows = np.flatnonzero(needed)
    fresh = compute(models.take(rows), *(pick(array, rows) for array in arrays))
    return gather(len(needed), [(slice(None), known), (rows, fresh)])


def each_row(compute: Callable[..., Outcome], models: Rows, *arrays: Array) -> Outcome:
    """For what takes one model at a time. The first array has a value for each row."""
    if not np.ndim(arrays[0]):
        return compute(models, *arrays)
    rows = range(len(arrays[0]))
    parts = [(r, compute(models.take(r), *(pick(array, r) for array in arrays))) for r in rows]
    return gather(len(parts), parts)
