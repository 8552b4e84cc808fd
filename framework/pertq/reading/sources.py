"""A table from wherever Python users keep one: a file by name, an open file, a frame or records."""

import hashlib
import io
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import is_dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pertq.errors import InputError
from pertq.reading.grid import MAX_TEXT_BYTES, Entry, FindHeader, Grid, Row, clean
from pertq.reading.reader import Table, read_table
from pertq.support.arguments import shown

_PARQUET = b"PAR1"


class Source(NamedTuple):
    table: Table
    digest: Callable[[], str]  # SHA-256 of the file or, without one, of the values
    frame: Any = None  # the narwhals frame, if the user gave a frame
    rows: list[Row] | None = None  # of a frame or records: all, with those that a table passes over
    index_width: int = 0  # how many of the first columns stand for a frame's index
    file: Path | None = None  # where it can be read again, which for an open file is a copy

    @property
    def library(self) -> str | None:
        return None if self.frame is None else str(self.frame.implementation)


def file_name(source: Any) -> str | os.PathLike[str] | None:
    """The name of the file that a source is, or that it was opened from."""
    if hasattr(source, "read") and not hasattr(source, "columns"):
        source = getattr(source, "name", None)
    return source if isinstance(source, str | os.PathLike) else None


def is_table(source: Any) -> bool:
    """Whether it is a source of a table, as opposed to one row or column of numbers."""
    if isinstance(source, str | os.PathLike | Mapping | Iterator) or hasattr(source, "read"):
        return True
    if isinstance(source, list | tuple):
        return any(
            isinstance(r, Mapping) or is_dataclass(r) or hasattr(r, "_asdict") for r in source[:1]
        )
    if not (hasattr(type(source), "columns") or hasattr(type(source), "column_names")):
        return False
    from pertq.reading.frames import as_frame

    frame = as_frame(source)
    return frame is not None and (len(frame.columns) > 1 or not hasattr(source, "__array__"))


def read_source(
    source: Any,
    find_header: FindHeader,
    wanted: str,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    glance: Callable[[Table], None] | None = None,
) -> Source:
    """As `read_table`, for any source. The rows of frames, records and Parquet count from 1."""
    read = partial(_read_file, find_header=find_header, wanted=wanted, sheet=sheet, glance=glance)
    if isinstance(source, str | os.PathLike):
        return read(Path(source), encoding=encoding)
    if callable(getattr(source, "read", None)):
        return _read_open_file(source, read, encoding)
    from pertq.reading import frames  # narwhals is slow to load

    if (frame := frames.as_frame(source)) is not None:
        label, columns = "the frame", frames.frame_columns(frame, "the frame")
    elif isinstance(source, Iterable) and not isinstance(source, bytes | bytearray):
        label, columns = "the records", frames.record_columns(source, "the records")
    else:
        raise InputError(
            "table must be the name of a file, an open file, a data frame or records, "
            f"not {shown(source)}"
        )
    table = _ColumnTable(Path(label), columns, find_header, wanted, sheet)
    width = len(frames.index_columns(source))
    return Source(
        table,
        lambda: hashlib.sha256(ascii(columns).encode()).hexdigest(),
        frame,
        table.every_row(),
        width,
    )


def _read_file(
    path: Path,
    find_header: FindHeader,
    wanted: str,
    sheet: str | None,
    encoding: str | None,
    glance: Callable[[Table], None] | None,
) -> Source:
    def digest() -> str:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    if not _is_parquet(path):
        table = read_table(path, find_header, wanted, sheet=sheet, encoding=encoding, glance=glance)
        return Source(table, digest, file=path)
    from pertq.reading import frames

    columns = frames.frame_columns(frames.parquet_frame(path), str(path))
    return Source(_ColumnTable(path, columns, find_header, wanted, sheet), digest)


def _is_parquet(path: Path) -> bool:
    """By its first bytes, unless they only begin a line of text such as `PAR1,PAR2`."""
    with suppress(OSError, ValueError):  # the reader of text says what is wrong with the file
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(5)
            return start[:4] == _PARQUET and start[4:] < b" " and not start[4:].isspace()
    return False


def _read_open_file(file: Any, read: Callable[..., Source], encoding: str | None) -> Source:
    """The readers go through a file several times, so they get a copy that lives with the table."""
    named = Path(file_name(file) or "the open file")
    folder = tempfile.mkdtemp(prefix="pertq-")
    copy = Path(folder, "table")
    try:
        is_text = _copy(file, copy, named)
        source = read(copy, encoding="utf-8" if is_text else encoding)
    except BaseException as error:
        shutil.rmtree(folder, ignore_errors=True)
        if isinstance(error, InputError):
            raise InputError(str(error).replace(str(copy), str(named))) from None
        raise
    table = source.table
    weakref.finalize(table, shutil.rmtree, folder, ignore_errors=True)
    table.path = named
    table.notes[:] = [note.replace(copy.name, named.name, 1) for note in table.notes]
    return source


def _copy(file: Any, target: Path, named: Path) -> bool:
    """Returns whether the file gave text, which is then in UTF-8."""
    try:
        with target.open("wb") as copy:
            while copy.tell() <= MAX_TEXT_BYTES and (part := file.read(io.DEFAULT_BUFFER_SIZE)):
                copy.write(part.encode() if isinstance(part, str) else part)
        return isinstance(part, str)
    except UnicodeError:
        raise InputError(
            f"{named} is not text in the encoding it was opened with; open it with 'rb'"
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {named}: {error}") from error


class _ColumnTable(Table):
    """Its header is known, and its columns go by their names."""

    def __init__(
        self,
        path: Path,
        columns: dict[str, list[Entry]],
        find_header: FindHeader,
        wanted: str,
        sheet: str | None,
    ) -> None:
        if sheet is not None:
            raise InputError(f"there are no sheets in {path}; leave out the sheet")
        header: list[Entry] = list(map(clean, columns))
        lines = map(list, zip(*columns.values(), strict=True))
        self._all = [Row(number, cells) for number, cells in enumerate(lines, 1)]
        rows = [row for row in self._all if row.cells.count("") < len(row.cells)]
        if not header or find_header([header, *(row.cells for row in rows[:99])]) != 0:
            listed = shown(", ".join(columns), 100) if columns else "no columns"
            raise InputError(f"{path}: found no header with {wanted}, but {listed}")
        super().__init__(path, Grid(Row(0, header), lambda: rows), [])

    def every_row(self) -> list[Row]:
        whole = len(self.columns) == len(self._grid.header.cells)
        return self._all if whole else list(map(self._fitted, self._all))

    def letters(self, column: int) -> str:
        return repr(self.columns[column])

    def place(self, row: int, column: int | None = None) -> str:
        return super().place(row, column).replace(", row 0", "", not row)
