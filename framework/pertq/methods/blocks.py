"""Working through a large batch in blocks, which bounds memory, and on several cores."""

import os
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from pertq.arrays import Array, flatten, pick, quietly
from pertq.errors import InputError
from pertq.methods.cells import Cells
from pertq.methods.outcome import Outcome, gather

BLOCK = 4096
_MAX_THREADS = 4  # past this the threads mostly wait for the interpreter

_Result = TypeVar("_Result")


def _threads() -> int:
    setting = os.environ.get("PERTQ_THREADS", "").strip()
    if not setting:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return min(cores or 1, _MAX_THREADS)
    if not (setting.isascii() and setting.isdigit() and int(setting) > 0):
        raise InputError(f"PERTQ_THREADS must be a positive whole number, not {setting!r}")
    return int(setting)


def map_blocks(
    compute: Callable[..., _Result],
    cells: Cells,
    shape: tuple[int, ...],
    *arrays: Array,
    block: int = BLOCK,
) -> list[tuple[slice, _Result]]:
    """`compute(cells, *arrays)` on each block of the flattened batch; the first array is full."""
    count = int(np.prod(shape))
    cells = cells.flat(shape)
    flat = [np.broadcast_to(arrays[0], shape).reshape(-1), *(flatten(a, shape) for a in arrays[1:])]

    @quietly
    def work(rows: slice) -> tuple[slice, _Result]:
        return rows, compute(cells.take(rows), *(pick(array, rows) for array in flat))

    if not count:
        return []
    # An even number of equal blocks. It does not depend on the threads, so neither do results.
    pieces = -(-count // block)
    size = -(-count // (pieces + pieces % 2 * (pieces > 1)))
    blocks = [slice(start, start + size) for start in range(0, count, size)]
    threads = min(_threads(), len(blocks))
    if threads > 1:
        from concurrent.futures import ThreadPoolExecutor

        pool = ThreadPoolExecutor(threads)
        try:
            try:
                results = pool.map(work, blocks)
            except RuntimeError:  # Python in a browser cannot start threads
                results = map(work, blocks)
            return list(results)
        finally:
            pool.shutdown(cancel_futures=True)
    return [work(rows) for rows in blocks]


def in_blocks(
    compute: Callable[..., Outcome],
    cells: Cells,
    shape: tuple[int, ...],
    *arrays: Array,
    block: int = BLOCK,
) -> Outcome:
    """The flat outcome for a batch of this shape, or the scalar one for no batch."""
    if not shape:
        with np.errstate(all="ignore"):
            return compute(cells, *arrays)
    return gather(int(np.prod(shape)), map_blocks(compute, cells, shape, *arrays, block=block))
