"""Working through a large batch in blocks, which bounds memory, and on several cores."""

import math
from collections.abc import Callable
from functools import cache
from typing import TypeVar

import numpy as np

from pertq.arrays import Array, flatten, pick, quietly
from pertq.methods.cells import Cells
from pertq.methods.cores import map_on_cores
from pertq.methods.outcome import Outcome, gather

BLOCK = 8192

_Result = TypeVar("_Result")


@cache
def keep_heap_warm() -> None:
    """Stop glibc from handing each freed temporary back to the system, which costs a third.

    It keeps up to twice the largest block ever freed. An untouched one costs nothing.
    """
    np.empty(2**21)


def map_blocks(
    compute: Callable[..., _Result],
    cells: Cells,
    shape: tuple[int, ...],
    *arrays: Array,
    block: int = BLOCK,
    threaded: bool = True,
) -> list[tuple[slice, _Result]]:
    """`compute(cells, *arrays)` on each block of the flattened batch; the first array is full."""
    count = math.prod(shape)
    cells = cells.flat(shape)
    flat = [np.broadcast_to(arrays[0], shape).reshape(-1), *(flatten(a, shape) for a in arrays[1:])]

    @quietly
    def work(rows: slice) -> tuple[slice, _Result]:
        return rows, compute(cells.take(rows), *(pick(array, rows) for array in flat))

    if not count:
        return []
    keep_heap_warm()
    # An even number of equal blocks. It does not depend on the threads, so neither do results.
    pieces = math.ceil(count / block)
    size = math.ceil(count / (pieces + (threaded and count > block / 4 and pieces % 2)))
    blocks = [slice(start, start + size) for start in range(0, count, size)]
    return map_on_cores(work, blocks, threaded)


@quietly
def in_blocks(
    compute: Callable[..., Outcome],
    cells: Cells,
    shape: tuple[int, ...],
    *arrays: Array,
    block: int = BLOCK,
    threaded: bool = True,
) -> Outcome:
    """The flat outcome for a batch of this shape, or the scalar one for no batch."""
    if not shape:
        return compute(cells, *arrays)
    parts = map_blocks(compute, cells, shape, *arrays, block=block, threaded=threaded)
    return gather(math.prod(shape), parts)
