"""Reading a table as people save it: CSV, TSV, space-aligned text or xlsx.

The reader settles the format, encoding, separator, sheet and position. It interprets no value:
cells of text files are trimmed text, and those of workbooks may also be numbers, booleans and
dates. An empty cell is "", a spreadsheet error is its text, and a formula that was never
calculated is `NO_STORED_VALUE`. Empty rows and repeats of the header are passed over.
"""

import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from pertq.errors import InputError
from pertq.reading.decoding import find_encoding
from pertq.reading.grid import (
    MAX_CELL_LENGTH,
    MAX_COLUMNS,
    NO_STORED_VALUE,
    RECALCULATE,
    TOP_ROWS,
    Entry,
    FindHeader,
    Grid,
    Row,
    blocks_of,
    column_letters,
    filled_width,
)
from pertq.reading.text import text_grid
from pertq.support.arguments import shown, tidy

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def column_key(name: Entry) -> str:
    """A column name as it is compared: in lower case, with single spaces between its words."""
    return " ".join(re.split(r"[\s_-]+", tidy(str(name)).casefold())).strip()


class Table:
    """The rows below a header. Go through it as often as you like; text is streamed each time.

    columns:    the names as written; "" for a column that has values but no name
    header_row: the number of the row that holds them
    sheet:      its name, or None for a text file
    separator:  of a text file (" " if it is aligned), or None for a workbook
    is_ascii:   whether all of its text is
    notes:      what the reader assumed, which the user should be told
    """

    def __init__(self, path: Path, grid: Grid, notes: list[str]) -> None:
        self.path, self.notes, self._grid = path, notes, grid
        self.sheet, self.separator = grid.sheet, grid.separator
        self.header_row = grid.header.number
        names = [str(name) for name in grid.header.cells]
        self._count, self.is_ascii = 0, True
        self._positions = self._survey(names)
        self.columns = [names[at] if at < len(names) else "" for at in self._positions]

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Row]:
        width = len(self._positions)
        gapless = self._positions[-1] == width - 1
        for block in self._blocks():
            if gapless and {len(row.cells) for row in block} == {width}:
                yield from block
            else:
                yield from map(self._fitted, block)

    def _fitted(self, row: Row) -> Row:
        """With one cell for each column."""
        width = self._positions[-1] + 1
        cells, problem = row.cells + [""] * (width - len(row.cells)), row.problem
        if not problem and (last := filled_width(cells)) > width:
            problem = (
                f"column {column_letters(last - 1)} holds {shown(cells[last - 1])} but has no "
                f"name; put quotes around any value that contains {self.separator!r}"
            )
        return Row(row.number, [cells[at] for at in self._positions], problem)

    def find(self, *names: str) -> int | None:
        """The index of the column with one of these names, in any letter case. Two are an error."""
        keys = set(map(column_key, names))
        found = [index for index, name in enumerate(self.columns) if column_key(name) in keys]
        if len(found) > 1:
            raise InputError(
                f"{self.place(self.header_row)}: columns {self.letters(found[0])} and "
                f"{self.letters(found[1])} are both {names[0]}; rename or remove one"
            )
        return found[0] if found else None

    def letters(self, column: int) -> str:
        """What a spreadsheet calls the column of this index."""
        return column_letters(self._positions[column])

    def place(self, row: int, column: int | None = None) -> str:
        """For a message: `losses.xlsx, sheet '2025', row 7, column C`."""
        sheet = "" if self.sheet is None else f", sheet {self.sheet!r}"
        cell = "" if column is None else f", column {self.letters(column)}"
        return f"{self.path}{sheet}, row {row}{cell}"

    def _blocks(self) -> Iterator[list[Row]]:
        header = self._grid.header.cells
        for block in blocks_of(self._grid.below()):
            yield [row for row in block if row.cells != header]

    def _survey(self, names: list[str]) -> list[int]:
        """Count and check all rows before any is used. Returns the positions of the columns."""
        # In text, a value beyond the header is the sign of a stray separator.
        width = len(names) if self.sheet is None else MAX_COLUMNS
        unused = {at for at in range(width) if at >= len(names) or not names[at]}
        self._check([self._grid.header])
        for block in self._blocks():
            self._count += len(block)
            self._check(block)
            for row in block if unused else ():
                unused.difference_update(at for at, cell in enumerate(row.cells) if cell != "")
        return [at for at in range(width) if at not in unused]

    def _check(self, rows: list[Row]) -> None:
        texts = [str(cell) for row in rows for cell in row.cells]
        self.is_ascii &= "".join(texts).isascii()
        for row in rows if len(texts) > MAX_COLUMNS else ():
            if len(row.cells) > MAX_COLUMNS and filled_width(row.cells) > MAX_COLUMNS:
                place = self.place(row.number)
                raise InputError(f"{place}: a table has at most {MAX_COLUMNS} columns")
        for row in rows if max(map(len, texts), default=0) > MAX_CELL_LENGTH else ():
            for at, cell in enumerate(row.cells):
                if len(str(cell)) > MAX_CELL_LENGTH:
                    raise InputError(
                        f"{self.place(row.number)}, column {column_letters(at)}: "
                        f"a cell has at most {MAX_CELL_LENGTH:,} characters"
                    )


def read_table(
    path: str | os.PathLike[str],
    find_header: FindHeader,
    wanted: str,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    glance: Callable[[Table], None] | None = None,
) -> Table:
    """Find the table in a file, or raise `InputError`. A table may have no rows.

    find_header: given the first 100 rows that are not empty, as lists of cells of any length,
        returns the index of the header or None. It is asked once for each visible sheet, or for
        each way to separate text; of those the one whose rows best fit the header is taken.
    wanted: completes the message "found no header with ...".
    sheet, encoding: messages ask for these as --sheet and --encoding, so a command offers both.
    glance: is shown the first rows of a long workbook before the rest is read, and may raise.
    """
    file = Path(path)
    notes: list[str] = []
    try:
        if _is_workbook(file):
            from pertq.reading.workbook import workbook_grid  # openpyxl is slow to load

            found = workbook_grid(
                file, sheet, find_header, glance and (lambda top: glance(Table(file, top, [])))
            )
        elif sheet is not None:
            raise InputError(f"{file} is a text file and has no sheets; leave out --sheet")
        else:
            encoding, notes = find_encoding(file, encoding)
            found = text_grid(file, encoding, find_header)
        if not isinstance(found, Grid):
            raise _no_header(file, found, wanted)
        if found.hidden:
            notes.append(f"hidden rows count too ({found.hidden:,}); to leave one out, delete it")
        return Table(file, found, notes)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror or error}") from error


def _is_workbook(file: Path) -> bool:
    """By content, since exports often carry the wrong suffix."""
    if file.exists() and not file.is_file():
        raise InputError(f"cannot read {file}: it is not an ordinary file; give a CSV or xlsx file")
    with file.open("rb") as opened:
        start = opened.read(4)
    if start == _OLD_OFFICE:
        raise InputError(
            f"{file} is an old .xls workbook or has a password; save it as xlsx without one"
        )
    return start == _ZIP


def _no_header(file: Path, top: list[Row], wanted: str) -> InputError:
    if not top:
        return InputError(f"{file} is empty; it needs a header with {wanted}")
    if any(NO_STORED_VALUE in row.cells for row in top):
        return InputError(
            f"{file}: found no header with {wanted}, and formulas have no stored values; "
            + RECALCULATE
        )
    fullest = max(top[:TOP_ROWS], key=lambda row: len(row.cells) - row.cells.count(""))
    text = ", ".join(str(cell) for cell in fullest.cells if cell != "")
    return InputError(
        f"{file}: found no header with {wanted} in the first {TOP_ROWS} rows; "
        f"row {fullest.number} reads {shown(text, 100)}"
    )
