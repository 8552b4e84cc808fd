"""Lists too long for a spec's text, which holds a reference instead: `[5000 values #9f2c...]`.

The key is a digest of the values, so a reference means those values or nothing.
"""

import os
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from weakref import WeakValueDictionary

import numpy as np

from pertq.errors import InputError
from pertq.numerics.arrays import Floats
from pertq.support.arguments import digest
from pertq.support.files import write_whole

REFERENCE = re.compile(r"\[\d+ values #([0-9a-f]{32})\]")
RECALCULATE = "recalculate all of the workbook (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in Calc)"
_MOST_BYTES = 2**30  # on disk; beyond it the lists that have gone unused for longest are deleted

_in_use: WeakValueDictionary[str, Floats] = WeakValueDictionary()
_unsaved: deque[Floats] = deque(maxlen=64)


def remember(values: Floats) -> tuple[str, Floats]:
    """A reference, which holds in this process for as long as the returned array is kept."""
    key = digest(values).hex()
    return f"[{len(values)} values #{key}]", _in_use.setdefault(key, values)


@contextmanager
def holding(lists: Iterable[Floats]) -> Iterator[None]:
    """References to these lists hold meanwhile, though they were made in another process."""
    kept = [remember(values) for values in lists]
    yield
    kept.clear()


def save(values: Floats) -> str:
    """A reference that holds in this user's later processes too."""
    reference, values = remember(values)
    try:
        path = _path(reference[-33:-1])
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _read(path) is None:
            with write_whole(path) as scratch:
                values.astype("<f8").tofile(scratch)
            _make_room(path.parent)
    except (OSError, RuntimeError, InputError):  # with no folder to write in, memory must do
        _unsaved.append(values)
    return reference


def recall(key: str) -> Floats:
    values = _in_use.get(key)
    if values is None:
        with suppress(RuntimeError):  # there is no home folder
            values = _read(_path(key))
    if values is None:
        raise InputError(f"its values are not on this computer yet; {RECALCULATE}")
    return values


def cache_folder() -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(cache or Path.home() / ".cache", "pertq")


def _path(key: str) -> Path:
    return cache_folder() / "lists" / f"{key}.f8"


def _read(path: Path) -> Floats | None:
    """None if the file is missing or damaged."""
    try:
        values = np.fromfile(path, "<f8").astype(float)
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)
    return values if digest(values).hex() == path.stem else None


def _make_room(folder: Path) -> None:
    files = [(path.stat(), path) for path in folder.glob("*.f8")]
    total = 0
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
        total += status.st_size
        if total > _MOST_BYTES:
            path.unlink()
