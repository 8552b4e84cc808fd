"""How a doubt about an answer reaches the user: as a warning, or as data for a table or a cell.

`warnings.catch_warnings` cannot collect them, since it changes the whole process and would also
take those of other threads.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pertq.errors import AccuracyWarning

_receiver: ContextVar[Callable[[str], object] | None] = ContextVar("receiver", default=None)


@contextmanager
def warnings_to(receive: Callable[[str], object]) -> Iterator[None]:
    """Within the block, `receive` gets the text of each `AccuracyWarning`, which is not issued.

    Only this thread is affected. To stop the work at its first warning, `receive` may raise.
    """
    token = _receiver.set(receive)
    try:
        yield
    finally:
        _receiver.reset(token)


def warn(message: str) -> None:
    if receive := _receiver.get():
        receive(message)
    else:
        warnings.warn(message, AccuracyWarning, stacklevel=_callers_level())


def _callers_level() -> int:
    """The stack level of the first caller outside pertq, for a warning to point at.

    NumPy's frames are those of the decorator that silences floating-point warnings.
    """
    import inspect

    level, frame = 0, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("pertq", "numpy"):
        level, frame = level + 1, frame.f_back
    return level
