"""Writing a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pertq.errors import InputError


def check_unlocked(path: str | os.PathLike[str]) -> None:
    """Refuse a file that cannot be replaced: on Windows, one that another program has open."""
    if os.name != "nt" or not os.path.isfile(path):
        return
    if not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only; choose another name")
    try:
        with open(path, "rb+"):
            pass
        os.rename(path, path)  # changes nothing, but needs the same right as replacing it
    except PermissionError:
        raise InputError(
            f"cannot write {path}: it is open in another program, such as Excel, or protected; "
            "close it, or choose another name"
        ) from None


@contextmanager
def write_whole(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that replaces `path` if all goes well."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is not an ordinary file; give a file name")
    scratch = target.with_name(f".pertq-{secrets.token_hex(6)}{Path(path).suffix}")
    try:
        scratch.touch(exist_ok=False)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        check_unlocked(path)
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            scratch.unlink()
