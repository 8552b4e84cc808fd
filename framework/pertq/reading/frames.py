"""Tables that are already in columns: data frames, Parquet files and records."""

import dataclasses
from collections.abc import Iterable, Mapping
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from pertq.errors import InputError
from pertq.reading.grid import MAX_COLUMNS, MAX_ROWS, Entry, clean
from pertq.support.arguments import shown

Columns = dict[str, list[Entry]]


def as_frame(source: Any) -> Any:
    """A narwhals frame, or None for anything else. A pandas index of labels becomes columns."""
    if nw.dependencies.is_pandas_like_dataframe(source):
        names = index_columns(source)
        source = source.set_axis(_column_names(source), axis=1)
        if names:
            source = source.reset_index(names=names)
    try:
        frame = nw.from_native(source, pass_through=True)
    except nw.exceptions.DuplicateError as error:
        raise InputError(
            f"the frame has columns of the same name: {shown(str(error), 120)}"
        ) from None
    if isinstance(frame, nw.LazyFrame):
        return frame.collect()
    return frame if isinstance(frame, nw.DataFrame) else None


def _column_names(frame: Any) -> list[str]:
    """Columns of several levels, as groupby().agg() gives, get their levels' names joined."""
    levels = [name if isinstance(name, tuple) else (name,) for name in frame.columns]
    return [" ".join(map(str, name)).rstrip() for name in levels]


def index_columns(frame: Any) -> list[str]:
    """The columns that a pandas frame's index stands for; none if it only numbers the rows."""
    if not nw.dependencies.is_pandas_like_dataframe(frame):
        return []
    index, unnamed = frame.index, None
    if index.nlevels == 1:
        unnamed = "date" if holds_dates(index) else "name" if index.dtype.kind == "O" else None
    names = [unnamed if name is None else str(name) for name in index.names]
    keys = [name.casefold() for name in names if name]
    fresh = set(keys) - {name.casefold() for name in _column_names(frame)}
    return list(map(str, names)) if len(fresh) == len(names) else []


def holds_dates(index: Any) -> bool:
    """Whether a pandas index, or one of its levels, does so by its type."""
    return index.dtype.kind == "M" or index.inferred_type in ("period", "date", "datetime")


def parquet_library() -> Any:
    for library in ("pyarrow", "polars"):
        if find_spec(library):
            return library
    raise InputError('Parquet needs pyarrow or polars: pip install "pertq[parquet]"')


def parquet_frame(path: Path) -> Any:
    library = parquet_library()
    try:
        with path.open("rb") as file:  # by name, `*` would be a pattern and `a=1/` a column
            return nw.read_parquet(file, backend=library)
    except Exception as error:  # each library has errors of its own
        raise InputError(
            f"{path} is not a readable Parquet file ({shown(str(error))}); write it again"
        ) from error


def frame_columns(frame: Any, label: str) -> Columns:
    _check_size(len(frame), len(frame.columns), label)
    columns = {}
    for series in frame.iter_columns():
        values = series.to_numpy() if series.dtype == nw.Float32 else series.to_list()
        columns[series.name] = list(map(entry_of, values))
    return columns


def record_columns(records: Any, label: str) -> Columns:
    """From a mapping of names to columns, or from dicts, named tuples or dataclasses."""
    if isinstance(records, Mapping):
        columns = {name: _column(name, values) for name, values in records.items()}
        if len(lengths := set(map(len, columns.values()))) > 1:
            raise InputError(f"the columns differ in length, {min(lengths)} against {max(lengths)}")
    else:
        rows = [_record(r, n) for n, r in enumerate(islice(records, MAX_ROWS + 1), 1)]
        names = dict.fromkeys(name for row in rows for name in row)
        _check_size(len(rows), len(names), label)
        columns = {name: [row.get(name) for row in rows] for name in names}
    _check_size(max(map(len, columns.values()), default=0), len(columns), label)
    return {str(name): list(map(entry_of, values)) for name, values in columns.items()}


def _column(name: Any, values: Any) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"column {shown(name)} must be a list of values, not {shown(values)}")
    return list(islice(values, MAX_ROWS + 1))


def _record(record: Any, number: int) -> Mapping[Any, Any]:
    if isinstance(record, Mapping):
        return record
    if hasattr(record, "_asdict"):
        return dict(record._asdict())
    if dataclasses.is_dataclass(record):
        return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    raise InputError(
        f"record {number} must map the names of columns to values, not be {shown(record)}"
    )


def _check_size(rows: int, columns: int, label: str) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS:
        raise InputError(
            f"{label}: a table has at most {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns"
        )


def entry_of(value: Any) -> Entry:
    """A value as a workbook's cell would hold it, with "" for every kind of missing value."""
    if isinstance(value, str):
        return clean(str(value))
    if isinstance(value, np.floating):
        value = float(str(value))  # a float32 of 0.999 means 0.999
    elif isinstance(value, np.generic):
        value = (value.astype("M8[us]") if isinstance(value, np.datetime64) else value).item()
    elif isinstance(value, Decimal):
        value = float(value)
    if isinstance(value, float | int | datetime | time | timedelta):
        return value if value == value else ""
    if isinstance(value, date):
        return datetime.combine(value, time())
    if hasattr(value, "start_time") and "/" in str(value):  # pandas writes a week as two dates
        return entry_of(value.start_time)
    return "" if value is None or type(value).__name__ == "NAType" else clean(str(value))
