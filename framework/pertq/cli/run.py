"""`pertq run`."""

import io
import os
import stat
import sys
from contextlib import suppress
from itertools import islice

import click

from pertq.cli import terminal
from pertq.cli.method_options import assets_option, distortion_option
from pertq.tables.batch import TableRun
from pertq.tables.executors import chosen_executor
from pertq.tables.loads import read_load
from pertq.tables.models import PROBLEM, ModelTable
from pertq.tables.run import check_validate, output_dialect, write_run
from pertq.tables.writing import check_output, write_delimited

_ROWS_ON_SCREEN = 500


@click.command("run")
@click.argument("table")
@click.option(
    "-o", "--output", metavar="OUT", help="Write a .csv, .tsv or .parquet, or an .xlsx report."
)
@click.option(
    "--alpha",
    metavar="A",
    help="Level of rows that give none [0.999], and of the total [the rows' common level].",
)
@click.option("--total", is_flag=True, help="Add the total and the contributions.")
@click.option(
    "--dependence",
    metavar="SPEC",
    help='Join the rows of the total: "t(0.3, df=4)", "gaussian(matrix.csv)", "contagion(0.1)".',
)
@click.option("--workers", metavar="N", type=click.IntRange(1), help="Use N local processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Use the Dask cluster at this address.")
@click.option("--like-input", is_flag=True, help="Write the input's separator and decimal mark.")
@click.option(
    "--validate/--no-validate",
    default=None,
    help="Give a report all of a validator's sheets, or none [up to 100 rows: the quick ones].",
)
@terminal.sheet_option
@terminal.encoding_option
@distortion_option("Price the rows, and with --total allocate the total's price,")
@assets_option
def command(
    table: str,
    output: str | None,
    alpha: str | None,
    total: bool,
    dependence: str | None,
    workers: int | None,
    scheduler: str | None,
    like_input: bool,
    validate: bool | None,
    sheet: str | None,
    encoding: str | None,
    distortion: str | None,
    assets: str | None,
) -> int:
    """Compute a TABLE of risk cells: CSV, TSV, xlsx or Parquet.

    Its columns are name, severity, frequency and optionally alpha, order and cover. A bad row
    keeps its place, with its cause under `problem`, and makes the exit status 1.

    \b
    Examples:
      pertq run models.csv
      pertq run models.xlsx --total -o report.xlsx
      pertq run models.csv --total --dependence "t(correlations.csv, df=4)"
      pertq run bands.csv --total --distortion "wang(0.25)"
      pertq run million.csv --workers 4 -o results.csv
    """
    path = None if output is None else check_output(output, table)
    check_validate(path, validate)
    models = ModelTable(table, alpha, sheet, encoding, read_load(distortion, assets))
    with chosen_executor(workers, scheduler) as executor:
        run = TableRun(models, total, executor, progress=True, dependence=dependence)
        if path:
            write_run(path, run, like_input, validate)
        elif sys.stdout.isatty():
            _show(run)
        else:
            _prepare_standard_output(models.table.is_ascii)
            write_delimited(sys.stdout, run.table(), output_dialect(run, like_input))
    result = run.result
    if result.failed:
        result.notes.insert(0, f"{result.failed:,} of {result.count:,} rows have a problem")
    terminal.show_notes(result.notes)
    return int(bool(result.failed) or (bool(total or dependence) and not result.total))


def _prepare_standard_output(is_ascii: bool) -> None:
    """A new file gets the byte-order mark that Excel needs; in a pipe it would only disturb."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
        with suppress(OSError):
            target = os.fstat(sys.stdout.fileno())
            if stat.S_ISREG(target.st_mode) and not target.st_size and not is_ascii:
                sys.stdout.write("\ufeff")


def _show(run: TableRun) -> None:
    """The first rows and the totals. Problems are long, so they go below the table."""
    computed = run.rows()
    rows = list(islice(computed, _ROWS_ON_SCREEN))
    if hidden := sum(1 for _ in computed):
        run.result.notes.append(f"{hidden:,} more rows are not shown; give -o to keep them all")
    rows += run.total_rows()
    first = len(run.models.columns)
    errors = [first + 1, *([run.price_column + 2] if run.models.load else [])]
    problem = first + PROBLEM
    problems = [(row[run.models.name_column or 0], row[problem]) for row in rows if row[problem]]
    for row in rows:
        for error in errors:
            row[error] = f"{row[error]:.0e}" if row[error] != "" else ""
        row[run.level_column] = str(row[run.level_column])  # with all of its nines
        row[problem] = "see below" if row[problem] else ""
    split = run.price_column
    terminal.show_table(run.header[:split], [row[:split] for row in rows])
    # Beside the other columns the prices would not fit, so they get a table of their own.
    if priced := [row for row in rows if any(cell != "" for cell in row[split:])]:
        click.echo()
        label = run.label_column
        terminal.show_table(
            [run.header[label], *run.header[split:]], [[row[label], *row[split:]] for row in priced]
        )
    for name, cause in problems:
        click.echo(terminal.printable(f"{name}, {cause}"))
