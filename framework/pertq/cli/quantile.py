"""`pertq quantile`."""

import json
from math import inf
from typing import Any

import click

from pertq.cli.method_options import model_command
from pertq.cli.terminal import show_notes
from pertq.compound import Compound
from pertq.methods.catalogue import METHODS
from pertq.support.arguments import FILE_COLUMN, MAX_ORDER, amount_text, read_level, read_order


def model_from(sev: str, freq: str) -> Compound:
    """The model of two specs, which may name columns of files."""
    if not FILE_COLUMN.search(sev + freq):
        return Compound(sev, freq)
    from pertq.tables.data_files import DataFiles  # the readers would slow every other start

    files = DataFiles()
    model = Compound(files.resolved(sev), files.resolved(freq))
    show_notes(files.notes)
    return model


@model_command("quantile")
@click.option(
    "--order", metavar="K", help=f"Order K of the series, 0 to {MAX_ORDER}, or of --method."
)
@click.option("--method", metavar="NAME", default="auto", help=f"One of {', '.join(METHODS)}.")
def command(
    alpha: str,
    sev: str,
    freq: str,
    order: str | None,
    method: str,
    plot: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Print the ALPHA quantile of the total loss.

    SEV is the size of one loss and FREQ the number of losses; `pertq plugins` lists the families.
    Without --order or --method the answer is verified.

    \b
    Examples:
      pertq quantile 0.999 "lognormal(0, 2)" "poisson(100)"
      pertq quantile 99.5% "pareto(1.2, 20000)" "negbin(mean=90, variance=900)" --json
      pertq quantile 0.999 "lognormal(0, 2)" "poisson(100)" --order 3 --plot model.png
      pertq quantile 0.999 "lognormal(0, 2)" "poisson(100)" --method panjer --step 1
      pertq quantile 0.999 "empirical(column('losses.csv', 'amount'))" "poisson(12)"
    """
    level, model = read_level(alpha), model_from(sev, freq)
    found = model.estimate(level, None if order is None else read_order(order), method, **options)
    if as_json:
        click.echo(json.dumps(vars(found) | ({"error": None} if found.error == inf else {})))
    else:
        click.echo(amount_text(found.value))
        if METHODS[method].simulate:  # on standard error, so that the output stays one number
            click.echo("95% interval {} to {}".format(*map(amount_text, found.interval)), err=True)
    if plot:
        model.plot(level, plot)
