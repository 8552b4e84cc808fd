"""Streaming blocks through an executor, and the executors that the command line offers."""

import os
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import TypeVar

from pertq.errors import InputError, PertqError

_IN_FLIGHT = 16  # blocks, which bounds the memory of a long run
_CONNECT_SECONDS = 10

_Kept = TypeVar("_Kept")
_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


def in_order(
    compute: Callable[[_Job], _Result],
    work: Iterable[tuple[_Kept, _Job]],
    executor: Executor | None,
) -> Iterator[tuple[_Kept, _Result]]:
    """Each job's result beside what was kept back from it. `Executor.map` would read them all."""
    if executor is None:
        yield from ((kept, compute(job)) for kept, job in work)
        return
    waiting: deque[tuple[_Kept, _Job, Future[_Result]]] = deque()

    def oldest() -> tuple[_Kept, _Result]:
        kept, job, future = waiting.popleft()
        # Dask reports an error if a worker dies just as its result arrives, so try once more.
        with suppress(Exception):
            return kept, future.result()
        try:
            return kept, executor.submit(compute, job).result()
        except PertqError:
            raise
        except Exception as error:
            raise _lost(error) from error

    try:
        for kept, job in work:
            waiting.append((kept, job, executor.submit(compute, job)))
            if len(waiting) == _IN_FLIGHT:
                yield oldest()
        while waiting:
            yield oldest()
    except BrokenExecutor as error:
        raise _lost(error) from error
    finally:
        for *_, future in waiting:
            future.cancel()


def _lost(error: BaseException) -> PertqError:
    return PertqError(
        f"a block of rows was lost ({type(error).__name__}: {error}); check that the workers "
        "are alive, have enough memory, and run the same pertq"
    )


def _start_worker() -> None:
    os.environ["PERTQ_THREADS"] = "1"  # the processes already fill the cores
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle


@contextmanager
def chosen_executor(workers: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    if workers and scheduler:
        raise InputError("give --workers or --scheduler, not both")
    if scheduler:
        try:
            distributed = import_module("distributed")
        except ImportError:
            raise InputError('--scheduler needs Dask: pip install "pertq[dask]"') from None
        try:
            client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from error
        with client:
            yield client.get_executor(pure=False)
    elif workers and workers > 1:
        from concurrent.futures import ProcessPoolExecutor
        from multiprocessing import get_context

        pool = ProcessPoolExecutor(min(workers, _IN_FLIGHT), get_context("spawn"), _start_worker)
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
    else:
        yield None
