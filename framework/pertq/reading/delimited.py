"""Rows of text whose cells are separated by one character."""

import csv
import re
from collections.abc import Iterable, Iterator

from pertq.errors import InputError
from pertq.reading.grid import MAX_CELL_LENGTH, Entry, Row, clean

FORMULA_STARTS = ("=", "+", "-", "@")

_GUARDED = tuple(f"'{start}" for start in FORMULA_STARTS)
_MAY_BE_UNCLOSED = re.compile(r"\((?![^()\n]*\))")
_OPENS_A_CALL = re.compile(r"\s*[A-Za-z][\w.]*\s?\(")


def delimited_rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """The rows that are not empty. A faulty quote raises, since it hides where rows end."""
    record: list[str] = []

    def recorded() -> Iterator[str]:
        for line in lines:
            record.append(line)
            yield line

    number = 1
    try:
        for cells in csv.reader(recorded(), delimiter=separator, skipinitialspace=True):
            joined = "\n".join(cells)
            if len(record) > 1:
                _check_quotes(record, separator)
            elif _MAY_BE_UNCLOSED.search(joined):
                cells = _keeping_calls_whole(record[0], separator) or cells
            if joined.isascii() and "'" not in joined and "\0" not in joined:
                cleaned: list[Entry] = list(map(str.strip, cells))
            else:
                cleaned = [_unguarded(clean(cell)) for cell in cells]
            if any(cleaned):
                yield Row(number, cleaned)
            number += len(record)
            record.clear()
    except csv.Error:
        cause = (
            'a quote (") is not closed; close or remove it'
            if len(record) > 1
            else f"a cell has at most {MAX_CELL_LENGTH:,} characters"
        )
        raise InputError(f"row {number}: {cause}") from None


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
