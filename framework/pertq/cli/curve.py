"""`pertq curve`."""

import json
from collections.abc import Sequence
from math import inf
from pathlib import Path
from typing import Any

import click

from pertq.cli.method_options import json_option, picture_option
from pertq.cli.quantile import model_from
from pertq.cli.terminal import encoding_option, sheet_option, show_notes, show_table
from pertq.cover import as_tower
from pertq.errors import InputError
from pertq.model import Model
from pertq.periods import ReturnPeriod, gross_and_net
from pertq.support.arguments import read_number, shown
from pertq.support.doubts import warnings_to
from pertq.tables.catastrophe import total_in
from pertq.tables.writing import check_output, write_table


def _pairs(given: Sequence[str], option: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in given:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or name in pairs:
            raise InputError(f"{option} takes NAME=VALUE, once for each name, not {shown(text)}")
        pairs[name] = value
    return pairs


@click.command("curve")
@click.argument("source")
@click.argument("freq", default="")
@click.option("--periods", metavar="T,T,...", help="Return periods [ten, from 2 to 1000].")
@click.option("--cover", multiple=True, help="Add the figures net of this; repeat for a tower.")
@click.option("--years", metavar="N", help="The years of a year table, loss-free ones included.")
@click.option("--where", metavar="NAME=VALUE", multiple=True, help="Take only these rows.")
@click.option("--column", metavar="ROLE=NAME", multiple=True, help="Say what a column holds.")
@sheet_option
@encoding_option
@click.option("--decimal", metavar="MARK", help="The decimal mark, if the file leaves it open.")
@click.option("-o", "--output", metavar="FILE", help="Write to a .csv, .xlsx or .parquet file.")
@picture_option("Draw the AEP and OEP curves")
@json_option
def command(
    source: str,
    freq: str,
    periods: str | None,
    cover: tuple[str, ...],
    years: str | None,
    where: tuple[str, ...],
    column: tuple[str, ...],
    output: str | None,
    plot: str | None,
    as_json: bool,
    **reading: str | None,
) -> None:
    """Losses by return period: AEP and OEP with their TVaRs, gross and net.

    SOURCE is a file with an event loss table or a year loss table, the spec of a total, or a
    severity followed by FREQ. The roles of columns are loss, rate, sd, sdi, sdc, exposure, year,
    weight, event and cell.

    \b
    Examples:
      pertq curve elt.csv --cover "cover(10m, 40m, reinstatements=[1])" --plot curves.png
      pertq curve ylt.csv --years 10000 -o periods.xlsx
      pertq curve gul_S1_splt.csv --where SampleId=1 --periods 100,250 --json
      pertq curve "pareto(1.5, 100k)" "poisson(8)"
    """
    tower = as_tower(" + ".join(cover)) if cover else ()
    wanted = periods and [read_number(text, "a period") for text in periods.split(",")]
    is_file = not freq and ("(" not in source or (len(source) < 250 and Path(source).exists()))
    path = check_output(output, source if is_file else None) if output else None
    if is_file:
        taken, roles = _pairs(where, "--where"), _pairs(column, "--column")
        model, notes = total_in(source, years, taken, roles, True, **reading)
        show_notes(notes)
    elif years or where or column or any(reading.values()):
        raise InputError(f"the options for a table need a file, and there is none {shown(source)}")
    else:
        model = model_from(source, freq)
    header, *rows = gross_and_net(model, wanted or None, tower)
    if as_json:
        click.echo(json.dumps(list(map(_record, rows))))
    rows = [["" if figure is None else figure for figure in row] for row in rows]
    if path:
        write_table(path, [header, *rows])
    elif not as_json:
        show_table(header, rows)
    if plot:
        _draw(model, tower, max(row[0] for row in rows), plot)


def _record(row: Sequence[Any]) -> dict[str, float | None]:
    """JSON has no word for infinity."""
    keys = [*ReturnPeriod._fields, *(f"net_{name}" for name in ReturnPeriod._fields[1:])]
    return {key: None if x == inf else x for key, x in zip(keys, row, strict=False)}


def _draw(model: Model, tower: Sequence[Any], period: float, path: str) -> None:
    from pertq.plots.exceedance import plot

    curves = {}
    for side, total in (
        {"gross ": model, "net ": model.net(tower)} if tower else {"": model}
    ).items():
        curves[f"{side}AEP"] = total
        try:
            curves[f"{side}OEP"] = total.largest()
        except InputError:  # as the table's blank columns show
            continue
    with warnings_to(lambda _: None):  # the table has given them
        plot(curves, 1 - 1 / period, path)
