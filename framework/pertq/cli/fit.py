"""`pertq fit`."""

import json
from pathlib import Path
from typing import Any

import click

from pertq.cli import terminal
from pertq.errors import InputError, PertqError
from pertq.fitting.fit import Request, fit_groups
from pertq.fitting.loss_file import read_losses
from pertq.fitting.result import Candidate, Fit
from pertq.plots import canvas
from pertq.reading.grid import Entry
from pertq.support.arguments import amount_text
from pertq.tables.writing import check_output, write_table


@click.command("fit")
@click.argument("losses")
@click.option("--severity", metavar="FAMILY", help="Fit this family; otherwise rank them all.")
@click.option("--threshold", metavar="T", help="Losses were collected from T up.")
@click.option("--tail", metavar="U", help="Splice on a GPD from U up.")
@click.option("--by", metavar="COLUMN", help="Fit each value of this column on its own.")
@click.option("--alpha", metavar="A", default="0.999", show_default=True)
@click.option("--years", metavar="Y", help="The period observed, where there are no dates.")
@click.option("--amount", metavar="COLUMN", help="The column of the amounts.")
@click.option("--date", metavar="COLUMN", help="The column of the dates or years.")
@click.option("--decimal", metavar="MARK", help="The amounts' decimal mark, if it is in doubt.")
@click.option("--bootstrap", metavar="N", default="1000", help="Replicates; 0 for none [1000].")
@click.option("--seed", default="0", metavar="S", help="Of the bootstrap [0].")
@click.option("--plot", metavar="FILE", help="Draw a tail plot and a QQ plot.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@click.option("-o", "--output", metavar="OUT", help="Write a table that `pertq run` reads.")
@terminal.sheet_option
@terminal.encoding_option
def command(
    losses: str, plot: str | None, as_json: bool, output: str | None, **options: Any
) -> int:
    """Fit a severity and a frequency to a file of LOSSES.

    \b
    Examples:
      pertq fit losses.csv --threshold 10000
      pertq fit losses.xlsx --severity lognormal --threshold 10000 --tail 500000 --plot fit.png
      pertq fit losses.csv --threshold 10000 --by line -o models.csv
    """
    path, by = None if output is None else check_output(output, losses), options["by"]
    if plot is not None:
        canvas.picture_format(plot)
        if by:
            raise InputError("--plot draws one fit; leave out --by")
    settings = ("severity", "threshold", "tail", "alpha", "years", "bootstrap", "seed")
    request = Request.read(*map(options.pop, settings))
    results = fit_groups(read_losses(losses, **options), request, needs_period=True)
    fits = {name: fit for name, fit in results.items() if isinstance(fit, Fit)}
    for name, result in results.items():
        if isinstance(result, PertqError) and not fits:
            raise type(result)(f"{by} {name!r}: {result}") if by else result
    if plot is not None:
        fits[""].plot(plot)
    if path:
        write_table(path, _models(results, Path(losses).stem))

    if as_json:
        records = [{"name": name} | _record(result) for name, result in results.items()]
        click.echo(json.dumps(records if by else _record(fits[""])))
    else:
        for name, fit in fits.items():
            _show(name, fit)
    shared = [
        n for n in next(iter(fits.values())).notes if all(n in f.notes for f in fits.values())
    ]
    terminal.show_notes(shared)
    for name, result in results.items():
        own = result.notes if isinstance(result, Fit) else [f"no fit: {result}"]
        terminal.show_notes(f"{name}: {note}" for note in own if note not in shared)
    return int(len(fits) < len(results))


def _models(results: dict[str, Fit | PertqError], default_name: str) -> list[list[Entry]]:
    """A group without a fit keeps its row, blank, so that no total can pass it over."""
    rows: list[list[Entry]] = [["name", "severity", "frequency", "alpha"]]
    for name, fit in results.items():
        if isinstance(fit, Fit):
            rows.append([name or default_name, str(fit.severity), str(fit.frequency), fit.alpha])
        else:
            rows.append([name, "", "", ""])
    return rows


def _record(fit: Fit | PertqError) -> dict[str, Any]:
    if isinstance(fit, PertqError):
        return dict.fromkeys(["severity", "frequency", "used", "quantile"]) | {"problem": str(fit)}
    ranking = [c._asdict() | {"severity": c.severity and str(c.severity)} for c in fit.ranking]
    return {
        "severity": str(fit.severity),
        "frequency": str(fit.frequency),
        "used": fit.used,
        "quantile": fit.quantile,
        "alpha": fit.alpha,
        "interval": fit.interval,
        "left_out": fit.left_out,
        "ranking": ranking,
        "notes": fit.notes,
    }


def _ranking_row(candidate: Candidate) -> list[object]:
    family, _, aic, ks, ad, quantile, _ = candidate
    return [family, round(aic or 0.0, 1), round(ks or 0.0, 4), round(ad or 0.0, 2), quantile]


def _show(name: str, fit: Fit) -> None:
    if name:
        click.echo(f"== {terminal.printable(name)}")
    terminal.show_table(
        ["family", "AIC", "KS", "AD", "quantile"],
        [_ranking_row(candidate) for candidate in fit.ranking if not candidate.problem],
    )
    for candidate in fit.ranking:
        if candidate.problem:
            click.echo(f"no {candidate.family}: {candidate.problem}")
    click.echo(
        f"\nseverity   {fit.severity}\nfrequency  {fit.frequency}\nused       {fit.used:,} losses"
    )
    click.echo(f"quantile   {amount_text(fit.quantile or 0)} at {fit.alpha}")
    if fit.interval:
        low, high = (amount_text(float(f"{end:.3g}")) for end in fit.interval)
        click.echo(f"interval   {low} to {high} (95%, bootstrap)")
    if name:
        click.echo()
