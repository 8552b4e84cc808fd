"""A record of the methods tried for an answer, which `explain` turns on."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from pertq.numerics.arrays import Array

_LINES: ContextVar[list[str] | None] = ContextVar("lines", default=None)


@contextmanager
def recorded() -> Iterator[list[str]]:
    lines: list[str] = []
    token = _LINES.set(lines)
    try:
        yield lines
    finally:
        _LINES.reset(token)


def is_on() -> bool:
    return _LINES.get() is not None


def note(text: str, *numbers: Array) -> None:
    """`text` has a {} for each number. Of an array, the largest is shown."""
    if (lines := _LINES.get()) is not None:
        lines.append(text.format(*(np.max(number) for number in numbers)))
