"""Sharing blocks of work among this machine's cores."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

from pertq.errors import InputError

_MAX_THREADS = 4  # past this the threads mostly wait for the interpreter

_Block = TypeVar("_Block")
_Result = TypeVar("_Result")


def _threads() -> int:
    setting = os.environ.get("PERTQ_THREADS", "").strip()
    if not setting:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return min(cores or 1, _MAX_THREADS)
    if not (setting.isascii() and setting.isdigit() and int(setting) > 0):
        raise InputError(f"PERTQ_THREADS must be a positive whole number, not {setting!r}")
    return int(setting)


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _SerialBlas:
    """Keeps BLAS to one thread while pertq works: on matrices this small more only spin."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit = ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_blas().limit(limits=1))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.close()


serial_blas = _SerialBlas().held


def map_on_cores(
    work: Callable[[_Block], _Result], blocks: Sequence[_Block], threaded: bool
) -> list[_Result]:
    threads = min(_threads(), len(blocks)) if threaded else 1
    with serial_blas():
        return _shared(work, blocks, threads - 1) if threads > 1 else list(map(work, blocks))


def _shared(
    work: Callable[[_Block], _Result], blocks: Sequence[_Block], others: int
) -> list[_Result]:
    """New threads start at the first block, and this one, whose core is warm, at the last."""
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(others)
    try:
        try:
            futures = [pool.submit(work, block) for block in blocks]
        except RuntimeError:  # Python in a browser cannot start threads
            return list(map(work, blocks))
        pairs = zip(reversed(futures), reversed(blocks), strict=True)
        return [work(block) if future.cancel() else future.result() for future, block in pairs][
            ::-1
        ]
    finally:
        pool.shutdown(cancel_futures=True)
