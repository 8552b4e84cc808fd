"""`pertq fit`."""

import json
from pathlib import Path
from typing import Any

import click

from pertq.cli import terminal
from pertq.errors import InputError, PertqError
from pertq.fitting.fit import fit_file, of_group
from pertq.fitting.model_table import write_models
from pertq.fitting.request import read_request
from pertq.fitting.result import Candidate, Fit
from pertq.plots import canvas
from pertq.support.arguments import amount_text
from pertq.tables.writing import check_output


@click.command("fit")
@click.argument("losses")
@click.option(
    "--severity", metavar="FAMILY", help="Fit this family, or empirical; otherwise rank all."
)
@click.option("--threshold", metavar="T", help="Losses were collected from T up; or a column.")
@click.option("--limit", metavar="L", help="Losses are capped at L; or a column.")
@click.option("--tail", metavar="U", help="Splice on a GPD from U up.")
@click.option("--by", metavar="COLUMN", help="Fit each value on its own; or each pair, with A,B.")
@click.option("--alpha", metavar="A", default="0.999", show_default=True)
@click.option("--years", metavar="Y", help="The period observed, whatever the dates say.")
@click.option("--since", metavar="DATE", help="The first year or day of the period.")
@click.option("--until", metavar="DATE", help="The last year or day of the period.")
@click.option("--inflation", metavar="RATE", help="Restate at the last year's prices, as in 3%.")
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
      pertq fit claims.csv --threshold deductible --limit limit --since 2015 --inflation 3%
    """
    path, by = None if output is None else check_output(output, losses), options["by"]
    if plot is not None:
        canvas.picture_format(plot)
        if by is not None:
            raise InputError("--plot draws one fit; leave out --by")
    columns = {name: options.pop(name) for name in ("amount", "date", "by")}
    reading = [options.pop(name) for name in ("decimal", "sheet", "encoding")]
    results = fit_file(losses, read_request(**options), columns, *reading)
    fits = {name: fit for name, fit in results.items() if isinstance(fit, Fit)}
    for name, result in results.items():
        if isinstance(result, PertqError) and not fits:
            raise of_group(result, by, name)
    if plot is not None:
        fits[""].plot(plot)
    if path:
        bodies = write_models(path, results, Path(losses))
        terminal.show_notes(f"{body} holds a body; keep it beside {path}" for body in bodies)

    if as_json:
        records = [{"name": name} | _record(result) for name, result in results.items()]
        click.echo(json.dumps(_record(fits[""]) if by is None else records))
    else:
        for name, fit in fits.items():
            _show(name, fit)
    terminal.show_notes(_merged({name: fit.notes for name, fit in fits.items()}))
    terminal.show_notes(f"{name}: no fit: {results[name]}" for name in results if name not in fits)
    for warning in _merged({name: fit.warnings for name, fit in fits.items()}):
        click.echo(f"pertq: warning: {terminal.printable(warning)}", err=True)
    return int(len(fits) < len(results))


def _merged(remarks: dict[str, list[str]]) -> list[str]:
    """What holds for all groups is said once, and the rest with its group's name."""
    first, *others = remarks.values()
    shared = [remark for remark in first if all(remark in other for other in others)]
    own = [f"{name}: {r}" for name, some in remarks.items() for r in some if r not in shared]
    return shared + own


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
        "warnings": fit.warnings,
        "predictive": fit.predictive,
        "tails": [choice._asdict() for choice in fit.tails],
    }


def _ranking_row(candidate: Candidate) -> list[object]:
    family, _, aic, ks, ad, quantile, _ = candidate
    return [
        family,
        "" if aic is None else round(aic, 1),
        round(ks or 0.0, 4),
        round(ad or 0.0, 2),
        quantile,
    ]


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
    if len(fit.tails) > 1:
        click.echo()
        rows = [[c.tail, float(c.used), round(c.xi, 3), c.quantile] for c in fit.tails]
        terminal.show_table(["tail from", "losses", "xi", "quantile"], rows)
    click.echo(f"\nseverity   {fit.severity!r}\nfrequency  {fit.frequency}")
    click.echo(f"used       {fit.used:,} losses")
    click.echo(f"quantile   {amount_text(fit.quantile or 0)} at {fit.alpha}")
    if fit.interval:
        low, high = (amount_text(float(f"{end:.3g}")) for end in fit.interval)
        click.echo(f"interval   {low} to {high} (95%, bootstrap)")
    if fit.predictive is not None:
        predictive = amount_text(float(f"{fit.predictive:.3g}"))
        click.echo(f"predictive {predictive} (with the parameters' uncertainty)")
    if name:
        click.echo()
