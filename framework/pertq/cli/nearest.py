"""`pertq nearest`."""

import sys
from pathlib import Path

import click
import numpy as np

from pertq.cli import terminal
from pertq.distributions.correlation import nearest
from pertq.tables.matrix_file import labelled_rows, read_matrix_file
from pertq.tables.writing import check_output, write_delimited, write_table


@click.command("nearest")
@click.argument("file")
@click.option("-o", "--output", metavar="OUT", help="Write the matrix to a .csv, .tsv or .xlsx.")
@terminal.sheet_option
@terminal.encoding_option
def command(file: str, output: str | None, sheet: str | None, encoding: str | None) -> None:
    """Give the valid correlation matrix that is nearest to the one in FILE.

    \b
    Examples:
      pertq nearest judged.csv -o correlations.csv
    """
    path = None if output is None else check_output(output, file)
    matrix, notes = read_matrix_file(Path(file), sheet, encoding)
    mended = matrix._replace(values=nearest(matrix.values))
    rows = labelled_rows(mended)
    if path:
        write_table(path, rows)
    else:
        write_delimited(sys.stdout, rows)
    changes = abs(mended.values - matrix.values)
    i, j = np.unravel_index(changes.argmax(), changes.shape)
    largest = (
        f"the largest change is from {matrix.values[i, j]:.4g} to {mended.values[i, j]:.4g}, "
        f"between {rows[0][i + 1]} and {rows[0][j + 1]}"
    )
    terminal.show_notes([*notes, largest if changes.any() else "the matrix is valid as it stands"])
