"""Specs too long for a cell, which holds a reference instead: `portfolio(#9f2c...)`.

The key is a digest of the text, so a reference means that spec or nothing.
"""

import os
import re
from contextlib import suppress
from hashlib import blake2b
from pathlib import Path

from pertq.errors import InputError
from pertq.support.files import write_whole
from pertq.support.recent import Recent
from pertq.support.stored_lists import RECALCULATE, cache_folder

_REFERENCE = re.compile(r"(?<![\w.])([A-Za-z][\w.]*+)\(#([0-9a-f]{32})\)")
_MOST_FILES = 10_000  # beyond it, the half that has gone unused for longest is deleted

_unsaved: Recent[str] = Recent(most=1024, room=2**26)


def save(spec: str) -> str:
    """A reference that holds in this user's later processes too."""
    content = spec.encode("utf-8", "surrogatepass")
    key = _key(content)
    try:
        path = _path(key)
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _read(path) is None:
            with write_whole(path) as scratch:
                scratch.write_bytes(content)
            _make_room(path.parent)
    except (OSError, RuntimeError, InputError):  # with no folder to write in, memory must do
        _unsaved.put(key, spec, len(spec))
    return f"{spec.partition('(')[0]}(#{key})"


def expanded(text: str, room: int) -> str:
    """With its spec in place of each reference. All but the last may add `room` characters."""

    def spec(reference: re.Match[str]) -> str:
        nonlocal room
        if room < 0:
            raise InputError("the specs that this one refers to are too long together")
        found = _recall(*reference.groups())
        room -= len(found)
        return found

    return _REFERENCE.sub(spec, text) if "(#" in text else text


def _recall(name: str, key: str) -> str:
    spec = _unsaved.get(key)
    with suppress(RuntimeError):  # there is no home folder
        spec = spec or _read(_path(key))
    if spec is None:
        raise InputError(
            f"the spec of {name[:40]}(#...) is not on this computer yet; {RECALCULATE}"
        )
    if (saved := spec.partition("(")[0]).lower() != name.lower():
        raise InputError(f"{name[:40]}(#...) has been edited: it refers to {saved}(...)")
    return spec


def _key(content: bytes) -> str:
    return blake2b(content, digest_size=16).hexdigest()


def _path(key: str) -> Path:
    return cache_folder() / "specs" / f"{key}.txt"


def _read(path: Path) -> str | None:
    """None if the file is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)
    return content.decode("utf-8", "surrogatepass") if _key(content) == path.stem else None


def _make_room(folder: Path) -> None:
    if len(os.listdir(folder)) > _MOST_FILES:
        for path in sorted(folder.glob("*.txt"), key=os.path.getmtime)[: -_MOST_FILES // 2]:
            path.unlink()
