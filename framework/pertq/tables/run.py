"""Running a table of risk cells, from a file to a result or to another file."""

import os
from concurrent.futures import Executor
from pathlib import Path

from pertq.errors import InputError
from pertq.tables import writing
from pertq.tables.batch import RunResult, TableRun
from pertq.tables.dialect import PLAIN, Dialect, dialect_of
from pertq.tables.models import ModelTable


def output_dialect(job: TableRun, like_input: bool) -> Dialect:
    if not like_input:
        return PLAIN
    dialect, notes = dialect_of(job.models.table)
    job.result.notes += notes
    return dialect


def write_run(path: Path, job: TableRun, like_input: bool) -> None:
    job.models.files.output = path
    if writing.is_workbook(path):
        from pertq.tables.report import write_report  # its libraries are slow to load

        write_report(path, job)
    else:
        writing.write_text(
            path, job.table(), job.models.table.is_ascii, output_dialect(job, like_input)
        )


def run(
    table: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    alpha: float | str | None = None,
    total: bool = False,
    executor: Executor | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    progress: bool = True,
    like_input: bool = False,
) -> RunResult:
    """Compute a CSV, TSV or xlsx table with the columns name, severity and frequency.

    A bad row keeps its place, with its cause under `problem`. With `output` (.csv, .tsv or .xlsx)
    the rows stream to that file; without, they are returned. `alpha` is the level of the total and
    of the rows that give none. Blocks of rows go through `executor`, if there is one. A long run
    reports its `progress` on standard error. With `like_input`, a text file is written with the
    input's own separator and decimal mark.
    """
    if not isinstance(table, str | os.PathLike):
        raise InputError(f"table must be the name of a file, not a {type(table).__name__}")
    path = None if output is None else writing.check_output(output, table)
    job = TableRun(ModelTable(table, alpha, sheet, encoding), total, executor, progress)
    if path:
        write_run(path, job, like_input)
    else:
        job.result.rows = [dict(zip(job.header, row, strict=True)) for row in job.rows()]
    return job.result
