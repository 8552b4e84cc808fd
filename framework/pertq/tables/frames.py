"""Results as a data frame or a Parquet file, in which each column has one type."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import narwhals.stable.v2 as nw

from pertq.errors import InputError
from pertq.reading.frames import index_columns, parquet_library
from pertq.reading.grid import Entry
from pertq.reading.reader import column_key
from pertq.support.arguments import read_number, shown
from pertq.support.files import write_whole
from pertq.tables.models import CONTRIBUTION_LEVEL_COLUMN, COVER_COLUMNS, LEVEL_NAMES

LIBRARIES = ("pandas", "polars", "pyarrow")
# These hold numbers even if they are empty throughout, or were read from text such as 99.9%.
_NUMERIC = {"quantile", "error", "shortfall", "contribution", "order", CONTRIBUTION_LEVEL_COLUMN}
_NUMERIC |= {*LEVEL_NAMES, *COVER_COLUMNS}


def frame_of(header: Sequence[str], rows: Iterable[Sequence[Any]], library: Any) -> Any:
    """A narwhals frame. Empty cells are null."""
    if isinstance(library, str) and library not in LIBRARIES:
        raise InputError(f"library must be one of {', '.join(LIBRARIES)}, not {shown(library)}")
    columns = list(zip(*rows, strict=True)) or [()] * len(header)
    named: dict[str, Any] = {}
    try:
        for name, cells in zip(header, columns, strict=True):
            while name in named:  # a file may repeat a name, and a frame may not
                name += "_"
            values, kind = _typed(name, cells)
            if kind == nw.String and nw.Implementation.from_backend(library).is_pandas_like():
                kind = None  # before version 3, pandas would turn None into the text "None"
            named[name] = nw.new_series(name, values, kind, backend=library).to_native()
    except ImportError:
        raise InputError(f"{library} is not installed: pip install {library}") from None
    return nw.from_dict(named, backend=library)


def frame_like(
    native: Any, given: Any, header: Sequence[str], rows: list[list[Entry]], own: int
) -> Any:
    """The results as a frame like the user's `native` one. `given` is that frame in narwhals.

    The first `own` columns came from it, and keep their types if the rows are still the same.
    """
    frame = frame_of(header, rows, given.implementation)
    same_rows = len(frame) == len(given)
    if same_rows:
        kept = [n for n in header[:own] if n in given.columns and column_key(n) not in _NUMERIC]
        original = nw.maybe_reset_index(given)
        frame = frame.with_columns(original.get_column(name) for name in kept)
    result = frame.to_native()
    if nw.dependencies.is_pandas_like_dataframe(native):
        if (labels := index_columns(native)) and set(labels) <= set(result.columns):
            return result.set_index(labels).rename_axis(native.index.names)
        if same_rows:
            return result.set_axis(native.index)
    return result


def write_parquet(path: Path, rows: Iterable[Sequence[Entry]]) -> None:
    """The first row is the header."""
    lines = iter(rows)
    frame = frame_of(list(map(str, next(lines))), lines, parquet_library())
    with write_whole(path) as scratch:
        frame.write_parquet(scratch)


def _typed(name: str, cells: Sequence[Entry]) -> tuple[list[Any], Any]:
    """A column's values and their type; None leaves the type to the library."""
    values: list[Any] = [None if cell == "" else cell for cell in cells]
    if column_key(name) in _NUMERIC:
        return [v if v is None or type(v) is float else _number(v) for v in values], nw.Float64
    kinds = set(map(type, values)) - {type(None)}
    whole = kinds == {int} and None not in values and max(map(abs, values)) < 2**63
    if whole or kinds == {bool}:
        return values, None
    if kinds and kinds <= {int, float} and all(v is None or v == float(v) for v in values):
        return [None if value is None else float(value) for value in values], nw.Float64
    if kinds and all(issubclass(kind, datetime) for kind in kinds):
        zones = {value.tzinfo for value in values if value}
        if len(zones) == 1:
            return values, nw.Datetime("us") if zones == {None} else None
    return [None if value is None else str(value) for value in values], nw.String


def _number(value: Entry) -> float | None:
    try:
        return read_number(value, "")
    except InputError:
        return None  # the row's `problem` quotes it
