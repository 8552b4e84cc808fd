"""Finding how a text file separates its cells: the way that best fits a header to its rows."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import dropwhile, islice
from pathlib import Path
from typing import NamedTuple

from pertq.errors import InputError
from pertq.reading.aligned import PHRASES, WORDS, aligned_rows
from pertq.reading.delimited import delimited_rows
from pertq.reading.grid import TOP_ROWS, FindHeader, Grid, Row, filled_width

_CHARACTERS = ("\t", ";", ",", "|")
_SPACES = {"  ": PHRASES, " ": WORDS}
_HINT = re.compile(r'"?sep=([^\s"]|\t)"?\s*', re.IGNORECASE)
# Code fences, lines ruled under a header, and the end-of-file mark of DOS.
_DECORATION = re.compile(r"\s*(```\w*|[|+: ]*[-=]{3}[-=|+:,; \t]*|\x1a)\s*")
_SPACED_THOUSANDS = re.compile(r"\d{1,3}( \d{3})*([.,]\d+)?")
# In a file of one column, only these quotes show that it is comma-separated.
_QUOTED_COMMA = re.compile(r'"[^",]*,[^"]*"\s*')
_TOP_CHARACTERS = 200_000


class _Reading(NamedTuple):
    separator: str
    header: Row
    below: list[Row]

    @property
    def merit(self) -> tuple[bool, bool, bool, float, bool, int]:
        """Compared in order: several columns that most rows fit count before all else."""
        names = self.header.cells
        width = filled_width(names)
        fits = [
            not row.problem and (len(row.cells) == len(names) or filled_width(row.cells) == width)
            for row in self.below
        ]
        share = sum(fits) / len(fits) if fits else 1.0
        by_character = self.separator in _CHARACTERS
        divides = width > 1 and (share >= 0.5 or by_character) and self._fills_two_columns()
        return divides and share >= 0.5, divides, by_character, share, self.separator != " ", width

    def _fills_two_columns(self) -> bool:
        """One column headed `Loss, net` is still one column."""
        several = [len(row.cells) - row.cells.count("") > 1 for row in self.below]
        return sum(several) >= len(several) / (4 if self.separator in _CHARACTERS else 2)


def text_grid(path: Path, encoding: str, find_header: FindHeader) -> Grid | list[Row]:
    """The table in the file or, if it has none, its first rows."""
    top = _top_lines(_lines(path, encoding))
    hint = _HINT.fullmatch(top[0]) if top else None
    if hint:
        top[0] = "\n"
    readings = []
    separators = [*_CHARACTERS, *_SPACES]
    if any(_QUOTED_COMMA.fullmatch(line) for line in top):
        separators.sort(key=lambda separator: separator != ",")  # the first wins a tie
    for separator in [hint[1]] if hint else separators:
        rows = _sample(top, separator)
        index = find_header([row.cells for row in rows]) if rows else None
        if index is not None:
            below = _sample(top, separator, rows[index].number)[index + 1 :]
            readings.append(_Reading(separator, rows[index], below))
    if not readings:
        return [Row(number, [line.strip()]) for number, line in enumerate(top, 1) if line.strip()]
    separator, header, below = max(readings, key=lambda reading: reading.merit)
    if separator == " " and below:
        _refuse_spaced_thousands(path, top, below)

    def rows_below() -> Iterator[Row]:
        rows = _rows(_lines(path, encoding), separator, header.number)
        try:
            yield from dropwhile(lambda row: row.number <= header.number, rows)
        except InputError as error:
            raise InputError(f"{path}, {error}") from None

    return Grid(header, rows_below, separator=separator[0])


def _lines(path: Path, encoding: str) -> Iterator[str]:
    with path.open(encoding=encoding) as file:
        for line in file:
            yield "\n" if not line[0].isalnum() and _DECORATION.fullmatch(line) else line


def _top_lines(lines: Iterator[str]) -> list[str]:
    top, size = [], 0
    for line in lines:
        top.append(line)
        size += len(line)
        if size > _TOP_CHARACTERS:
            break
    return top


def _rows(lines: Iterable[str], separator: str, header_number: int | None) -> Iterator[Row]:
    if separator in _SPACES:
        return aligned_rows(lines, _SPACES[separator], header_number)
    return delimited_rows(lines, separator)


def _sample(top: list[str], separator: str, header_number: int | None = None) -> list[Row]:
    rows: list[Row] = []
    # A fault may come of trying the wrong separator. A real one is met again in the full reading.
    with suppress(InputError):
        rows.extend(islice(_rows(top, separator, header_number), TOP_ROWS))
    return rows


def _refuse_spaced_thousands(path: Path, top: list[str], below: list[Row]) -> None:
    lines = {row.number: top[row.number - 1].strip() for row in below}
    if all(_SPACED_THOUSANDS.fullmatch(line) for line in lines.values()):
        number = max(lines, key=lambda number: lines[number].count(" "))
        raise InputError(
            f"{path}, row {number}: {lines[number]!r} may be one number or several; "
            "separate columns with semicolons, and give a single column a name of one word"
        )
