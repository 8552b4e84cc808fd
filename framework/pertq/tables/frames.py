"""Results as a data frame or a Parquet file, in which each column has one type."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import narwhals.stable.v2 as nw

from pertq.errors import InputError
from pertq.reading.frames import parquet_library
from pertq.reading.grid import Entry
from pertq.reading.reader import column_key
from pertq.support.arguments import read_number, shown
from pertq.support.files import write_whole
from pertq.tables.loads import ALLOCATION_COLUMN, PRICE_COLUMNS
from pertq.tables.models import CONTRIBUTION_LEVEL_COLUMN, COVER_COLUMNS, LEVEL_NAMES, ModelTable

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
    # Without a load, a column with one of its names is the user's own.
    prices = [*PRICE_COLUMNS, ALLOCATION_COLUMN] if set(PRICE_COLUMNS) <= set(header) else []
    try:
        for name, cells in zip(header, columns, strict=True):
            while name in named:  # a file may repeat a name, and a frame may not
                name += "_"
            values, kind = _typed(cells, column_key(name) in _NUMERIC or name in prices)
            if kind == nw.String and nw.Implementation.from_backend(library).is_pandas_like():
                kind = None  # before version 3, pandas would turn None into the text "None"
            named[name] = nw.new_series(name, values, kind, backend=library).to_native()
    except ImportError:
        raise InputError(f"{library} is not installed: pip install {library}") from None
    return nw.from_dict(named, backend=library)


def frame_like(
    native: Any, models: ModelTable, header: list[str], rows: list[list[Entry]], added: list[str]
) -> Any:
    """The results as a frame like the user's `native` one, which `models` were read from.

    `rows` has one for each of its rows, and then the totals whose labels are `added`. Without
    those, the user's own columns keep their types.
    """
    given, width = models.source.frame, models.index_width
    frame = frame_of(header[width:], (row[width:] for row in rows), given.implementation)
    if not added:
        own = [name for name in models.columns[width:] if column_key(name) not in _NUMERIC]
        original = nw.maybe_reset_index(given)
        frame = frame.with_columns(original.get_column(n) for n in own if n in given.columns)
    if not nw.dependencies.is_pandas_like_dataframe(native):
        return frame.to_native()
    level = models.name_column if models.name_column in range(width) else 0
    index = _extended(native.index, added, level or 0, nw.get_native_namespace(given))
    return frame.to_native().set_axis(index)


def _extended(index: Any, added: list[str], level: int, pandas: Any) -> Any:
    """Totals go by their labels, which no row of a larger frame can have by chance.

    Only the default index, 0, 1, 2, counts on.
    """
    if not added:
        return index
    is_range = isinstance(index, pandas.RangeIndex)
    if is_range and (index.start, index.step, index.name) == (0, 1, None):
        return pandas.RangeIndex(len(index) + len(added))
    if index.nlevels == 1:
        return pandas.Index([*index, *added], name=index.name, tupleize_cols=False)
    labels = [tuple(label if at == level else "" for at in range(index.nlevels)) for label in added]
    return pandas.MultiIndex.from_tuples([*index, *labels], names=index.names)


def write_parquet(path: Path, rows: Iterable[Sequence[Entry]]) -> None:
    """The first row is the header."""
    lines = iter(rows)
    frame = frame_of(list(map(str, next(lines))), lines, parquet_library())
    with write_whole(path) as scratch:
        frame.write_parquet(scratch)


def _typed(cells: Sequence[Entry], numeric: bool) -> tuple[list[Any], Any]:
    """A column's values and their type; None leaves the type to the library."""
    values: list[Any] = [None if cell == "" else cell for cell in cells]
    if numeric:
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
