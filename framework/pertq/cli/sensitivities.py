"""`pertq sensitivities`."""

import json
import os
from collections import Counter
from pathlib import Path

import click

from pertq.cli import terminal
from pertq.cli.method_options import json_option, picture_option
from pertq.cli.quantile import model_from
from pertq.errors import InputError
from pertq.model import Model
from pertq.portfolio import Portfolio
from pertq.support.arguments import read_level
from pertq.total_specs import is_total


# Unknown options pass as arguments, so that a negative level gets the message for levels.
@click.command("sensitivities", context_settings={"ignore_unknown_options": True})
@click.argument("alpha")
@click.argument("sev")
@click.argument("freq", required=False)
@click.option("--only", metavar="NAME", multiple=True, help="This parameter, or those under it.")
@click.option("--cover", metavar="SPEC", multiple=True, help="Take the total net of this cover.")
@click.option("--dependence", metavar="SPEC", help="Between the cells of a table.")
@picture_option("Draw a tornado chart")
@json_option
@terminal.sheet_option
@terminal.encoding_option
def command(
    alpha: str,
    sev: str,
    freq: str | None,
    only: tuple[str, ...],
    cover: tuple[str, ...],
    dependence: str | None,
    plot: str | None,
    as_json: bool,
    sheet: str | None,
    encoding: str | None,
) -> None:
    """Show how the ALPHA quantile answers to each parameter.

    The derivative is the change in the quantile for each unit of the parameter. The elasticity is
    its change in percent when the parameter grows by 1%. In place of SEV and FREQ, give the spec
    of a total; or a table as for `pertq run`, which stands for the total of its cells.

    \b
    Examples:
      pertq sensitivities 0.999 "lognormal(0, 2)" "poisson(100)"
      pertq sensitivities 99.5% "layer(pareto(1.2, 20k), limit=5m)" "poisson(12)" --json
      pertq sensitivities 0.999 models.csv --only "Internal fraud" --plot tornado.png
    """
    level = read_level(alpha)
    model: Model
    if freq is None and (os.path.isfile(sev) or not (sev.endswith(")") or is_total(sev))):
        model = _total_of_table(sev, dependence, sheet, encoding)
    elif dependence or sheet or encoding:
        raise InputError("--dependence, --sheet and --encoding are for a table, not for a spec")
    else:
        model = model_from(sev, freq or "")
    found = (model.net(" + ".join(cover)) if cover else model).sensitivities(level, only or None)
    if as_json:
        click.echo(json.dumps([row._asdict() for row in found.rows]))
        terminal.show_notes(found.notes)
    else:
        click.echo("\n".join(map(terminal.printable, str(found).split("\n"))))
    if plot:
        found.plot(plot)


def _total_of_table(
    file: str, dependence: str | None, sheet: str | None, encoding: str | None
) -> Portfolio:
    # The readers would slow the start for one cell.
    from pertq.tables.matrix_file import read_dependence
    from pertq.tables.models import ModelTable, compute

    table, names = ModelTable(file, None, sheet, encoding), []
    column = table.table.find("name")
    for rows, job in table.blocks():
        for row, (quantile, _, _, _, problem, *_) in zip(rows, compute(job), strict=True):
            if quantile == "":
                cause = str(problem).removeprefix(f"row {row.number}").lstrip(",: ")
                raise InputError(f"{table.table.place(row.number)}: {cause}")
            names.append((row.number, "" if column is None else str(row.cells[column])))
    uses = Counter(name for _, name in names)
    labels = [name if name and uses[name] == 1 else f"{name} row {n}".strip() for n, name in names]
    chosen = None if dependence is None else read_dependence(dependence, Path(file))
    terminal.show_notes([*table.table.notes, *table.files.notes, *(chosen.notes if chosen else [])])
    cells = dict(zip(labels, table.cells().values(), strict=True))
    return Portfolio(cells, chosen and chosen.dependence)
