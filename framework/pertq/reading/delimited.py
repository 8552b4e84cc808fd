"""Rows of text whose cells are separated by one character."""

import csv
import re
from collections.abc import Iterable, Iterator

from pertq.errors import InputError
from pertq.reading.grid import MAX_CELL_LENGTH, Entry, Row, clean

FORMULA_STARTS = ("=", "+", "-", "@")

_GUARDED = tuple(f"'{start}" for start in FORMULA_STARTS)
_NEEDS_CARE = re.compile("[\"'(\0]")
_MAY_BE_UNCLOSED = re.compile(r"\((?![^()\n]*\))")
_OPENS_A_CALL = re.compile(r"\s*[A-Za-z][\w.]*\s?\(")


def delimited_rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """The rows that are not empty. A faulty quote raises, since it hides where rows end."""
    lines = iter(lines)
    record: list[str] = []
    unread: list[str] = []

    def recorded() -> Iterator[str]:
        """The line at hand, and those that the reader of quotes takes to finish its record."""
        while line := unread.pop() if unread else next(lines, ""):
            record.append(line)
            yield line

    reader, number = csv.reader(recorded(), delimiter=separator, skipinitialspace=True), 1
    for line in lines:
        if line.isascii() and not _NEEDS_CARE.search(line):  # most lines of a file of losses
            cleaned: list[Entry] = list(map(str.strip, line.split(separator)))
        else:
            unread.append(line)
            cleaned = _next_record(reader, record, separator, number)
        if any(cleaned):
            yield Row(number, cleaned)
        number += len(record) or 1
        record.clear()


def _next_record(
    reader: Iterator[list[str]], record: list[str], separator: str, number: int
) -> list[Entry]:
    """The cells of the reader's next record, whose lines come to be in `record`."""
    try:
        cells = next(reader)
        joined = "\n".join(cells)
        if len(record) > 1:
            _check_quotes(record, separator)
        elif _MAY_BE_UNCLOSED.search(joined):
            cells = _keeping_calls_whole(record[0], separator) or cells
    except csv.Error:
        cause = (
            'a quote (") is not closed; close or remove it'
            if len(record) > 1
            else f"a cell has at most {MAX_CELL_LENGTH:,} characters"
        )
        raise InputError(f"row {number}: {cause}") from None
    if joined.isascii() and "'" not in joined and "\0" not in joined:
        return list(map(str.strip, cells))
    return [_unguarded(clean(cell)) for cell in cells]


def _check_quotes(record: list[str], separator: str) -> None:
    lines = [re.sub(f'" +(?={re.escape(separator)}|$)', '"', line) for line in record]
    list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))


def _unguarded(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from taking text for a formula."""
    return text[1:] if text.startswith(_GUARDED) else text


def _keeping_calls_whole(line: str, separator: str) -> list[str] | None:
    """The cells of a line typed by hand, where `lognormal(0, 2)` stands without quotes."""
    mark = re.escape(separator)
    pieces = re.findall(rf'{mark}( *"(?:[^"]|"")*+" *(?={mark}|$)|[^{mark}]*)', separator + line)
    cells: list[str] = []
    depth = 0
    for piece in pieces:
        quoted = piece.lstrip().startswith('"')
        if depth > 0 and quoted:
            return None
        if depth > 0:
            cells[-1] += separator + piece
        else:
            cells.append(piece.strip()[1:-1].replace('""', '"') if quoted else piece)
        if depth > 0 or _OPENS_A_CALL.match(piece):
            depth = max(depth + piece.count("(") - piece.count(")"), 0)
    return cells if depth == 0 and len(cells) < len(pieces) else None
