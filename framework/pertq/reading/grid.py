"""What the readers of text and of workbooks share: cells, rows and the limits on them."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from typing import NamedTuple, TypeAlias, TypeVar

MAX_ROWS = 5_000_000
MAX_COLUMNS = 1_000
MAX_CELL_LENGTH = 32_767  # what a spreadsheet cell holds
MAX_LINE_LENGTH = 1_000_000
MAX_TEXT_BYTES = 2_000_000_000
MAX_UNPACKED_BYTES = 250_000_000
TOP_ROWS = 100  # the header is looked for among so many rows that are not empty

# Stands in a cell whose formula no spreadsheet program has calculated yet.
NO_STORED_VALUE = "#formula without a stored value"
RECALCULATE = "open the workbook in Excel or LibreOffice, recalculate it and save it"

Entry: TypeAlias = str | int | float | bool | datetime | time | timedelta
FindHeader: TypeAlias = Callable[[list[list[Entry]]], int | None]

_Item = TypeVar("_Item")
_INVISIBLE = {0: None, 0x200B: None, 0xFEFF: None, 0xA0: " ", 0x202F: " "}


class Row(NamedTuple):
    number: int  # from 1, as a spreadsheet or a text editor shows it
    cells: list[Entry]  # one for each column; "" where empty
    problem: str = ""  # why the cells cannot be trusted to be in the right columns


class Grid(NamedTuple):
    """A header, and a way to go through the rows below it. Rows may be of any length."""

    header: Row
    below: Callable[[], Iterable[Row]]
    sheet: str | None = None
    separator: str | None = None
    hidden: int = 0  # rows that a filter or the user has hidden, which count all the same


def clean(text: str) -> str:
    """Text without the differences that nobody can see."""
    if not text.isascii() or "\0" in text:
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return text.strip()


def filled_width(cells: list[Entry]) -> int:
    """The number of cells up to the last that is not empty."""
    width = len(cells)
    while width and cells[width - 1] == "":
        width -= 1
    return width


def blocks_of(items: Iterable[_Item]) -> Iterator[list[_Item]]:
    """Checking a block of rows at once is far quicker than checking each."""
    items = iter(items)
    return iter(lambda: list(islice(items, 128)), [])


def rows_text(numbers: list[int]) -> str:
    """For a message: "row 7", or "rows 7, 9", naming at most five."""
    listed = ", ".join(map(str, numbers[:5])) + ", ..." * (len(numbers) > 5)
    return f"row{'s' * (len(numbers) > 1)} {listed}"


def column_letters(index: int) -> str:
    """0 is A and 26 is AA."""
    return (column_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)
