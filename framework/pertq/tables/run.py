"""Running a table of risk cells, from a file to a result or to another file."""

import os
import warnings
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, TypedDict, Unpack, overload

from pertq.errors import InputError
from pertq.reading.sources import file_name
from pertq.tables import writing
from pertq.tables.batch import RunResult, TableRun
from pertq.tables.dialect import PLAIN, Dialect, dialect_of
from pertq.tables.loads import read_load
from pertq.tables.models import ModelTable
from pertq.tables.places import Placed, in_place

_Name = str | os.PathLike[str]


def output_dialect(job: TableRun, like_input: bool) -> Dialect:
    if not like_input:
        return PLAIN
    dialect, notes = dialect_of(job.models.table)
    job.result.notes += notes
    return dialect


def check_validate(path: Path | None, validate: bool | None) -> None:
    if validate and not (path and writing.is_workbook(path)):
        raise InputError("--validate adds sheets to a report; write the output to an .xlsx file")


def write_run(path: Path, job: TableRun, like_input: bool, validate: bool | None) -> None:
    job.models.files.output = path
    if job.dependence and job.dependence.file:
        writing.check_output(path, job.dependence.file)
    if writing.is_workbook(path):
        from pertq.tables.report import write_report  # its libraries are slow to load

        write_report(path, job, validate)
    elif writing.is_parquet(path):
        from pertq.tables.frames import write_parquet

        write_parquet(path, job.table())
    else:
        writing.write_text(
            path, job.table(), job.models.table.is_ascii, output_dialect(job, like_input)
        )


class _Options(TypedDict, total=False):
    alpha: float | str | None
    total: bool
    executor: Executor | None
    sheet: str | None
    encoding: str | None
    progress: bool
    like_input: bool
    validate: bool | None
    dependence: Any
    distortion: Any
    assets: float | str | None


@overload
def run(table: _Name, output: _Name | None = None, **options: Unpack[_Options]) -> RunResult: ...
@overload
def run(table: object, output: _Name | None = None, **options: Unpack[_Options]) -> Any: ...
def run(
    table: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    alpha: float | str | None = None,
    total: bool = False,
    executor: Executor | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    progress: bool = True,
    like_input: bool = False,
    validate: bool | None = None,
    dependence: Any = None,
    distortion: Any = None,
    assets: float | str | None = None,
) -> Any:
    """Compute a table of risk cells, which has the columns name, severity and frequency.

    A bad row keeps its place, with its cause under `problem`. In a frame or in records, so does a
    blank row.

    Args:
        table: A CSV, TSV, xlsx or Parquet file, by name or open; a pandas, polars or pyarrow
            frame; a list of dicts; or a dict of columns.
        output: A .csv, .tsv, .xlsx or .parquet file, to which the rows go instead of being kept.
        alpha: The level of the total, and of the rows that give none.
        total: Whether to add the total and each row's contribution to it.
        executor: Blocks of rows go through it, if there is one.
        sheet: The input's sheet, where several hold a table.
        encoding: The input's code page, where the file does not show it.
        progress: Whether a long run reports on standard error.
        like_input: Whether text is written with the input's own separator and decimal mark.
        validate: True gives an .xlsx report all the validator's sheets, and False none. By default
            a table of up to 100 rows gets all but the sensitivities.
        dependence: Between the rows, which implies `total`: what a `Portfolio` takes, or a spec
            that names a labelled matrix, such as "t('correlations.csv', df=4)".
        distortion: Adds each row's expected loss and its price under this distortion. With `total`
            it adds the total's too, and each row's allocation of that price.
        assets: Under a distortion, the most that can be paid: by a row alone, and by the total.

    Returns:
        A `RunResult`. A frame without `output` gives a frame of the same library instead, with
        the same index and the columns that a CSV file would get; its notes come as warnings.

    Examples:
        >>> cells = [{"name": "Fraud", "severity": "lognormal(0, 2)", "frequency": "poisson(100)"}]
        >>> round(run(cells).rows[0]["quantile"])
        5853
    """
    path = None if output is None else writing.check_output(output, file_name(table))
    check_validate(path, validate)
    models = ModelTable(table, alpha, sheet, encoding, read_load(distortion, assets))
    job = TableRun(models, total, executor, progress, dependence)
    if path:
        write_run(path, job, like_input, validate)
        return job.result
    if (given := job.models.source.rows) is None:
        rows = list(job.rows())
    elif job.models.source.frame is None:
        rows = in_place(job, given, with_totals=False).rows
    else:
        return _as_frame(table, job, in_place(job, given, with_totals=True))
    job.result.rows = [dict(zip(job.header, row, strict=True)) for row in rows]
    return job.result


def _as_frame(table: Any, job: TableRun, placed: Placed) -> Any:
    from pertq.tables.frames import frame_like

    for note in job.result.notes:
        if not note.startswith("alpha is "):  # the frame states each row's level
            warnings.warn(note, stacklevel=3)
    return frame_like(table, job.models, job.header, placed.rows, placed.added)
