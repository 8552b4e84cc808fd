"""What a total has worked out, kept for its next question within one bound for the process.

Only functions of the key are kept, so no answer depends on what was asked before it.
"""

import threading
import weakref
from collections import deque
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

MOST_BYTES = 2**27
_OVERHEAD = 400  # bytes, about, for an entry that holds no array

_Result = TypeVar("_Result")


class Memory:
    """Its entries go when their owner does, or when they are the oldest of all."""

    __slots__ = ("__weakref__", "entries")

    def __init__(self) -> None:
        self.entries: dict[Hashable, Any] = {}

    def recall(self, key: Hashable, compute: Callable[[], _Result]) -> _Result:
        """Two threads may both compute an entry, and then get equal results."""
        found: _Result = self.entries.get(key, _LEDGER)
        if found is _LEDGER:
            found = self.entries[key] = compute()
            _LEDGER.enter(self, key, _OVERHEAD + _bytes(found))
        return found


class _Ledger:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._entries: deque[tuple[weakref.ref[Memory], Hashable, int]] = deque()
        self._bytes = 0

    def enter(self, memory: Memory, key: Hashable, size: int) -> None:
        with self._lock:
            self._entries.append((weakref.ref(memory), key, size))
            self._bytes += size
            while self._entries and (self._bytes > MOST_BYTES or not self._entries[0][0]()):
                owner, oldest, freed = self._entries.popleft()
                self._bytes -= freed
                if alive := owner():
                    alive.entries.pop(oldest, None)


_LEDGER = _Ledger()


def _bytes(value: object) -> int:
    if isinstance(value, np.ndarray):
        return int((value if value.base is None else np.asarray(value.base)).nbytes)
    return sum(map(_bytes, value)) if isinstance(value, tuple | list) else 0
