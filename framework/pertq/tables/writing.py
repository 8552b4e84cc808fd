"""Writing tables as CSV, TSV, xlsx or Parquet: whole or not at all, and text stays text."""

import io
import math
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, time
from pathlib import Path
from typing import Any, TextIO

from pertq.errors import InputError
from pertq.reading.delimited import FORMULA_STARTS
from pertq.reading.grid import MAX_CELL_LENGTH, Entry, blocks_of
from pertq.support.files import check_unlocked, write_whole
from pertq.tables.dialect import PLAIN, Dialect

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_SIGNED_NUMBER = re.compile(r"[+-]\d*[.,]?\d+([eE][+-]?\d+)?")


def check_output(output: str | os.PathLike[str], source: str | os.PathLike[str] | None) -> Path:
    """Refuse a bad name, or a file that is open in Excel, before any work is done."""
    path = Path(output)
    if source and path.exists() and Path(source).exists() and path.samefile(source):
        raise InputError(f"{path} is the input and would be overwritten; choose another name")
    if is_parquet(path):
        from pertq.reading.frames import parquet_library

        parquet_library()
    elif not is_workbook(path) and path.suffix.lower() not in _TEXT_SUFFIXES:
        raise InputError(f"cannot write {path}: end the name in .csv, .tsv, .xlsx or .parquet")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    check_unlocked(path)
    return path


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def is_parquet(path: Path) -> bool:
    return path.suffix.lower() == ".parquet"


def _text(cell: Entry, decimal: str) -> str:
    """An apostrophe keeps a spreadsheet from running text as a formula; our reader drops it."""
    if isinstance(cell, str):
        risky = cell.startswith(FORMULA_STARTS) and not _SIGNED_NUMBER.fullmatch(cell)
        return f"'{cell}" if risky else cell
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return str(cell).replace(".", decimal) if isinstance(cell, float) else str(cell)


def _fields(column: Sequence[Any], dialect: Dialect) -> Iterable[str]:
    """The cells of a column as CSV has them. Most columns need no look at each cell."""
    kinds, separator = set(map(type, column)), dialect.separator
    if kinds == {float} and dialect.decimal == "." and separator in ",;\t|":
        return map(repr, column)
    if kinds != {str} or not {cell[:1] for cell in column}.isdisjoint(FORMULA_STARTS):
        column = [_text(cell, dialect.decimal) for cell in column]

    def needs_quotes(text: str) -> bool:
        return separator in text or '"' in text or "\n" in text or "\r" in text

    if not needs_quotes("".join(column)):
        return column
    return ['"' + cell.replace('"', '""') + '"' if needs_quotes(cell) else cell for cell in column]


def write_delimited(
    stream: TextIO, rows: Iterable[Sequence[Entry]], dialect: Dialect = PLAIN
) -> None:
    """Column by column within blocks of rows, which takes half the time of `csv.writer`."""
    for block in blocks_of(rows):
        columns = [_fields(column, dialect) for column in zip(*block, strict=True)]
        lines = map(dialect.separator.join, zip(*columns, strict=True))
        stream.write("\n".join(lines) + "\n")


def write_text(
    path: Path, rows: Iterable[Sequence[Entry]], is_ascii: bool, dialect: Dialect = PLAIN
) -> None:
    # Without a byte-order mark Excel garbles accents; without accents nobody needs the mark.
    encoding = "utf-8" if is_ascii else "utf-8-sig"
    if path.suffix.lower() != ".csv":
        dialect = dialect._replace(separator="\t")
    with write_whole(path) as scratch, scratch.open("w", encoding=encoding, newline="") as stream:
        write_delimited(stream, rows, dialect)


@contextmanager
def new_workbook(path: Path) -> Iterator[Any]:
    """An XlsxWriter workbook that streams its rows, so each sheet is written from the top down."""
    import xlsxwriter
    from xlsxwriter.exceptions import FileCreateError

    with (
        write_whole(path) as scratch,
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
    ):
        options = {"constant_memory": True, "tmpdir": folder, "remove_timezone": True}
        # Packed in memory: a zip file that meets a full disk complains again as it is destroyed.
        packed = io.BytesIO()
        book = xlsxwriter.Workbook(packed, options | {"default_date_format": "yyyy-mm-dd"})
        book.use_zip64()
        yield book
        try:
            book.close()
        except FileCreateError as error:
            raise error.args[0] from None
        scratch.write_bytes(packed.getbuffer())


def put(sheet: Any, row: int, column: int, cell: Entry, style: Any = None) -> None:
    """Write one value as what it is. XlsxWriter's own `write` would make formulas and links."""
    if isinstance(cell, float) and math.isinf(cell):
        cell = "infinite"
    if not isinstance(cell, str):
        sheet.write(row, column, cell, style if isinstance(cell, int | float) else None)
    elif not cell:
        sheet.write_blank(row, column, None, style)
    elif cell.startswith("<r>") and cell.endswith("</r>"):  # would be taken for markup
        sheet.write_rich_string(row, column, "<", "r", cell[2:])
    else:
        sheet.write_string(row, column, cell[:MAX_CELL_LENGTH], style)


def write_table(path: Path, rows: Sequence[Sequence[Entry]]) -> None:
    """A small plain table, header first, in the format that the name asks for."""
    if is_parquet(path):
        from pertq.tables.frames import write_parquet

        write_parquet(path, rows)
        return
    if not is_workbook(path):
        write_text(path, rows, all(str(cell).isascii() for row in rows for cell in row))
        return
    with new_workbook(path) as book:
        sheet, bold = book.add_worksheet("Models"), book.add_format({"bold": True})
        sheet.set_column(0, len(rows[0]), 32)
        for number, row in enumerate(rows):
            for column, cell in enumerate(row):
                put(sheet, number, column, cell, None if number else bold)
