"""Rows of text whose cells are lined up with spaces."""

import re
from collections.abc import Iterable, Iterator

from pertq.reading.grid import Entry, Row, clean

# A word runs on through quotes and through the brackets of a spec.
_WORD = r'(?:"[^"]*+"|(?:[^\s(]|\((?:[^()]|\((?:[^()]|\([^()]*+\))*+\))*+\)|\()++)'
WORDS = re.compile(_WORD)
PHRASES = re.compile(f"{_WORD}(?: {_WORD})*+")


def aligned_rows(
    lines: Iterable[str], names: re.Pattern[str], header_number: int | None = None
) -> Iterator[Row]:
    """The rows that are not empty. Those below the header are fitted to its columns.

    `names` splits the header: at every space (WORDS) or only at wider gaps (PHRASES).
    """
    columns: list[tuple[int, int]] = []
    for number, raw in enumerate(lines, 1):
        line = raw.expandtabs()
        row = _fitted(number, line, columns) if columns else Row(number, _split(names, line))
        if number == header_number:
            columns = [match.span() for match in names.finditer(line)]
        if any(row.cells):
            yield row


def _text(match: re.Match[str]) -> str:
    return clean(match[0][1:-1] if re.fullmatch('"[^"]*"', match[0]) else match[0])


def _split(pattern: re.Pattern[str], line: str) -> list[Entry]:
    return [_text(match) for match in pattern.finditer(line)]


def _fitted(number: int, line: str, columns: list[tuple[int, int]]) -> Row:
    phrases = _split(PHRASES, line)
    if len(phrases) == len(columns):
        return Row(number, phrases)
    if placed := _by_position(line, columns):
        return Row(number, placed)
    words = _split(WORDS, line)
    if len(words) == len(columns):
        return Row(number, words)
    problem = "its values do not line up with the columns; align them, or save the table as CSV"
    return Row(number, phrases, problem)


def _by_position(line: str, columns: list[tuple[int, int]]) -> list[Entry] | None:
    """For a row with gaps: each value must stand under one name, and alone."""
    cells: list[Entry] = [""] * len(columns)
    for match in PHRASES.finditer(line):
        under = [i for i, (a, b) in enumerate(columns) if a < match.end() and match.start() < b]
        if len(under) != 1 or cells[under[0]]:
            return None
        cells[under[0]] = _text(match)
    return cells
