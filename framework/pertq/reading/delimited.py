"""Rows of text whose cells are separated by one character."""

import csv
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, count, repeat
from operator import itemgetter

from pertq.errors import InputError
from pertq.reading.grid import MAX_CELL_LENGTH, Entry, Row, blocks_of, clean

FORMULA_STARTS = ("=", "+", "-", "@")

_GUARDED = tuple(f"'{start}" for start in FORMULA_STARTS)
_MAY_BE_UNCLOSED = re.compile(r"\((?![^()\n]*\))")
_OPENS_A_CALL = re.compile(r"\s*[A-Za-z][\w.]*\s?\(")
_new_row = partial(tuple.__new__, Row)  # as Row(*fields), in a third of the time


def delimited_rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """The rows that are not empty. A faulty quote raises, since it hides where rows end."""
    lines, number = iter(lines), 1
    for block in blocks_of(lines):
        if records := _plain_records(block, separator):
            yield from map(_new_row, filter(itemgetter(1), zip(count(number), records, repeat(""))))
            number += len(block)
            continue
        unread = iter(block)
        for line in unread:
            cells, length = _record(chain([line], unread, lines), separator, number)
            if any(cells):
                yield Row(number, cells)
            number += length


def _plain_records(lines: list[str], separator: str) -> list[list[str]] | None:
    """The cells of each line, and none for an empty one; None if any line needs `_record`."""
    try:
        records = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return None
    cells = list(chain.from_iterable(records))
    text = "\n".join(cells)
    if (
        text.count("\n") >= len(cells)  # a cell runs over several lines
        or _MAY_BE_UNCLOSED.search(text)
        or ("'" in text and any(guard in text for guard in _GUARDED))
        or clean(text) != text.strip()
    ):
        return None
    if "" in cells or list(map(str.strip, cells)) != cells:
        stripped = (list(map(str.strip, record)) for record in records)
        return [record if any(record) else [] for record in stripped]
    return records


def _record(lines: Iterator[str], separator: str, number: int) -> tuple[list[Entry], int]:
    """The cells of the record that begins with the first line, and how many lines it takes."""
    taken: list[str] = []

    def taking(line: str) -> str:
        taken.append(line)
        return line

    try:
        cells = next(csv.reader(map(taking, lines), delimiter=separator, skipinitialspace=True))
        if len(taken) > 1:
            _check_quotes(taken, separator)
        elif _MAY_BE_UNCLOSED.search("\n".join(cells)):
            cells = _keeping_calls_whole(taken[0], separator) or cells
    except csv.Error:
        if '"' not in taken[0]:  # a cell is too long, and the table's own check will say which
            return [*taken[0].split(separator)], 1
        cause = (
            'a quote (") is not closed; close or remove it'
            if len(taken) > 1
            else f"a cell has at most {MAX_CELL_LENGTH:,} characters"
        )
        raise InputError(f"row {number}: {cause}") from None
    # An apostrophe that only keeps a spreadsheet from taking text for a formula is dropped.
    return [c[1:] if c.startswith(_GUARDED) else c for c in map(clean, cells)], len(taken)


def _check_quotes(record: list[str], separator: str) -> None:
    lines = [re.sub(f'" +(?={re.escape(separator)}|$)', '"', line) for line in record]
    list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))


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
