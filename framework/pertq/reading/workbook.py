"""Finding a table in an xlsx workbook."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import cache
from itertools import islice, repeat
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.utils import range_boundaries

from pertq.errors import InputError
from pertq.reading.grid import (
    MAX_COLUMNS,
    MAX_UNPACKED_BYTES,
    NO_STORED_VALUE,
    TOP_ROWS,
    Entry,
    FindHeader,
    Grid,
    Row,
    clean,
    filled_width,
)
from pertq.support.arguments import shown

SHEET_ROWS = 1_048_576

_MAX_CELLS = 30_000_000  # gaps included, which cost a file nothing
_GLANCE = 1_000  # rows
_FORMULA = re.compile(rb"<(?:\w+:)?f[ />]")
# The end of a formula that no value follows.
_NO_VALUE = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)(?!<(?:\w+:)?v>[^<])")
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row (?=[^>]*\bhidden="(?:1|true)")[^>]*?\br="(\d+)"')
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')
_ESCAPED_CONTROL = re.compile("_x(00[01][0-9A-F])_")


def workbook_grid(
    path: Path, sheet: str | None, find_header: FindHeader, glance: Callable[[Grid], None] | None
) -> Grid | list[Row]:
    """The one table in the workbook or, if it has none, the first rows of its sheets."""
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about features it would not save
        book = _guarded(path, lambda: _Book(path, stack))
        seen: list[Row] = []
        headers: dict[str, Row] = {}
        for name in book.candidates(sheet):
            top = _guarded(path, lambda: list(islice(book.rows(name), TOP_ROWS)))  # noqa: B023
            index = find_header([row.cells for row in top]) if top else None
            seen += top
            if index is not None:
                headers[name] = top[index]
        if len(headers) > 1:
            raise InputError(
                f"{path} has a table on each of the sheets {', '.join(map(repr, headers))}; "
                "choose one with --sheet"
            )
        if not headers:
            return seen
        name, header = headers.popitem()
        below = (row for row in book.rows(name) if row.number > header.number)
        rows = _guarded(path, lambda: list(islice(below, _GLANCE)))
        if glance and len(rows) == _GLANCE:
            glance(Grid(header, lambda: rows, sheet=name))
        rows += _guarded(path, lambda: list(below))
    hidden = sum(row.number in book.hidden[name] for row in rows)
    return Grid(header, lambda: rows, sheet=name, hidden=hidden)


def _guarded(path: Path, read: Callable[[], Any]) -> Any:
    """A damaged workbook can make openpyxl raise nearly anything."""
    try:
        return read()
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path} is not a readable xlsx workbook ({shown(str(error))}); "
            "save it again as xlsx or CSV"
        ) from error


class _Book:
    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._path = path
        self.hidden: dict[str, set[int]] = {}  # the rows of each sheet that has been read
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{path} unpacks to more than {MAX_UNPACKED_BYTES // 10**6} MB; "
                    "save the table as CSV"
                )
            main = "xl/workbook.xml"
            settings = archive.read(main) if main in archive.namelist() else b""
        # XlsxWriter and its like store 0 for every formula, and ask to be calculated on loading.
        self._placeholders = (None, 0) if _NEVER_CALCULATED.search(settings) else (None,)

        @cache
        def load(data_only: bool) -> Any:
            file = stack.enter_context(path.open("rb"))  # by name, openpyxl insists on a suffix
            book = openpyxl.load_workbook(file, True, data_only=data_only, keep_links=False)
            return stack.enter_context(closing(book))

        self._load = load
        self._sheets = {sheet.title: sheet for sheet in load(True).worksheets}
        self._scan = cache(lambda name: _scan(self._sheets[name], 0 in self._placeholders))

    def candidates(self, wanted: str | None) -> list[str]:
        if wanted is None:
            return [name for name, sheet in self._sheets.items() if sheet.sheet_state == "visible"]
        key = clean(wanted).casefold()
        if named := [name for name in self._sheets if clean(name).casefold() == key]:
            return named
        listed = ", ".join(map(repr, self._sheets))
        raise InputError(f"{self._path} has no sheet {shown(wanted)}; choose from {listed}")

    def rows(self, name: str) -> Iterator[Row]:
        """The rows that are not empty. A cell merged downwards counts in each of its rows."""
        in_doubt, merged, self.hidden[name] = self._scan(name)
        # Formulas take a second pass through the sheet, which is spared if all have their values.
        formulas = _cells(self._load(False)[name]) if in_doubt else repeat(())
        spans: dict[int, tuple[int, Entry]] = {}  # by column: the last row, and the value
        size = 0
        for number, (stored, written) in enumerate(
            zip(_cells(self._sheets[name]), formulas, strict=False), 1
        ):
            cells = [_value(cell.value) for cell in stored]
            for index, cell in enumerate(written):
                if cell.data_type == "f" and self._lacks_value(stored[index]):
                    cells[index] = NO_STORED_VALUE
            size += len(cells)
            del cells[filled_width(cells) :]
            if number > SHEET_ROWS or len(cells) > MAX_COLUMNS or size > _MAX_CELLS:
                raise InputError(
                    f"{self._path}, sheet {name!r}, row {number}: a sheet has at most "
                    f"{SHEET_ROWS:,} rows, {MAX_COLUMNS:,} columns and {_MAX_CELLS:,} cells; "
                    "copy the table to a new workbook"
                )
            if cells:
                spans = {i: span for i, span in spans.items() if span[0] >= number}
                spans |= {i: (end, cells[i]) for i, end in merged.get(number, ()) if i < len(cells)}
                for index, (_, value) in spans.items():
                    cells += [""] * (index + 1 - len(cells))
                    cells[index] = value
                yield Row(number, cells)

    def _lacks_value(self, cell: Any) -> bool:
        """The type "str" marks a formula that did give a result: empty text."""
        return cell.value in self._placeholders and cell.data_type == "n"


def _cells(sheet: Any) -> Any:
    sheet.reset_dimensions()  # some programs state them wrongly, and rows would be lost
    return sheet.iter_rows()


def _scan(
    sheet: Any, never_calculated: bool
) -> tuple[bool, dict[int, list[tuple[int, int]]], set[int]]:
    """What openpyxl's streaming mode does not tell: doubtful formulas, merges, hidden rows.

    Merged cells are listed by their first row, each with its column and last row.
    """
    with sheet._get_source() as source:
        xml = source.read()
    merged: dict[int, list[tuple[int, int]]] = {}
    for reference in _MERGED.findall(xml):
        column, first, _, last = range_boundaries(reference.decode())
        if column and first and last and last > first:
            merged.setdefault(first, []).append((column - 1, last))
    in_doubt = bool(_FORMULA.search(xml) and (never_calculated or _NO_VALUE.search(xml)))
    return in_doubt, merged, set(map(int, _HIDDEN_ROW.findall(xml) if b"hidden=" in xml else ()))


def _value(value: Entry | None) -> Entry:
    if isinstance(value, str):
        return clean(_ESCAPED_CONTROL.sub(lambda match: chr(int(match[1], 16)), value))
    return "" if value is None else value
