"""A correlation matrix from a labelled CSV or sheet, and a dependence that names such a file."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from pertq.distributions.correlation import Matrix, is_number, read_matrix
from pertq.distributions.dependence import Dependence, dependence, from_spec
from pertq.distributions.specs.names import QUOTED, unquoted
from pertq.errors import InputError
from pertq.reading.grid import NO_STORED_VALUE, RECALCULATE, Entry
from pertq.reading.reader import column_key, read_table
from pertq.tables.file_arguments import reworded

_SUFFIX = r"\.(?:[ct]sv|txt|dat|xls[xm]?)"
_FILE = re.compile(
    rf"([(,;]\s*(?:(?:corr|tau)\s*=\s*)?)({QUOTED}|[^,;()='\"]+{_SUFFIX})\s*(?=[,;)])",
    re.IGNORECASE,
)
_OPTION = re.compile(rf"([(,;])\s*(sheet|encoding)\s*=\s*({QUOTED}|[^,;()]+)\s*", re.IGNORECASE)
_LISTED = re.compile(r"[(,;]\s*(?:(?:corr|tau)\s*=\s*)?\[.*\]")
_NAMED = re.compile(r"\]\s*[,;].*\bnames\s*=\s*\[", re.IGNORECASE | re.DOTALL)
_ONES = re.compile(r"(1|100)([.,]0*)?\s*%?")


class ChosenDependence(NamedTuple):
    dependence: Dependence
    text: str  # as it was given
    file: Path | None
    notes: list[str]


def read_dependence(given: Any, table: Path) -> ChosenDependence:
    """A spec may name a file for `corr`; `sheet=` alone means a sheet of the `table` itself."""
    if not isinstance(given, str):
        return ChosenDependence(chosen := dependence(given), repr(chosen), None, [])
    spec, options = given.strip(), {}
    if re.search(rf"{_SUFFIX}$", spec, re.IGNORECASE):
        raise InputError(
            f"a matrix needs a copula: write \"gaussian('{spec}')\" or \"t('{spec}', df=4)\""
        )

    if _NAMED.search(spec):  # its quotes hold names of cells, not of files
        return ChosenDependence(from_spec(spec), spec, None, [])

    # The spec is parsed with a correlation of 0 in the file's place, and then given the matrix.
    def take_option(found: re.Match[str]) -> str:
        options[found[2].lower()] = unquoted(found[3])
        return "(0 " if found[1] == "(" else ""

    spec = _OPTION.sub(take_option, spec)
    if found := _FILE.search(spec):
        file, spec = Path(unquoted(found[2])), f"{spec[: found.end(1)]}0 {spec[found.end() :]}"
    elif "sheet" in options:
        file = table
    else:
        return ChosenDependence(from_spec(given), given.strip(), None, [])
    try:
        matrix, notes = read_matrix_file(file, **options)
    except InputError as error:
        raise InputError(reworded(str(error))) from None
    notes = [f"{file.name}: {reworded(note)}" for note in notes]
    return ChosenDependence(from_spec(spec, matrix), given.strip(), file, notes)


def from_own_sheet(spec: str, sheet: str) -> str:
    """The spec, with a sheet of the table's own workbook in place of the matrix that it names."""
    own = f"sheet={sheet}"
    spec = _OPTION.sub(lambda found: "('matrix' " if found[1] == "(" else "", spec)
    found = _FILE.search(spec) or _LISTED.search(spec)
    return f"{spec[: found.start() + 1]}{own}{spec[found.end() :]}" if found else spec


def read_matrix_file(
    path: Path, sheet: str | None = None, encoding: str | None = None
) -> tuple[Matrix, list[str]]:
    """The matrix with its names, and what the reader assumed."""
    wanted = "the cells' names above their correlations"
    table = read_table(path, _find_header, wanted, sheet=sheet, encoding=encoding)
    names = set(map(column_key, table.columns))
    rows: list[list[Entry]] = [[*table.columns]]
    for row in table:
        filled = [cell for cell in row.cells if cell != ""]
        if NO_STORED_VALUE in filled:
            raise InputError(f"{table.place(row.number)}: a formula has no value; {RECALCULATE}")
        if not any(column_key(cell) in names or is_number(cell) for cell in filled):
            continue  # a remark
        if row.problem or len(rows) > len(table.columns) + 100:
            cause = row.problem or "the matrix has far more rows than columns"
            raise InputError(f"{table.place(row.number)}: {cause}")
        rows.append(row.cells)
    try:
        return read_matrix(_names_first(rows)), table.notes
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _names_first(rows: list[list[Entry]]) -> list[list[Entry]]:
    """With the column of the rows' names in front, and without columns of remarks."""
    titles, columns = set(map(column_key, rows[0])), list(zip(*rows, strict=True))

    def names_in(column: tuple[Entry, ...]) -> int:
        return sum(
            cell != "" and column_key(cell) in titles for cell in column[1:] if not is_number(cell)
        )

    if not names_in(first := max(columns, key=names_in)):
        return rows
    names = set(map(column_key, first[1:]))
    rest = [
        column
        for column in columns
        if column is not first and (column_key(column[0]) in names or any(map(is_number, column)))
    ]
    return [list(row) for row in zip(first, *rest, strict=True)]


def labelled_rows(matrix: Matrix) -> list[list[Entry]]:
    """As `read_matrix_file` reads them."""
    names = matrix.names or [str(i + 1) for i in range(len(matrix.values))]
    rows = zip(names, matrix.values.tolist(), strict=True)
    return [["name", *names], *([name, *row] for name, row in rows)]


def _find_header(rows: list[list[Entry]]) -> int | None:
    """A row of names, if the row below shows two of the three `signs` of a matrix."""
    filled = [[cell for cell in row if cell != ""] for row in rows]
    for index, (top, below) in enumerate(pairwise(filled)):
        if len(top) < 2 or not below:
            continue
        names = set(map(column_key, top))
        signs = [
            any(column_key(cell) in names for cell in below),
            any(_ONES.fullmatch(str(cell)) for cell in below),
            all(is_number(cell) or cell == "-" for cell in below[1:]),
        ]
        if any(map(is_number, top)):  # cells may be named 1, 2, 3, but then the corner is no number
            corner = rows[index][rows[index + 1].index(below[0]) :][:1]
            if column_key(below[0]) in names and signs[2] and not any(map(is_number, corner)):
                return index
        elif sum(signs) >= 2:
            return index
    return None
